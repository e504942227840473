import warnings

import numpy as np
import pytest
import torch
from decoder.tiny import X, decoder, trials, untrained
from torch import nn

from eegdg import Aligner
from eegdg.config.registry import Spec
from eegdg.core.notices import Notices
from eegdg.decoder import prediction
from eegdg.decoder.adapters import with_adapters, with_chosen_adapters
from eegdg.decoder.calibration import calibrate
from eegdg.decoder.inference import probabilities
from eegdg.decoder.references import remembered_estimate

REGISTERED, ONES = Spec("preprocessors", "scaled"), torch.ones(2, 1, 1)


class Scaled(Aligner):
    """Its reference is in proportion to what it holds."""

    def estimate(self, x):
        held = self.held.value if hasattr(self.held, "value") else self.held
        return x.sum() * torch.as_tensor(held).sum()


class Opaque:
    def __init__(self, value):
        self.value = value

    def __repr__(self):
        return "Opaque()"


def scaled(kind, middle):
    values, aligner = torch.zeros(5000), Scaled()
    values[2500] = middle  # where printing a tensor leaves numbers out
    if kind == "buffer":
        aligner.register_buffer("held", values, persistent=False)
    elif kind == "submodule":
        aligner.held = nn.Identity()
        aligner.held.value = values
    else:
        aligner.held = {"tensor": values, "array": values.numpy(), "object": Opaque(values)}[kind]
    return aligner


@pytest.mark.parametrize("kind", ["tensor", "array", "buffer", "submodule", "object"])
def test_aligners_that_differ_in_anything_share_no_reference(kind):
    assert [remembered_estimate(scaled(kind, middle), REGISTERED, ONES) for middle in (1, 3)] == [2, 6]


def test_a_reference_is_remembered_until_the_code_or_the_trials_change(monkeypatch):
    calls = []
    monkeypatch.setattr(Scaled, "estimate", lambda self, x: (calls.append(1), x.sum())[1])
    found = [remembered_estimate(Scaled(), REGISTERED, x) for x in (ONES, ONES.clone(), 2 * ONES)]
    assert (found, len(calls)) == ([2, 2, 4], 2)
    remembered_estimate(Scaled(), Spec("preprocessors", "mine:Scaled"), ONES)
    assert len(calls) == 3
    monkeypatch.setattr(Scaled, "estimate", lambda self, x: -x.sum())
    assert remembered_estimate(Scaled(), REGISTERED, ONES) == -2


@pytest.mark.parametrize(("per", "length"), [("run", 3), ("session", 6), ("subject", 12)])
def test_a_running_reference_lasts_as_long_as_its_aligner_says(per, length):
    x = X[:12] * np.random.default_rng(1).uniform(0.3, 3, (4, 4, 1)).repeat(3, 0)
    data = trials(x, session=np.arange(12) // 6, run=np.arange(12) // 3 % 2)
    trained = with_chosen_adapters(untrained(per=per), "running_alignment", print)
    expected = []
    for row in range(12):
        so_far = x[row - row % length : row + 1]
        values, vectors = np.linalg.eigh(np.mean(so_far @ so_far.swapaxes(1, 2), 0) / 100)
        expected.append(vectors / np.sqrt(values) @ vectors.T @ x[row])
    expected = trained.models[0][0](torch.tensor(np.array(expected)).float()).logits.softmax(1).detach()
    np.testing.assert_allclose(probabilities(trained, data, np.arange(12)), expected, atol=1e-3)


def test_access_is_that_of_the_parts_that_stayed():
    trained, notices = untrained("spdnet"), Notices()
    running, adabn = (
        Spec("adapters", name, key=name, optional=True) for name in ("running_alignment", "adabn")
    )
    assert with_adapters(trained, [running], notices).access_levels() == {
        "running_alignment": "causal",
        "model": "none",
    }
    levels = with_adapters(trained, [adabn], notices).access_levels()
    assert levels == {"model": "none", "preprocess.align": "transductive"}
    assert [notice.kind for notice in notices] == ["steps_aside"]


def kinds(call):
    with warnings.catch_warnings(record=True, action="always") as heard:
        call()
    return [each.message.args[0].kind for each in heard]


def test_a_signal_far_from_the_calibration_is_noticed():
    personal, later = decoder().calibrate(X), np.random.default_rng(1).normal(0, 10, X.shape)
    assert kinds(lambda: personal.predict(1.5 * later)) == []
    for gains, words in [
        (20, "has 2[01] times the"),
        (0.05, r"has 0\.0[45]"),
        ([[1], [1], [50], [1]], "in channel C4"),
    ]:
        with pytest.warns(UserWarning, match=words) as heard:
            personal.predict(later * gains)
        assert [each.message.args[0].kind for each in heard] == ["reference_mismatch"]


def test_alignment_on_mostly_one_class_is_noticed_unless_training_was_like_that():
    rare = (np.arange(24) < 3).astype(int)
    for trained, y, expected in [
        (untrained(), rare, ["one_class_alignment"]),
        (untrained(), None, []),
        (untrained(y=rare), rare, []),
        (untrained(y=rare), 1 - rare, ["one_class_alignment"]),
    ]:
        in_predict, in_calibrate = Notices(), Notices()
        prediction.predict(trained, trials(y=y), None, in_predict)
        calibrate(trained, trials(y=y), labels=False, step=None, epochs=1, lr=1, notify=in_calibrate)
        assert [each.kind for each in in_predict] == [each.kind for each in in_calibrate] == expected
