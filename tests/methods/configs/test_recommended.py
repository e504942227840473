import numpy as np
import pytest
import torch
from methods.one_fold import SHORT, TINY, first_fold, planned, trials_of

import eegdg

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("method", "access"), [("recommended", "transductive"), ("recommended-strict", "none")]
)
def test_parts_that_do_not_apply_step_aside_and_say_so(method, access, tmp_path):
    data = {"subjects": 4, "classes": ["feet", "tongue"]}
    result = eegdg.fit(TINY, f"methods/{method}", SHORT, data=data, protocol={"folds": 2}, out=tmp_path)
    aside = [text.partition(" ")[0] for text in result["notes"] if "steps aside" in text]
    assert result.complete and result.access == access and "steps aside" not in str(result["warnings"])
    assert aside == ["transforms.mirror", "adapt.mirror_average"]


def test_the_decoder_averages_the_stages_that_vote():
    plan = planned(TINY, "methods/recommended", SHORT, adapt=False)
    training, parts, p = first_fold(plan)
    x, [aligner] = torch.tensor(trials_of(plan).x[training.fold.test]), parts.pipeline.steps
    with torch.no_grad():
        each = [model(aligner.align(x, aligner.estimate(x))).logits.softmax(-1) for model, _ in parts.models]
    assert parts.name == "eegnet + multiscale" and not torch.allclose(*each)
    np.testing.assert_allclose(p, torch.stack(each).mean(0), atol=1e-6)


@pytest.mark.parametrize(
    ("configs", "models"),
    [
        (["methods/knife", "methods/recommended"], "eegnet multiscale"),
        (["methods/recommended", "methods/knife"], "eegnet multiscale"),
        (["methods/recommended", "methods/recombine-finetuned"], "eegnet multiscale"),
        (["methods/recommended", {"stages": {"multiscale": {"vote": False}}}], "eegnet"),
    ],
)
def test_teachers_and_continued_stages_have_no_vote(configs, models):
    assert [spec.name for spec in first_fold(planned(TINY, *configs, SHORT))[1].specs] == models.split()


def test_a_voter_with_other_preprocessing_is_refused():
    with pytest.raises(eegdg.UserError, match="Stage 'multiscale' votes, so it needs the `preprocess`"):
        planned("methods/recommended", **{"stages.multiscale.preprocess.phase": True})
