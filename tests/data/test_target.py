"""`data.target`: a value for each person, recording, trial or moment, from every place that holds labels."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import eegdg
from eegdg import UserError, Value
from eegdg.cli.main import main
from eegdg.datasets.combined import Combined
from eegdg.datasets.files import Files
from eegdg.datasets.simulated import Simulated
from eegdg.preprocessing.study.subject import prepare
from eegdg.preprocessing.study.values import missing_codes
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues

NAMES, RATE = ["C3", "Cz", "C4"], 50
AS_STORED = {"band": None, "sfreq": None}
WINDOWS = {"window": None, "sliding": (4, 4)}
DEPTHS = [40.0, 52.5, 61.0, 47.0]


def signal(seed, seconds=16):
    return np.random.default_rng(seed).normal(0, 10, (3, seconds * RATE))


def raw(seed, onsets=(), events="go", **channels):
    info = mne.create_info([*NAMES, *channels], RATE, ["eeg"] * 3 + ["misc"] * len(channels))
    made = mne.io.RawArray(np.vstack([signal(seed) * 1e-6, *channels.values()]), info, verbose="error")
    return made.set_annotations(mne.Annotations(onsets, 0, events) if len(onsets) else None)


def save(data, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    data.save(path, verbose="error")


def load(path, target, **options):
    return Files(path=path, target=target, **AS_STORED | options).load()


def kinds(trials):
    return [notice.kind for notice in trials.warnings]


def by_subject(trials):
    return trials.table.groupby("subject")["y_label"].first().to_dict()


@pytest.fixture
def people(tmp_path):
    """Write a table of three people's ages, and load their recordings."""
    for person in (1, 2, 3):
        save(raw(person), tmp_path / f"P{person}_raw.fif")

    def with_ages(*ages, separator=";", **options):
        rows = [f"P0{person}{separator}{age}" for person, age in enumerate(ages, 1)]
        (tmp_path / "people.csv").write_text("\n".join([f"Subject ID{separator}AGE", *rows]))
        return load(tmp_path / "P{subject}_raw.fif", options.pop("target", "age"), **options)

    return with_ages


@pytest.mark.parametrize(
    ("cells", "ages", "notices"),
    [
        (("23", "0", "61.5"), {"1": 23, "2": 0, "3": 61.5}, []),
        (("23,5", "40", "61,25"), {"1": 23.5, "2": 40, "3": 61.25}, []),
        (("23 years", "1 Year", "061Y"), {"1": 23, "2": 1, "3": 61}, []),
        (("23", "89+", ">90"), {"1": 23, "2": 89, "3": 90}, ["inferred_labels"]),
        (("23", "n/a", "61"), {"1": 23, "3": 61}, ["subject_left_out"]),
        (("23", "", "61"), {"1": 23, "3": 61}, ["subject_left_out"]),
    ],
)
def test_a_table_of_people_gives_each_window_its_persons_value(cells, ages, notices, people):
    trials = people(*cells)
    assert (by_subject(trials), kinds(trials), trials.target) == (ages, notices, Value("age"))
    assert (len(trials), trials.y.dtype, trials.recipe["whole"]) == (4 * len(ages), np.float64, True)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (("23", "unknown", "61"), {}, "line 3: the age 'unknown' is not a plain number.*data.missing"),
        (("23", "20-25", "61"), {}, "line 3: the age '20-25' is not a plain number"),
        (("23 years", "18 months", "61"), {}, "line 3: the age '18 months' is not in the unit of '23 years'"),
        (("23.5", "1,234", "61"), {}, "line 3: the age '1,234' is ambiguous"),
        (("23", "-1", "61"), {}, "apart from -1.*--data.missing=-1"),
        (("23", "23", "23"), {}, "Every trial has the age 23"),
        (("1", "2", "3"), {"target": "iq"}, "lacks.*the channels C3.*people.csv has subjectid, age"),
        (("1", "2", "3"), {"ratings": {"age": 2}}, "not both"),
    ],
)
def test_what_is_no_value_is_named(cells, options, message, people):
    with pytest.raises(UserError, match=message):
        people(*cells, **options)


def test_data_missing_takes_numbers_and_words_and_the_cache_sees_every_change(people):
    assert by_subject(people("23", "-1", "61", missing=-1)) == {"1": 23, "3": 61}
    assert by_subject(people("23", "-1", "61", missing=[])) == {"1": 23, "2": -1, "3": 61}
    assert by_subject(people("24", "Unknown", "61", missing=["unknown", -1])) == {"1": 24, "3": 61}


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([-1, *range(100)], [-1]),
        ([-1, -9, 1, 2, 3, 4, 5], [-9, -1]),
        ([18, 19, 22, 26, 99], [99]),
        ([18, 19, 22, 26, 0, 999], [0, 999]),
        ([-2.1, -0.3, 0.4, 1.7, -999], [-999]),
        ([-1, 0, 1], []),
        ([-3, -2, -1, 0, 1, 2, 3], []),
        ([-1, -0.5, 0, 0.5, 2], []),
        ([1, 2, 3, 5, 7, 9], []),
        ([25, 50, 77, 88, 98, 99], []),
        ([0, 0, 0, 21, 25, 30], []),
        (range(101), []),
    ],
)
def test_codes_for_no_value_are_told_from_the_ends_of_a_scale(values, codes):
    assert missing_codes(np.array(values, float)) == codes


def test_a_table_of_recordings_gives_a_value_to_each_recording_or_trial(tmp_path):
    for name, seed in (("a", 1), ("b", 2), ("c", 3)):
        save(raw(seed, [1, 6]), tmp_path / f"{name}_raw.fif")
    table = tmp_path / "list.csv"
    table.write_text("file;subject;Work load\na_raw.fif;1;2,5\nb_raw.fif;1;7\nc_raw.fif;1;n/a\n")
    trials = load(table, "workload")
    assert (trials.y.tolist(), kinds(trials)) == ([2.5] * 4 + [7] * 4, ["left_out"])
    assert load(table, "workload", events=["go"]).y.tolist() == [2.5, 2.5, 7, 7]
    table.write_text("file,subject,onset,rt\na_raw.fif,1,8,0.5\na_raw.fif,1,2,0.25\n")
    assert load(table, "rt").table[["onset", "y_label"]].values.tolist() == [[2, 0.25], [8, 0.5]]


def test_events_with_a_value_are_the_trials_and_the_recipe_names_them(tmp_path):
    save(raw(1), tmp_path / "sub-1/eeg/sub-1_task-a_eeg.fif")
    rows = ["1\t0\tgo\t1\t0.4", "3\t0\tpress\t2\tn/a", "6\t0\tgo\t1\t0.7", "11\t0\tgo\t1\tn/a"]
    events = "\n".join(["onset\tduration\ttrial_type\tvalue\tresponse_time", *rows])
    (tmp_path / "sub-1/eeg/sub-1_task-a_events.tsv").write_text(events)
    for options in ({}, {"events": ["go"]}):
        trials = load(tmp_path, "Response time", **options)
        assert trials.table[["onset", "y_label"]].values.tolist() == [[1, 0.4], [6, 0.7]]
        assert (trials.recipe["events"], trials.recipe["whole"]) == ({"go": "go"}, False)
    levels = load(tmp_path, "label", events={"go": "10", "press": "20"}, window=(0, 1))
    assert levels.y.tolist() == [10, 20, 10, 10]


def save_series(route, folder, depths):
    """Save 16 s of signal with a value for each 4 s. Return the options that read it."""
    x, held = signal(0), np.repeat(depths, 4 * RATE)
    if route in ("coarse", "per sample", "timed"):
        more = {"bis": held if route == "per sample" else depths}
        more |= {"bis_time": np.arange(4) * 4.0} if route == "timed" else {}
        savemat(folder / "s1.mat", {"EEG": x, "fs": RATE, "channels": NAMES, **more})
    elif route == "npz":
        np.savez(folder / "s1.npz", X=np.asfortranarray(x), sfreq=RATE, ch_names=NAMES, BIS=depths)
    elif route in ("column", "sparse column"):
        logged = np.where(np.arange(len(held)) % (4 * RATE) == 7, held, np.nan)
        table = pd.DataFrame(x.T, columns=NAMES).assign(BIS=held if route == "column" else logged)
        table.assign(time=np.arange(len(held)) / RATE).to_csv(folder / "s1.csv", sep=";", decimal=",")
    elif route == "row":
        savemat(folder / "s1.mat", {"EEG": np.vstack([x, held]), "fs": RATE})
        return {"path": folder / "s1.mat", "layout": {"channels": [*NAMES, "bis"]}}
    elif route == "edf":
        import edfio

        signals = [
            edfio.EdfSignal(row, RATE, label=n, physical_dimension="uV")
            for n, row in zip(NAMES, x, strict=True)
        ]
        depth = edfio.EdfSignal(np.repeat(depths, 4), 1, label="BIS", physical_range=(-10, 100))
        edfio.Edf([*signals, depth]).write(folder / "s1.edf")
    elif route == "channel":
        save(raw(0, BIS=held), folder / "s1.fif")
    else:
        save(raw(0), folder / "s1.fif")
        pd.DataFrame({"time": np.arange(4) * 4, "bis": depths}).to_csv(
            folder / "log1.tsv", sep="\t", index=False
        )
        return {"path": folder / "s{subject}.fif", "annotations": folder / "log{subject}.tsv"}
    return {"path": folder / "s{subject}.*"}


@pytest.mark.parametrize(
    "route",
    ["coarse", "per sample", "timed", "npz", "column", "sparse column", "channel", "row", "edf", "table"],
)
def test_each_window_takes_the_value_of_a_series_and_is_a_trial(route, tmp_path):
    options = save_series(route, tmp_path, [40.0, -1, 61.0, 47.0])
    with pytest.raises(UserError, match=r"--data.missing=-1"):
        load(target="bis", **options)
    trials = load(target="bis", missing=-1, **options)
    rows = trials.table[["trial", "window", "onset", "y_label"]].values.tolist()
    assert (rows, list(trials.channels)) == ([[0, 0, 0, 40], [2, 0, 8, 61], [3, 0, 12, 47]], NAMES)
    np.testing.assert_allclose(trials.x[1], signal(0)[:, 8 * RATE : 12 * RATE], atol=2e-3)
    assert set(kinds(trials)) <= {"left_out", "inferred_labels"}


def test_a_long_window_takes_the_value_at_its_end_and_overlaps_skip_what_is_left_out(tmp_path):
    options = save_series("coarse", tmp_path, [40.0, 52.5, np.nan, 47.0])
    table = load(target="bis", window=None, sliding=(6, 2), **options).table
    assert table[["onset", "y_label", "overlaps"]].values.tolist() == [
        [0, 52.5, 0],
        [2, 52.5, 1],
        [8, 47, 0],
        [10, 47, 1],
    ]
    assert load(target="bis", layout={"step": 8}, **options).y.tolist() == [40, 40, 52.5, 52.5]


def test_a_vector_beside_events_is_for_the_trials_and_is_never_taken_for_a_series(tmp_path):
    trigger = np.bincount([50, 150, 300, 550], [1, 2, 1, 1], 16 * RATE)
    path, stored = tmp_path / "s1.mat", {"EEG": signal(0), "fs": RATE, "channels": NAMES, "trig": trigger}
    savemat(path, stored | {"rt": [0.3, 0.5, 0.4]})
    assert load(path, "rt", events=["1"]).y.tolist() == [0.3, 0.5, 0.4]
    with pytest.raises(UserError, match=r"rt has 3 values for 4 events.*data.events.*step"):
        load(path, "rt")


@pytest.mark.parametrize("held", [0, 40])
def test_a_column_that_is_written_at_each_marker_belongs_to_its_trial(held, tmp_path):
    table = pd.DataFrame(signal(0).T, columns=NAMES).assign(marker=0, effort=0 if held else np.nan)
    for row, effort in ((50, 3), (100, 8), (400, 5)):
        table.loc[row, "marker"], table.loc[row : row + held, "effort"] = 1, effort
    table.to_csv(tmp_path / "s1.csv", index=False)
    trials = load(tmp_path / "s1.csv", "effort", events=["1"], layout={"sfreq": RATE}, window=(0.5, 3))
    assert trials.y.tolist() == [3, 8, 5]


@pytest.mark.parametrize("suffix", ["npz", "mat", "fif"])
def test_epochs_have_a_value_each_or_one_for_the_file(suffix, tmp_path):
    for person, age in ((1, 30), (2, 45)):
        x, path = signal(person).reshape(3, 4, -1).swapaxes(0, 1), tmp_path / f"s{person}-epo.{suffix}"
        stored = {"X": x, "sfreq": RATE, "ch_names": NAMES, "Depth": DEPTHS, "age": age, "pair": [1, 2]}
        if suffix == "fif":
            epochs = mne.EpochsArray(x * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
            epochs.metadata = pd.DataFrame({"Depth": DEPTHS, "age": f"{age} years"})
            save(epochs, path)
        else:
            savemat(path, stored) if suffix == "mat" else np.savez(path, **stored)
    pattern = tmp_path / f"s{{subject}}-epo.{suffix}"
    assert load(pattern, "depth").y.tolist() == DEPTHS * 2
    assert load(pattern, "age").y.tolist() == [30] * 4 + [45] * 4
    with pytest.raises(UserError, match="metadata Depth, age" if suffix == "fif" else "one value per trial"):
        load(pattern, "pair")


def test_a_recording_dataset_gives_values_with_its_recordings():
    class Study(eegdg.RecordingDataset):
        ages = {"1": 30, "2": 45}

        def subject_ids(self):
            return ["1", "2"]

        def recordings(self, subject):
            yield "1", "1", raw(int(subject)), {"age": self.ages[subject], "bis": DEPTHS}

    assert Study(target="bis", **AS_STORED).load().y.tolist() == DEPTHS * 2
    assert by_subject(Study(target="age", **AS_STORED).load()) == {"1": 30, "2": 45}
    Study.ages = {"1": 31, "2": 45}
    assert by_subject(Study(target="age", **AS_STORED).load()) == {"1": 31, "2": 45}
    with pytest.raises(UserError, match=r"data.target is iq.*yield session, run, raw"):
        Study(target="iq", **AS_STORED).load()


def test_combined_datasets_may_each_have_their_own_name_for_the_target(tmp_path):
    x = signal(0).reshape(3, 4, -1).swapaxes(0, 1)
    np.savez(tmp_path / "s1.npz", X=x, sfreq=RATE, ch_names=NAMES, years=77)
    small = {"name": "simulated", "subjects": 2, "sessions": 1, "trials": 2, "channels": NAMES}
    datasets = {
        "a": small,
        "b": {"name": "files", "path": str(tmp_path / "s1.npz"), "target": "years"},
        "c": small | {"subjects": 1, "seed": 1, "unlabelled": True},
    }
    trials = Combined(datasets=datasets, target="age", band=(4, 20)).load()
    values = trials.table.groupby("dataset")["y_label"]
    assert (values.nunique().tolist(), values.max()["b"], trials.target) == ([2, 1, 0], 77, Value("age"))


@pytest.mark.parametrize("target", ["age", "effort"])
def test_a_simulated_value_shows_in_the_band_powers_of_new_people(target):
    trials = Simulated(target=target, subjects=10, sessions=1, runs=1, trials=12, channels=6).load()
    spectra = np.abs(np.fft.rfft(trials.x[:])).mean(1)
    powers = np.log(np.add.reduceat(spectra[:, :152], [16, 32, 42, 52, 100], axis=1))
    powers = np.column_stack([np.ones(len(trials)), powers])
    known = trials.table["subject"].astype(int) <= 5
    predicted = powers[~known] @ np.linalg.lstsq(powers[known], trials.y[known])[0]
    assert np.corrcoef(predicted, trials.y[~known])[0, 1] > 0.7
    assert (trials.table.groupby("subject")["y_label"].nunique() == 1).all() == (target == "age")


def test_the_recipe_cuts_a_recording_that_has_no_value(tmp_path):
    recipe = Recipe.from_json(load(target="bis", **save_series("coarse", tmp_path, DEPTHS)).recipe)
    new = Recording("new", signal(5).astype(np.float32), tuple(NAMES), RATE, make_cues([]))
    table = prepare("new", [new], recipe).table
    assert (len(table), table["column_bis"].isna().all(), recipe.predicted) == (
        4,
        True,
        {"label": Value("bis")},
    )


def test_inspect_shows_the_range_of_the_value(tmp_path, capsys):
    path = save_series("column", tmp_path, DEPTHS)["path"]
    assert main(["inspect", str(path), "--data.target=bis", "--data.band=null"]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"trials +bis\n1 .* 4 +40 to 61\n\nbis: 40 to 61, with a mean of 50.12 ", shown), shown


def test_channels_that_only_the_old_lack_are_left_out_and_not_rebuilt(tmp_path):
    names = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4"]
    for person, age in enumerate([20, 22, 25, 27, 60, 65, 70, 72]):
        own = names[:-1] if age > 50 else names
        x = np.random.default_rng(person).normal(0, 10, (2, len(own), 4 * RATE))
        np.savez(tmp_path / f"s{person}.npz", X=x, sfreq=RATE, ch_names=own, age=age)
    trials = load(tmp_path / "s{subject}.npz", "age")
    assert list(trials.channels) == names[:-1] and "give away" in trials.warnings[0]


def test_two_copies_of_a_recording_with_different_values_are_refused(tmp_path):
    x = signal(0).reshape(3, 4, -1).swapaxes(0, 1)
    for run, load_level in ((1, 2), (2, 7)):
        np.savez(tmp_path / f"s1_{run}.npz", X=x, sfreq=RATE, ch_names=NAMES, workload=load_level)
    with pytest.raises(UserError, match="same signal under two labels"):
        load(tmp_path / "s{subject}_{run}.npz", "workload")
