"""Runs that start from the decoder of subjects 1-4 of the simulated study."""

import json
import shutil
from pathlib import Path

import lightning
import mne
import numpy as np
import pytest
import torch
from decoder.study import CHANNELS, fit_study, recording
from recording_files import save

import eegdg
from eegdg import Decoder, UserError
from eegdg.cli.main import main
from eegdg.diagnostics.finished_run import open_finished

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:.*(init|was trained on).*:UserWarning")]
EVENTS = {"T1": "left", "T2": "right"}


@pytest.fixture(scope="module")
def strangers(tmp_path_factory):
    """Other people, under the ids that the decoder's subjects had."""
    folder = tmp_path_factory.mktemp("strangers")
    for subject in range(1, 5):
        save(recording(subject + 10, 1), folder / f"S{subject}R1.fif")
    return folder


def start(study, out, init, /, **overrides):
    return fit_study(study, out, {"trainer": {"max_epochs": 1}, "init": init}, **overrides)


def weights(folder):
    return Decoder.load(folder).models[0][0].state_dict()


@pytest.mark.parametrize("data", [{}, {"channels": ["C4", "C3", "Cz", "FC3", "FC4"]}, {"sfreq": 128}])
def test_one_epoch_from_a_decoder_beats_one_from_nothing(run, strangers, tmp_path, data):
    started = start(strangers, tmp_path / "a", str(run), data=data)
    assert (
        started.metrics["accuracy"]
        > start(strangers, tmp_path / "b", None, data=data).metrics["accuracy"] + 0.05
    )
    notes = " ".join(started["notes"])
    assert ("Kept: every layer" in notes) == ("channels" not in data) and started.overlap == "none"
    assert ("Mapped to the new channels: spatial." in notes) == ("channels" in data)
    assert ("resampled from 128 to 100 Hz" in notes) == ("sfreq" in data)


def test_flags_freeze_and_slow_layers_and_the_model_is_the_decoders(run, strangers, tmp_path, capsys):
    data = f"--data.path={strangers}/S{{subject}}R1.fif --data.window=[0.5,2.5] --protocol.test=4"
    flags = f"--init.freeze=temporal,spatial_norm --init={run} --init.rate.depthwise=1e-9 --final=true"
    words = f"fit {data} {flags} --trainer.max_epochs=2 --out {tmp_path}/r".split()
    assert main([*words, "--data.events={T1: yes, T2: no}"]) == 0
    old, new = weights(run / "decoder"), weights(tmp_path / "r" / "decoder")
    same = {name for name in old if torch.allclose(old[name], new[name], atol=1e-7)}
    assert same == {"temporal", "depthwise", *(name for name in old if name.startswith("spatial_norm."))}
    said = capsys.readouterr().out
    assert (
        "New: classifier." in said
        and "Frozen: temporal, spatial_norm." in said
        and "`model` is that of" in said
    )


def test_renamed_cropped_and_refiltered_training_data_is_refused_through_two_decoders(
    run, strangers, tmp_path
):
    start(strangers, tmp_path / "second", str(run), final=True)
    (disguised := tmp_path / "files").mkdir()
    shutil.copy(strangers / "S1R1.fif", disguised / "S7R1.fif")
    save(recording(20, 1), disguised / "S8R1.fif")
    save(recording(2, 2).crop(20).pick(CHANNELS[:4]), disguised / "S9R1.fif")
    data = {"subjects": "7-9", "channels": CHANNELS[:4], "band": [8, 30], "sfreq": 80, "window": [0, 2]}
    with pytest.raises(UserError, match=r"test subject 7, 9, so"):
        start(disguised, tmp_path / "third", str(tmp_path / "second"), data=data)
    assert not (tmp_path / "third").exists()
    with pytest.warns(UserWarning, match=r"data.band was \[4, 38\] and data.window was"):
        start(disguised, tmp_path / "third", str(tmp_path / "second"), data=data, protocol__test=8)


def test_a_folds_decoder_may_be_tested_on_its_test_subjects_until_it_is_calibrated(run, study, tmp_path):
    folder = run / "folds" / "fold1-seed0" / "decoder"
    assert len(Decoder.load(folder).info["trained_on"]["files"]) == 2
    assert start(study, tmp_path / "a", str(folder), protocol__test="1-2").overlap == "none"
    Decoder.load(folder).calibrate(recording(1, 1), labels=False).save(tmp_path / "own")
    with pytest.raises(UserError, match="test subject 1, so"):
        start(study, tmp_path / "b", str(tmp_path / "own"), protocol__test="1-2")


class Cohort(eegdg.RecordingDataset):
    events = EVENTS

    def __init__(self, day: int = 1, **options):
        super().__init__(**options)
        self.day = day

    def subject_ids(self):
        return ["1", "2"]

    def recordings(self, subject):
        yield "1", "1", recording(int(subject), self.day)


def test_other_recordings_of_a_known_person_are_an_overlap(tmp_path):
    quick = {"trainer": {"max_epochs": 1}, "selection": "last", "protocol": {"test": 1, "validation": 0}}
    first = eegdg.fit(quick, data=f"{__name__}:Cohort", final=True, out=tmp_path / "a")
    with pytest.warns(UserWarning, match="other recordings of the test subject 1"):
        result = eegdg.fit(quick, data=f"{__name__}:Cohort", data__day=2, init=first.path, out=tmp_path / "b")
    assert result.overlap == "subject"


def test_a_decoder_with_no_record_says_so_and_passes_that_on(run, strangers, tmp_path):
    old = Path(shutil.copytree(run / "decoder", tmp_path / "old"))
    stored = json.loads((old / "decoder.json").read_text())
    del stored["trained_on"], stored["init"]
    (old / "decoder.json").write_text(json.dumps(stored))
    with pytest.warns(UserWarning, match="has no record of some of the data"):
        result = start(strangers, tmp_path / "r", str(old), final=True)
    assert Decoder.load(result.path / "decoder").info["trained_on"] is None
    assert result.overlap == "unknown"


def test_a_replaced_decoder_does_not_resume_and_a_finished_run_opens_without_it(run, strangers, tmp_path):
    source = str(shutil.copytree(run / "decoder", tmp_path / "source"))
    start(strangers, tmp_path / "r", source)
    Decoder.load(run / "folds" / "fold1-seed0" / "decoder").save(source)
    with pytest.raises(UserError, match="weights of init"):
        start(strangers, tmp_path / "r", source)
    shutil.rmtree(source)
    assert open_finished(tmp_path / "r").decoder.init


def test_build_and_the_classifier_start_from_it(run, strangers):
    data = {"path": f"{strangers}/S{{subject}}R1.fif", "events": EVENTS, "window": [0.5, 2.5]}
    module, served = eegdg.build(
        data=data, scheduler="constant", init={"from": str(run), "rate": {"temporal": 0.5}}
    )
    assert torch.equal(module.model.spatial, weights(run / "decoder")["spatial"])
    trainer = lightning.Trainer(
        max_steps=1, logger=False, enable_checkpointing=False, enable_progress_bar=False
    )
    trainer.fit(module, datamodule=served)
    rates = [group["lr"] for group in trainer.optimizers[0].param_groups]
    assert rates[0] / rates[1] == pytest.approx(0.5 / eegdg.method.settings.init.RATE)
    trials = served.load()
    options = {"sfreq": 100, "channels": CHANNELS, "max_epochs": 1, "overrides": {"init": str(run)}}
    x, y = trials.x[:], np.array(trials.classes)[trials.y]
    assert eegdg.EEGDGClassifier(**options).fit(x[:24], y[:24]).score(x[24:48], y[24:48]) > 0.7


def test_pretraining_uses_recordings_without_events_and_its_voters_are_kept(study, strangers, tmp_path):
    (rest := tmp_path / "rest").mkdir()
    save(recording(30, 1).set_annotations(mne.Annotations([], [], [])), rest / "S1.fif")
    datasets = {
        "task": {"name": "files", "path": f"{study}/S{{subject}}R1.fif", "events": EVENTS},
        "rest": {"name": "files", "path": f"{rest}/S{{subject}}.fif", "unlabelled": True},
    }
    quick = {"model": {"members": 1}, "trainer": {"max_epochs": 2}, "protocol": {"folds": 2}, "final": True}
    data = {"name": "combined", "datasets": datasets, "window": [0.5, 2.5]}
    result = eegdg.fit("methods/pretrain", quick, data=data, out=tmp_path / "big")
    assert not result.notices and "rest-1" not in result.subjects
    assert len(Decoder.load(result.path / "decoder").info["trained_on"]["rest"]) == 1
    assert "loss/instance_contrast" in (result.path / "final" / "curves.csv").read_text()
    save(recording(3, 1).crop(0.3), rest / "S2.fif")
    with pytest.raises(UserError, match=r"The unlabelled data holds signal of the test subject task-3"):
        eegdg.fit("methods/pretrain", quick, data=data, out=tmp_path / "leak")

    small = {"path": f"{strangers}/S{{subject}}R1.fif", "events": EVENTS, "window": [0.5, 2.5]}
    for source, name, said in (("big", "a", "multiscale is new"), ("a", "b", "multiscale is kept")):
        settings = {"data": small | {"subjects": "1-2" if name == "a" else "3-4"}, "protocol__validation": 0}
        result = eegdg.fit(
            "methods/recommended", quick, init=str(tmp_path / source), out=tmp_path / name, **settings
        )
        assert said in " ".join(result["notes"])
    settings["stages__multiscale__model__levels"] = 2
    result = eegdg.fit("methods/recommended", quick, init=str(tmp_path / "a"), out=tmp_path / "c", **settings)
    assert "To keep that, give the model levels=4." in " ".join(result["notes"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"init__freeze": "temporl"}, "layer in init.freeze.*temporal"),
        ({"init__freeze": True}, "leaves nothing to train"),
        ({"model__filters": 6}, "built otherwise.*--model.filters=4"),
        ({"model": "shallow"}, "holds the model 'eegnet'"),
        ({"model": "tangent_space"}, "no network to start"),
        ({"init": "nowhere"}, "init: nowhere is not a decoder"),
    ],
)
def test_mistakes_are_named(run, strangers, tmp_path, overrides, message):
    with pytest.raises(UserError, match=message):
        start(strangers, tmp_path, str(run), **overrides)


def test_another_filter_is_a_mismatch(run, strangers, tmp_path):
    data = {"causal": True, "notch": [20], "filter_order": 2}
    with pytest.warns(
        UserWarning, match=r"notch was \[\] and data.causal was false and data.filter_order was 4"
    ):
        start(strangers, tmp_path, str(run), data=data)


def test_chosen_features_stay_in_the_places_that_the_weights_know(study, strangers, tmp_path):
    method = {"include": ["methods/prnet"], "preprocess": {"fisher_select": {"count": 10}}}
    quick = {"trainer__max_epochs": 1, "protocol__test": [4], "final": True}
    first = fit_study(study, tmp_path / "a", method, **quick).path / "decoder"
    later = fit_study(strangers, tmp_path / "b", method, init=str(first), **quick).path / "decoder"
    old, new = (Decoder.load(each).pipeline.state_dict() for each in (first, later))
    assert any("kept" in name for name in old)
    torch.testing.assert_close(new, old)
    with pytest.warns(UserWarning, match="the features were those of other channels"):
        fit_study(
            strangers, tmp_path / "c", method, init=str(first), data={"channels": CHANNELS[1:]}, **quick
        )
