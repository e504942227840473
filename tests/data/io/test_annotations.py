import datetime as dt
import json

import edfio
import mne
import numpy as np
import pytest
from recording_files import AS_STORED, make_raw, save

from eegdg import UserError
from eegdg.datasets.files import Files

START = dt.datetime(2020, 1, 1, 23, tzinfo=dt.UTC)
ONSETS, CODES = [3.0, 11.5, 20.0, 30.0], ["1", "2", "2", "1"]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def night(path, seed=0, date=START, crop=0):
    raw = make_raw(seed, events=["lights"], seconds=45).set_meas_date(date)
    save(raw.crop(crop), path)
    return raw


def hypnogram(path, onsets=ONSETS, codes=CODES, start=None):
    notes = [edfio.EdfAnnotation(at, 4, code) for at, code in zip(onsets, codes, strict=True)]
    dated = start and {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
    edfio.Edf([], annotations=notes, **dated or {}).write(path)


def load(path, **options):
    return Files(path=path, **{"events": ["1", "2"], **AS_STORED, **options}).load()


def assert_cut_at_onsets(trials, raw):
    expected = [raw.get_data()[:, round(at * 128) :][:, :512] * 1e6 for at in ONSETS]
    np.testing.assert_allclose(trials.x[:], expected, atol=0.01)
    assert (trials.y.tolist(), trials.warnings) == ([0, 1, 1, 0], ())


@pytest.mark.parametrize("date", [START, None])
@pytest.mark.parametrize("name", ["-annot.fif", ".txt", ".csv", "-eve.fif", ".eve"])
def test_the_files_that_mne_writes(name, date, tmp_path):
    crop = 2 if date or "eve" in name else 0
    raw = night(tmp_path / "a_raw.fif", date=date, crop=crop)
    raw.set_annotations(mne.Annotations(ONSETS, 0, CODES))
    file = tmp_path / f"events-of-a{name}"
    if "eve" in name:
        mne.write_events(file, mne.events_from_annotations(raw, int, verbose="error")[0])
    else:
        raw.annotations.save(file)
    trials = load(tmp_path / "{subject}_raw.fif", annotations=tmp_path / f"events-of-{{subject}}{name}")
    assert_cut_at_onsets(trials, raw)
    assert "events-of" not in json.dumps(trials.recipe)


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,description\n3,0,1\n11.5,0,2\n20,0,2\n30,0,1\n",
        "Night 1;\n\nOnset (s);Stage\n30;1\n3;1\n11,5;2\n20;2\n",
    ],
)
def test_a_table_and_an_edit_to_it(text, tmp_path):
    raw = night(tmp_path / "s01.edf")
    (tmp_path / "1.csv").write_text(text)
    options = {"path": tmp_path / "s{subject}.edf", "annotations": tmp_path / "{subject}.csv"}
    assert_cut_at_onsets(load(**options), raw)
    (tmp_path / "1.csv").write_text("onset,mine\n3,2\n9,1\n")
    assert load(**options, labels="mine").y.tolist() == [1, 0]


@pytest.mark.parametrize("late", [None, 0, 2])
def test_a_hypnogram_counts_from_its_own_start(late, tmp_path):
    raw = night(tmp_path / "S1-PSG.edf")
    start = None if late is None else START + dt.timedelta(seconds=late)
    hypnogram(tmp_path / "S1-Hypnogram.edf", np.subtract(ONSETS, late or 0), start=start)
    assert_cut_at_onsets(load(tmp_path), raw)
    assert_cut_at_onsets(load(tmp_path / "*.edf", annotations=tmp_path / "{subject}-Hypnogram.edf"), raw)


def test_each_night_gets_the_hypnogram_beside_it(tmp_path):
    pairs = {"S1-PSG": "S1-Hypnogram", "S10-PSG": "S10-Hypnogram", "SC4001E0-PSG": "SC4001EC-Hypnogram"}
    pairs |= {"SC4002E0-PSG": None, "SN1": "SN1_sleepscoring", "ann-PSG": None, "anna-PSG": "anna-stages"}
    for signal, events in pairs.items():
        (tmp_path / f"{signal}.edf").touch()
        if events:
            hypnogram(tmp_path / f"{events}.edf")
    items = Files(path=tmp_path, people="one_per_file").items()
    assert {item.path.stem: item.annotations and item.annotations[0].stem for item in items} == pairs


def test_what_does_not_fit_is_refused(tmp_path):
    for seed, name in enumerate(["a_1", "a_2", "b_1"]):
        night(tmp_path / f"{name}.fif", seed)
    hypnogram(tmp_path / "a.edf")
    hypnogram(tmp_path / "late.edf", np.multiply(ONSETS, 1000))
    path, by_subject = tmp_path / "{subject}_{session}.fif", tmp_path / "{subject}.edf"
    with pytest.raises(UserError, match=r"events of both a_1\.fif and a_2\.fif"):
        load(path, annotations=by_subject)
    (tmp_path / "a_2.fif").unlink()
    with pytest.raises(UserError, match=r"b_1\.fif needs one file of events, and has none"):
        load(path, annotations=by_subject)
    assert len(load(path, annotations=by_subject, subjects="a")) == 4
    with pytest.raises(UserError, match="Only 0 of the 4 events"):
        load(tmp_path / "a_1.fif", annotations=tmp_path / "late.edf")
    with pytest.raises(UserError, match="No file matches"):
        load(path, annotations=tmp_path / "{subject}.tsv")
    with pytest.raises(UserError, match="holds only events"):
        load(tmp_path / "a.edf")


@pytest.mark.parametrize(
    "text",
    [
        "W\nN1\nN1\n",
        "Stage\nW\nN1\nN1",
        "epoch;stage\n1;W\n2;N1\n3;N1\n",
        "start,end,annotation\n0,30,W\n30,60,N1\n60,90,N1\n",
    ],
)
def test_a_hypnogram_as_text(text, tmp_path):
    save(make_raw(events=["lights"], seconds=90), tmp_path / "a.fif")
    (tmp_path / "stages.txt").write_text(text)
    options = {"annotations": tmp_path / "stages.txt", "events": ["W", "N1"], "window": None}
    trials = load(tmp_path / "a.fif", **options)
    assert (trials.y.tolist(), trials.table["onset"].tolist()) == ([0, 1, 1], [0, 30, 60])
    assert trials.x.shape[-1] == 30 * 128
    (tmp_path / "stages.txt").write_text("W\nN1\n" * 6)
    with pytest.raises(UserError, match="lists 12 events with no onsets"):
        load(tmp_path / "a.fif", **options)
