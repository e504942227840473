from dataclasses import replace

import numpy as np
import pytest
import torch

from eegdg.config.registry import Spec
from eegdg.core.context import Shape
from eegdg.core.targets.value import Value
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.pipeline import Pipeline
from eegdg.method.init.channels import map_channels
from eegdg.method.init.transfer import transfer
from eegdg.method.settings.init import Init
from eegdg.models.create import create_model

CAP = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")
SHAPE = Shape(size=(8, 450), channels=CAP, sfreq=100, targets={"label": ("a", "b", "c")})


def moved(name, before=SHAPE, **changes):
    """A model with unusual weights, one that starts from it, and what became of each tensor."""
    torch.manual_seed(0)
    options = {"sizes": (6, 4)} if name == "spdnet" else {}
    spec, shape, init = Spec("models", name, options), replace(before, **changes), Init("init", "big")
    old = create_model(spec, before, 2)
    old(torch.randn(16, 8, 450))
    facts = {"recipe": {}, "lookahead": False, "simulated": False, "pipeline": Pipeline(before)}
    vars(init)["decoder"] = Decoder(**facts, specs=(spec,), models=((old.eval(), 2),))
    new = create_model(spec, shape, 2)
    return old, new.eval(), transfer(init, 0, new, spec, shape, 2).fates


@pytest.mark.parametrize("name", ["eegnet", "shallow", "deep", "spdnet"])
def test_channels_and_classes_in_another_order_give_the_same_function(name):
    old, new, fates = moved(name, channels=CAP[3:] + CAP[:3], targets={"label": ("c", "a", "b")})
    x = torch.randn(4, 8, 450)
    expected = old(x).logits[:, [2, 0, 1]]
    torch.testing.assert_close(new(x.roll(-3, 1)).logits, expected, atol=1e-4, rtol=1e-3)
    assert set(fates.values()) == {"kept"}


@pytest.mark.parametrize("name", ["shallow", "deep"])
def test_on_another_cap_it_computes_what_it_would_on_interpolated_signal(name):
    cap = ("C3", "C4", "Cz", "CP1", "Oz")
    old, new, fates = moved(name, channels=cap, size=(5, 450))
    x = torch.randn(4, 5, 450)
    expected = old(map_channels(CAP, cap).filters.float() @ x).logits
    torch.testing.assert_close(new(x).logits, expected, atol=1e-4, rtol=1e-3)
    assert set(fates.values()) == {"kept", "mapped"}


@pytest.mark.parametrize("change", [{"targets": {"label": ("a", "b", "d")}}, {"size": (8, 300)}])
def test_other_classes_or_another_length_get_a_new_head_alone(change):
    old, new, fates = moved("eegnet", **change)
    assert {name.partition(".")[0] for name, fate in fates.items() if fate == "new"} == {"classifier"}
    assert torch.equal(old.spatial, new.spatial) and not torch.equal(
        old.classifier.weight, new.classifier.weight
    )


AGE = replace(SHAPE, targets={"label": Value("age", 40, 15)})


@pytest.mark.parametrize(
    ("before", "after"), [(SHAPE, Value("age")), (AGE, ("a", "b", "c")), (AGE, Value("workload", 40, 15))]
)
def test_a_classifier_and_a_regressor_share_all_but_the_head(before, after):
    old, new, fates = moved("eegnet", before, targets={"label": after})
    assert {name.partition(".")[0] for name, fate in fates.items() if fate == "new"} == {"classifier"}
    assert torch.equal(old.spatial, new.spatial)


@pytest.mark.parametrize("name", ["shallow", "spdnet"])
def test_the_same_value_in_another_cohort_gives_the_same_answers(name):
    children = Value("age", 9, 12)
    old, new, fates = moved(name, AGE, targets={"label": children})
    x = torch.randn(4, 8, 450)
    expected = AGE.targets["label"].decode(old(x).logits)
    torch.testing.assert_close(children.decode(new(x).logits), expected, atol=1e-3, rtol=1e-4)
    assert set(fates.values()) == {"kept"}


def test_channels_go_by_name_then_by_position():
    cap = map_channels(["C3", "C4", "X1"], ["c4", "C5", "C1", "C6", "Oz", "E9"])
    c3, c4, unplaced = cap.filters.numpy()
    assert list(c4) == [1, 0, 0, 0, 0, 0] and not unplaced.any()
    assert c3.sum() == pytest.approx(1) and np.all(c3[[1, 2]] > 0.35)
    assert "1 matched by name; 1 of the decoder's mapped by position (C3)" in cap.account
