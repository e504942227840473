import io

import numpy as np
import pandas as pd
import pytest
from decoding.study import CHANNELS, TRIALS, accuracy, fit_study, p, recording
from recording_files import save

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


def test_a_missing_channel_is_refused_by_name_unless_it_is_to_be_interpolated(run, tmp_path, capsys):
    file = save(recording(5, 1).drop_channels("CP4"), tmp_path / "short.fif")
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


@pytest.mark.parametrize("method", ["macnet", "mcc", "recombine-finetuned"])
def test_a_method_that_allows_no_final_decoder_says_why_before_training(method, tmp_path):
    with pytest.raises(UserError, match=r"allows no final decoder: .*new person's"):
        eegdg.fit(f"methods/{method}", final=True, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_decoder_tells_its_whole_path(decoder):
    info = decoder.info
    assert (info["channels"], info["sfreq"], info["targets"]) == (CHANNELS, 100, {"label": ["left", "right"]})
    assert (info["recipe"]["band"], info["recipe"]["window"]) == ([4, 38], [0.5, 2.5])
    assert info["lookahead"] and info["score"]["access"] == "transductive"
