"""No entry scores a model on signal that trained it, or the decoder that it started from."""

import lightning
import mne
import numpy as np
import pytest
from decoder.study import CHANNELS, recording

import eegdg
from eegdg import UserError
from eegdg.decoder.inputs.new_trials import new_trials

pytestmark = pytest.mark.slow
QUIET = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}


def epochs_run(folder, run, subjects, seconds):
    """A run from the decoder of `run`, on epochs that are cut from the study's recordings."""
    folder.mkdir()
    for subject in subjects:
        raw = recording(subject, 1)
        events, ids = mne.events_from_annotations(raw, verbose="error")
        epochs = mne.Epochs(raw, events, ids, 0.5, 0.5 + seconds, baseline=None, verbose="error")
        epochs.save(folder / f"P{subject}-epo.fif", verbose="error")
    data = {
        "path": f"{folder}/P{{subject}}-epo.fif",
        "events": {"T1": "left", "T2": "right"},
        "window": [0.5, 0.5 + seconds],
    }
    quick = {"trainer": {"max_epochs": 1}, "selection": "last", "protocol": {"folds": 2, "validation": 0}}
    model = {"name": "eegnet", "filters": 4, "kernel": 16}
    return eegdg.fit("methods/erm", quick, data=data, model=model, init=str(run), out=folder / "run")


@pytest.mark.filterwarnings("ignore")
def test_short_epochs_of_training_recordings_are_refused_and_strangers_pass(run, tmp_path):
    with pytest.raises(UserError, match="signal of the test subject 2, so"):
        epochs_run(tmp_path / "a", run, (2, 11), 0.6)
    result = epochs_run(tmp_path / "b", run, (11, 12), 0.6)
    assert result.overlap == "none" and "init_unchecked" not in [each.kind for each in result.notices]


def test_trials_too_short_to_compare_are_said_to_be_unchecked(run):
    x, y = np.random.default_rng(0).normal(0, 10, (24, 7, 200)), np.array(["left", "right"] * 12)
    smooth = mne.filter.filter_data(x, 100, None, 3, method="iir", verbose="error")
    with pytest.warns(UserWarning, match="too short to check"):
        classifier(run).fit(x, y).predict(smooth)


def classifier(run):
    overrides = {"init": str(run), "model": {"name": "eegnet", "filters": 4, "kernel": 16}}
    return eegdg.EEGDGClassifier(
        "methods/erm", sfreq=100, channels=CHANNELS, max_epochs=1, overrides=overrides
    )


def test_the_classifier_refuses_trials_that_only_its_init_has_seen(run):
    recipe = eegdg.Decoder.load(run / "decoder").info["recipe"]
    seen, other, stranger = (new_trials(recipe, recording(subject, 1)) for subject in (1, 2, 11))
    fitted = classifier(run).fit(seen.x[:], seen.y)
    assert len(fitted.predict(seen.x[:])) == len(fitted.predict(stranger.x[:])) == 24
    with pytest.raises(UserError, match="`init` was trained on signal of the test subject"):
        fitted.score(other.x[:], other.y)


def test_a_module_takes_only_its_own_folds_data():
    def build(fold=0, seed=0):
        return eegdg.build(
            "methods/erm", data={"subjects": 5, "trials": 8, "channels": 4, "seed": seed}, fold=fold
        )

    (module, own), other, elsewhere = build(), build(fold=2)[1], build(seed=1)[1]
    for given in (
        {"datamodule": other},
        {"datamodule": elsewhere},
        {"train_dataloaders": other.train_dataloader()},
    ):
        with pytest.raises(UserError, match="on the data of fold"):
            lightning.Trainer(max_epochs=1, **QUIET).fit(module, **given)
    trainer = lightning.Trainer(max_epochs=1, **QUIET)
    trainer.fit(module, datamodule=build()[1])
    with pytest.raises(UserError, match="trained or validated on signal of the test subject"):
        trainer.test(module, datamodule=other, verbose=False)
    assert trainer.predict(module, datamodule=own) and trainer.predict(module, datamodule=elsewhere)
