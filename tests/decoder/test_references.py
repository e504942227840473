import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from decoder.tiny import X, decoder, trials

from eegdg import Aligner, Fold
from eegdg.config.registry import Spec
from eegdg.core.notices import collected
from eegdg.decoder import prediction
from eegdg.decoder.adapters import with_adapters, with_chosen_adapters
from eegdg.decoder.calibration import calibrate
from eegdg.decoder.inference import answers
from eegdg.training.fold_data import fit_fold_data


class Counting(Aligner):
    """Divides by the size of a recording, times `gain`, and counts how often that is measured."""

    calls = 0

    def __init__(self, gain: float = 1, **options):
        super().__init__(**options)
        self.gain, self.one_matrix = gain, False

    def estimate(self, x):
        Counting.calls += 1
        return self.gain * x.std()

    def align(self, x, reference):
        return x / reference


def test_a_reference_is_estimated_once_for_the_same_trials_rows_and_options(monkeypatch):
    monkeypatch.setattr(Counting, "calls", 0)
    data = trials(subject=np.arange(24) // 12)

    def aligned(data, rows, before=(), **options):
        spec = Spec("preprocessors", f"{__name__}:Counting", options)
        fold = Fold(name="fold", train=np.array(rows), test=np.arange(0))
        return fit_fold_data(data, fold, [*before, spec], False).train.x

    first = aligned(data, range(24))
    assert torch.equal(aligned(data, range(12, 24)), first[12:]) and Counting.calls == 2
    assert aligned(data, range(6)).std() == pytest.approx(1)
    assert aligned(data, range(12), gain=2).std() == pytest.approx(0.5)
    assert aligned(replace(data, x=3 * X), range(12)).std() == pytest.approx(1)
    assert aligned(data, range(12), [Spec("preprocessors", "euclidean")]).std() == pytest.approx(1)


@pytest.mark.parametrize(("per", "length"), [("run", 3), ("session", 6), ("subject", 12)])
def test_a_running_reference_lasts_as_long_as_its_aligner_says(per, length):
    x = X[:12] * np.random.default_rng(1).uniform(0.3, 3, (4, 4, 1)).repeat(3, 0)
    data = trials(x, session=np.arange(12) // 6, run=np.arange(12) // 3 % 2)
    trained = with_chosen_adapters(decoder(per=per), "running_alignment")
    expected = []
    for row in range(12):
        so_far = x[row - row % length : row + 1]
        values, vectors = np.linalg.eigh(np.mean(so_far @ so_far.swapaxes(1, 2), 0) / 100)
        expected.append(vectors / np.sqrt(values) @ vectors.T @ x[row])
    expected = trained.models[0][0](torch.tensor(np.array(expected)).float()).logits.softmax(1).detach()
    np.testing.assert_allclose(answers(trained, data, np.arange(12)), expected, atol=1e-3)


def test_access_is_that_of_the_parts_that_stayed():
    trained = decoder("spdnet")
    running, adabn = (
        Spec("adapters", name, key=name, optional=True) for name in ("running_alignment", "adabn")
    )
    assert with_adapters(trained, [running]).access_levels() == {
        "running_alignment": "causal",
        "model": "none",
    }
    with collected() as notices:
        levels = with_adapters(trained, [adabn]).access_levels()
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
        (decoder(), rare, ["one_class_alignment"]),
        (decoder(), None, []),
        (decoder(y=rare), rare, []),
        (decoder(y=rare), 1 - rare, ["one_class_alignment"]),
    ]:
        with collected() as in_predict:
            prediction.predict(trained, trials(y=y), None)
        with collected() as in_calibrate:
            calibrate(trained, trials(y=y), labels=False)
        assert [each.kind for each in in_predict] == [each.kind for each in in_calibrate] == expected
