import pytest
import torch

import eegdg
from eegdg.core.notices import collected
from eegdg.training.divergence import warn_of_failed_training


def raised(history, kept=0):
    with collected() as found:
        warn_of_failed_training("train", history, kept)
    return list(found)


def notices(losses, accuracies, kept):
    rows = enumerate(zip(losses, accuracies, strict=True))
    history = [{"epoch": n, "train/loss": loss, "train/accuracy": accuracy} for n, (loss, accuracy) in rows]
    return raised(history, kept)


@pytest.mark.parametrize(("kept", "word"), [(2, "before"), (3, "after"), (4, "after")])
def test_it_says_when_and_which_weights_stay(kept, word):
    [notice] = notices([7.5, 3.7, 4047, 19], [0.51, 0.96, 0.5, 0.53], kept)
    assert notice.kind == "diverged"
    assert "in epoch 2" in notice and "from 96% to 50%" in notice and f"from {word} that" in notice


@pytest.mark.parametrize(
    ("losses", "accuracies"),
    [([0.7, 0.5, 300], [0.5, 0.8, 0.78]), ([0.7, 0.1, 2.0], [0.5, 1.0, 0.4]), ([500, 3, 1], [0.6, 0.3, 0.5])],
    ids=["a term's weight rises", "small batches swing", "a bad start"],
)
def test_ordinary_curves_pass(losses, accuracies):
    assert notices(losses, accuracies, 3) == []


@pytest.mark.parametrize(
    ("term", "accuracy", "expected"),
    [(0.0, 0.502, 1), (0.0, 0.9, 0), (0.3, 0.502, 0)],
    ids=["collapsed", "learnt", "stuck"],
)
def test_a_term_that_vanishes_while_nothing_is_learnt_is_named(term, accuracy, expected):
    history = [
        {"loss/cross_entropy": 0.95, "loss/mmd": 0.77, "train/loss": 1.72, "train/accuracy": 0.497},
        {"loss/cross_entropy": 0.69, "loss/mmd": term, "train/loss": 0.69 + term, "train/accuracy": accuracy},
    ]
    assert [each.fix for each in raised(history)] == ["Lower losses.mmd.weight."] * expected


@pytest.mark.parametrize(
    ("accuracies", "expected"),
    [
        ([0.5, 0.7, 0.8, 0.8, 0.8, 0.52, 0.5, 0.51], ["collapsed"]),
        ([0.5, 0.7, 0.8, 0.8, 0.8, 0.8, 0.8, 0.5], []),
        ([0.5, 0.9, 1.0, 1.0, 1.0, 0.75, 0.7, 0.7], []),
    ],
    ids=["falls back", "one epoch swings", "a term makes it harder"],
)
def test_a_late_fall_to_chance_is_named(accuracies, expected):
    history = [{"epoch": n, "train/loss": 0.7, "train/accuracy": each} for n, each in enumerate(accuracies)]
    assert [each.kind for each in raised(history)] == expected


@pytest.mark.parametrize(
    ("losses", "scores", "expected"),
    [
        ([1.2, 0.4, 900], [-0.2, 0.6, -899], ["diverged"]),
        ([1.5, 0.5, 0.4, 0.4, 1, 1, 1], [-0.5, 0.5, 0.6, 0.6, 0, -0.01, 0], ["collapsed"]),
        ([4, 4, 3, 3, 2, 2, 2], [-0.1, -0.1, -0.1, -1, -2, -3, -3], []),
        ([1, 0.5, 0.1], [float("nan")] * 3, []),
    ],
    ids=["blows up", "falls back", "a head that no term trains", "a constant value"],
)
def test_a_value_is_judged_by_its_r2(losses, scores, expected):
    rows = enumerate(zip(losses, scores, strict=True))
    history = [{"epoch": n, "train/loss": loss, "train/r2": score} for n, (loss, score) in rows]
    assert [each.kind for each in raised(history)] == expected


class BlowsUp(eegdg.LossTerm):
    """From half way on, it pays for wrong answers."""

    def forward(self, step):
        loss = step.cross_entropy(step.outputs.logits).mean()
        return 1000 * torch.relu(5 - loss) if step.progress >= 0.5 else 0 * loss


def test_a_run_reports_it(tmp_path):
    with pytest.warns(UserWarning, match="Job fold1-seed0: Stage 'train' diverged"):
        result = eegdg.fit(
            data={"subjects": 3, "trials": 16, "channels": 4},
            losses={"blows_up": {"name": f"{__name__}:BlowsUp"}},
            trainer={"max_epochs": 12},
            batch={"size": 8},
            selection="last",
            out=tmp_path,
        )
    assert "diverged" in [notice.kind for notice in result.notices]
