import torch

import eegdg


def test_it_takes_away_the_sessions_mean_and_leaves_one_trial_alone():
    adapter, logits = eegdg.create("adapters", "centre_logits"), torch.tensor([[3.0, 0], [1, 0]])
    assert adapter(logits, score=lambda x: x).tolist() == [[1, 0], [-1, 0]]
    assert adapter(logits[:1], score=lambda x: x).tolist() == [[3, 0]]
