import io
import os

import numpy as np
import pandas as pd
import pytest
from decoder import tiny
from decoder.study import CHANNELS, TRIALS, accuracy, fit_study, p, recording
from recording_files import changed, save

import eegdg
from eegdg import Decoder, UserError
from eegdg.cli.main import main


@pytest.fixture(scope="module")
def decoder(run):
    return Decoder.load(run / "decoder")


def test_the_command_decodes_a_new_person(run, study, tmp_path, capsys):
    files = [str(study / f"S5R{number}.fif") for number in (1, 2)]
    assert main(["predict", str(run / "decoder"), *files, "--out", str(tmp_path / "p.csv")]) == 0
    table = pd.read_csv(tmp_path / "p.csv")
    assert list(table) == [
        "subject",
        "session",
        "run",
        "trial",
        "window",
        "onset",
        "target",
        "label",
        "prediction",
        "p_left",
        "p_right",
        "quality",
    ]
    assert list(table["onset"]) == 2 * list(recording(5, 1).annotations.onset)
    assert accuracy(table) > 0.8 and np.allclose(p(table).sum(1), 1)
    assert "access: transductive" in capsys.readouterr().err
    assert main(["predict", str(run / "decoder"), *files]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), table)


@pytest.mark.filterwarnings("ignore:Subject 1 is taken")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"protocol": {"calibration": 8}, "preprocess.align.reference": "calibration"},
        {"protocol": {"name": "within_subject", "by": "run", "validation": 0}, "data.subjects": "1"},
        {"preprocess.align.reference": 6},
        {"adapt": ["running_alignment", "adabn", "tent"]},
        {"model": {"name": "tangent_space"}},
    ],
    ids=["default", "calibration", "within", "first-trials", "adapters", "classical"],
)
@pytest.mark.filterwarnings("ignore:6 early trials")
@pytest.mark.slow
def test_a_folds_decoder_repeats_its_rows_from_the_raw_files(settings, study, tmp_path):
    result = fit_study(study, tmp_path, **{"trainer.max_epochs": 1, **settings})
    fold = result["folds"][0]["name"]
    rows = result.predictions.query("fold == @fold and subject == '1'")
    again = Decoder.load(tmp_path / f"folds/{fold}-seed0/decoder").predict(
        f"{study}/S1R{{run}}.fif", subject="1"
    )
    again = rows[["run", "trial"]].merge(again)
    assert len(again) == len(rows) > 0 and list(again["onset"]) == list(rows["onset"])
    np.testing.assert_allclose(p(again), p(rows), atol=1e-6)


@pytest.mark.parametrize("suffix", [".edf", ".set"])
def test_order_spelling_format_and_extra_channels_change_nothing(suffix, decoder, tmp_path):
    raw = recording(5, 1)
    other = raw.copy().add_channels([recording(4, 1).pick("Cz").rename_channels({"Cz": "Oz"})])
    other.reorder_channels(other.ch_names[::-1]).rename_channels(lambda name: f"EEG {name.lower()}-Ref")
    found = decoder.predict(save(other, tmp_path / f"other{suffix}"))
    np.testing.assert_allclose(p(found), p(decoder.predict(raw)), atol=2e-3)


def test_another_rate_is_resampled(decoder):
    raw = recording(5, 1)
    np.testing.assert_allclose(
        p(decoder.predict(raw.copy().resample(500))), p(decoder.predict(raw)), atol=0.05
    )


@pytest.mark.filterwarnings("ignore:The decoder is not calibrated")
def test_a_bad_or_missing_channel_is_rebuilt_alike_in_files_and_streams(causal_run):
    decoder, raw = Decoder.load(causal_run / "decoder"), recording(5, 1, labels=np.arange(2))
    loose = raw.copy().apply_function(lambda x: 50 * x, picks="Cz")
    loose.info["bads"] = ["Cz"]
    with pytest.warns(UserWarning, match="interpolated Cz"):
        missing, marked = (decoder.predict(each, step=1) for each in (raw.drop_channels("Cz"), loose))
        stream = decoder.stream(CHANNELS, 128, step=1, unit="V", bads=["cz"])
    np.testing.assert_allclose(p(marked), p(missing), atol=1e-6)
    np.testing.assert_allclose(p(pd.DataFrame(stream.push(loose.get_data()))), p(missing), atol=1e-3)
    with pytest.raises(UserError, match=r"marks C3, Cz as bad.*--interpolate"):
        decoder.stream(CHANNELS, 128, bads=["C3", "Cz"])


def test_many_missing_channels_are_refused_by_name_unless_they_are_to_be_interpolated(run, tmp_path, capsys):
    file = save(recording(5, 1).drop_channels(["FC3", "CP4"]), tmp_path / "short.fif")
    command = ["predict", str(run / "decoder"), str(file), "--out", str(tmp_path / "p.csv")]
    assert main(command) == 2 and not (tmp_path / "p.csv").exists()
    assert "CP4" in capsys.readouterr().err
    assert main([*command, "--interpolate"]) == 0
    assert "CP4" in capsys.readouterr().err and len(pd.read_csv(tmp_path / "p.csv")) == TRIALS


def test_a_recording_without_the_events_takes_other_events_or_windows(decoder):
    raw = recording(5, 1)
    known = decoder.predict(raw)
    raw.annotations.rename({"T1": "cue", "T2": "cue"})
    with pytest.raises(UserError, match=r"none of the events T1, T2.*cue"):
        decoder.predict(raw)
    cued = decoder.predict(raw, events=["cue"])
    assert "label" not in cued and np.array_equal(p(cued), p(known))
    assert list(decoder.predict(raw, step=2)["onset"]) == list(range(0, int(raw.times[-1]), 2))


def test_few_trials_give_a_warning(decoder):
    with pytest.warns(UserWarning, match="Too few trials for a stable alignment.* has 4"):
        assert len(decoder.predict(recording(5, 1, labels=np.arange(4) % 2))) == 4


def test_a_pattern_tells_people_apart(decoder, study):
    everyone = decoder.predict(f"{study}/S{{subject}}R{{run}}.fif")
    alone = decoder.predict(f"{study}/S5R{{run}}.fif")
    assert np.array_equal(p(everyone.query("subject == '5'")), p(alone))


def test_the_output_replaces_only_earlier_predictions(run, study, tmp_path, capsys):
    file = save(recording(5, 1), tmp_path / "new.fif")
    command = ["predict", str(run / "decoder"), str(file), "--out"]
    for taken in (file, run / "predictions.csv"):
        before = taken.read_bytes()
        assert main([*command, str(taken)]) == 2 and taken.read_bytes() == before
        assert "Choose another --out" in capsys.readouterr().err
    assert [main([*command, str(tmp_path / "p.csv")]) for _ in range(2)] == [0, 0]
    edited = (tmp_path / "p.csv").read_text() + "my note\n"
    (tmp_path / "p.csv").write_text(edited)
    assert main([*command, str(tmp_path / "p.csv")]) == 2 and (tmp_path / "p.csv").read_text() == edited


@pytest.mark.parametrize("method", ["macnet", "mcc"])
def test_a_method_that_allows_no_final_decoder_says_why_before_training(method, tmp_path):
    with pytest.raises(UserError, match=r"allows no final decoder: .*new person's"):
        eegdg.fit(f"methods/{method}", final=True, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_decoder_tells_its_whole_path(decoder):
    info = decoder.info
    assert (info["channels"], info["sfreq"], info["targets"]) == (CHANNELS, 100, {"label": ["left", "right"]})
    assert (info["recipe"]["band"], info["recipe"]["window"]) == ([4, 38], [0.5, 2.5])
    assert info["lookahead"] and info["score"]["access"] == "transductive"


@pytest.mark.parametrize("aligner", ["riemannian", "band_alignment"])
@pytest.mark.parametrize("seconds", [(0, 21), (31, 56)])
@pytest.mark.parametrize("adapt", [[], ["running_alignment"]])
@pytest.mark.slow
def test_a_dropout_is_named_and_leaves_the_other_trials_as_if_it_were_not_there(
    aligner, seconds, adapt, study
):
    out = study.parent / f"{aligner}-{os.getpid()}"
    fit_study(study, out, **{"preprocess.align.name": aligner, "trainer.max_epochs": 3})
    decoder, raw = Decoder.load(out / "folds/fold1-seed0/decoder"), recording(5, 1)
    signal = raw.get_data()
    signal[:, 128 * seconds[0] : 128 * seconds[1]] = 2e-5 * np.arange(7)[:, None]
    with pytest.warns(UserWarning, match="almost no signal in trial"):
        found = decoder.predict(changed(raw, signal), adapt=adapt)
    intact = ~found["onset"].between(*seconds).to_numpy()
    expected = decoder.predict(raw.set_annotations(raw.annotations[intact]), adapt=adapt)
    np.testing.assert_allclose(p(found[intact]), p(expected), atol=0.01)


def test_class_names_are_labels_and_nothing_is_left_out_silently(decoder, tmp_path):
    raw = recording(5, 1)
    expected = decoder.predict(raw)
    with pytest.warns(UserWarning) as caught:
        decoder.predict(raw, events={"T1": "left", "T3": "right"}, align_anyway=True)
    assert "No recording has the event T3" in str(caught[0].message)
    raw.annotations.rename({"T1": "Left", "T2": "right"})
    pd.testing.assert_frame_equal(decoder.predict(raw), expected)
    for name in ("a", "b"):
        x = np.random.default_rng(ord(name)).normal(0, 10, (18, 7, 400))
        np.savez(tmp_path / name, X=x, y=["left", "right", "?"] * 6, sfreq=128, ch_names=CHANNELS)
    with pytest.warns(UserWarning, match=r"left out the trials of other classes: \? \(6\)"):
        table = decoder.without_cleaning().predict(f"{tmp_path}/*.npz", subject="ann")
    assert set(table["subject"]) == {"ann"} and list(table["label"]) == ["left", "right"] * 12


def test_volts_other_people_and_a_wrong_adapter_are_pointed_out(decoder, study):
    personal = decoder.calibrate(recording(5, 1), labels=False)
    with pytest.raises(UserError, match="add --unit=V"):
        personal.predict(np.random.default_rng(0).normal(0, 1e-5, (3, 7, 200)))
    with pytest.raises(UserError, match="calibrated for one person"):
        personal.predict(f"{study}/S{{subject}}R1.fif")
    with pytest.raises(UserError, match="adapt cannot be 5"):
        personal.predict(recording(5, 1), adapt=5)


def test_a_file_that_is_laid_out_otherwise_is_read_with_layout(tmp_path, capsys):
    tiny.decoder().save(tmp_path / "decoder")
    pd.DataFrame(np.hstack(tiny.X[:3]).T, columns=["C3", "Cz", "C4", "Pz"]).to_csv(
        tmp_path / "ann.csv", index=False
    )
    command = ["predict", f"{tmp_path}/decoder", f"{tmp_path}/ann.csv", "--step=1"]
    assert main(command) == 2 and "--data.layout" in capsys.readouterr().err
    assert main([*command, "--data.layout={sfreq: 100}", f"--out={tmp_path}/p.csv"]) == 0
    np.testing.assert_allclose(
        p(pd.read_csv(tmp_path / "p.csv")), p(tiny.decoder().predict(tiny.X[:3])), atol=1e-4
    )
