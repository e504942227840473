"""The classical, SPD and library models in whole runs."""

from importlib.util import find_spec

import pytest
import torch
from methods.one_fold import TINY, first_fold, planned

import eegdg

pytestmark = pytest.mark.slow

THREE_CHANNELS = {
    "data": {"subjects": 6, "sessions": 1, "trials": 40, "channels": 3},
    "protocol": {"folds": 3},
}
BRIEF = {
    "data": {"subjects": 4, "trials": 8},
    "protocol": {"folds": 2, "validation": 0},
    "selection": "last",
    "trainer": {"max_epochs": 2},
}


@pytest.mark.parametrize("method", ["tangent-space", "mdm", "csp", "fbcsp", "ccsp", "spdnet", "tsmnet"])
def test_each_config_decodes_new_subjects_from_three_channels(method, tmp_path):
    schedule = {
        "trainer": {"max_epochs": 15},
        "batch": {"size": 16},
        "optimizer": {"name": "adam", "lr": 0.03},
    }
    result = eegdg.fit(THREE_CHANNELS, f"methods/{method}", schedule, out=tmp_path)
    assert result.metrics["accuracy"] > 0.6


@pytest.mark.parametrize("method, access", [("mdm", "none"), ("spdnet", "none"), ("tsmnet", "transductive")])
def test_access_without_alignment(method, access, tmp_path):
    result = eegdg.fit(THREE_CHANNELS, BRIEF, f"methods/{method}", out=tmp_path, preprocess={"align": False})
    assert result.access == access


@pytest.mark.parametrize(("method", "selection"), [("spdnet", "average"), ("tsmnet", "last")])
def test_a_runs_decoder_has_its_weights_on_their_manifolds(method, selection, tmp_path):
    settings = {
        "optimizer": {"name": "adamw", "lr": 0.02},
        "batch": {"steps_per_epoch": 10},
        "selection": selection,
    }
    eegdg.fit(THREE_CHANNELS, BRIEF, f"methods/{method}", out=tmp_path, **settings)
    model = eegdg.Decoder.load(next(tmp_path.glob("folds/*/decoder"))).models[0][0]
    curved = [weight for weight in model.parameters() if hasattr(weight, "manifold")]
    assert curved
    assert all(weight.manifold.check_point_on_manifold(weight.detach(), atol=1e-5) for weight in curved)
    assert model(torch.randn(4, 3, 400)).logits.isfinite().all()


@pytest.mark.parametrize(
    "package, model",
    [
        ("spd_learn", {"name": "tensor_cspnet"}),
        *(
            ("braindecode", {"name": "braindecode", "architecture": name})
            for name in ("EEGConformer", "FBCNet", "TIDNet", "EEGSym", "ATCNet")
        ),
    ],
)
def test_a_term_on_the_features_changes_what_a_library_model_learns(package, model):
    if not find_spec(package):
        pytest.skip(f"needs {package}")

    def scored(weight):
        more = {"data": {"window": [0, 4]}, "model": model, "losses": {"coral": {"weight": weight}}}
        return first_fold(planned(TINY, more))[2]

    assert (scored(0) != scored(100)).any()


def test_a_model_without_gradient_steps_refuses_loss_terms(tmp_path):
    with pytest.raises(eegdg.UserError, match=r"losses\.coral acts in gradient steps"):
        eegdg.fit("methods/csp", "methods/coral", out=tmp_path)
