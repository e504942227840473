"""What goes wrong with real recordings. The cases that need a trained model are at the end."""

import io
import re
import zipfile

import numpy as np
import pytest
from recording_files import CHANNELS, EVENTS, changed, make_raw, save, save_arrays

import eegdg
from eegdg import UserError
from eegdg.datasets.files import Files


def load(folder, suffix=".fif", **options):
    events = {} if suffix.endswith(".npz") else {"events": EVENTS}
    return Files(path=folder / f"{{subject}}{suffix}", **events, **options).load()


def test_a_flat_channel_is_named(tmp_path):
    raw = make_raw()
    save(changed(raw, raw.get_data() * [[1], [1], [1], [0], [1], [1]] + 5e-5), tmp_path / "ann.fif")
    trials = load(tmp_path)
    assert trials.warnings[0].startswith("Subject ann (ann.fif) has a flat channel: C4.")
    assert np.isfinite(trials.x[:]).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_nan_and_infinity_are_refused_by_place(value, tmp_path):
    raw = make_raw()
    signal = raw.get_data()
    signal[2, 18 * 128] = value
    save(changed(raw, signal), tmp_path / "ann.fif")
    with pytest.raises(UserError, match=r"ann\.fif.*in trial 3 \(at 18\.00 s\), channel Cz"):
        load(tmp_path)
    assert np.isfinite(load(tmp_path, interpolate=["Cz"]).x[:]).all()
    x = save_arrays(tmp_path / "bo.npz")["X"]
    x[5, 1, 9] = value
    save_arrays(tmp_path / "bo.npz", X=x)
    with pytest.raises(UserError, match=r"bo\.npz.*trial 5, channel C3"):
        load(tmp_path, ".npz")


def test_volts_in_an_array(tmp_path):
    x = save_arrays(tmp_path / "a.npz")["X"]
    right = load(tmp_path, ".npz").x[:]
    save_arrays(tmp_path / "a.npz", X=x / 1e6, unit="V")
    np.testing.assert_allclose(load(tmp_path, ".npz").x[:], right, atol=1e-3)
    save_arrays(tmp_path / "a.npz", X=x / 1e6)
    inferred = load(tmp_path, ".npz")
    np.testing.assert_allclose(inferred.x[:], right, atol=1e-3)
    assert "--data.unit=V." in inferred.warnings[0] and inferred.recipe["unit"] == "V"
    save_arrays(tmp_path / "b.npz", 1)
    mixed = load(tmp_path, ".npz")
    np.testing.assert_allclose(mixed.x[:8], right, atol=1e-3)
    assert mixed.recipe["unit"] is None and mixed.x[8:].std() < 20
    fixed = load(tmp_path, ".npz", unit={"a": "V"})
    np.testing.assert_allclose(fixed.x[:8], right, atol=1e-3)
    assert fixed.warnings == ()


def test_one_warning_about_many_files_is_condensed(tmp_path):
    for subject in range(9):
        save_arrays(tmp_path / f"s{subject}.npz", subject, unit="nV")
    warnings = load(tmp_path, ".npz").warnings
    assert len(warnings) == 6
    assert warnings[-1].text.endswith("Likewise in 3 more recordings, of subject s6, s7, s8.")


def test_microvolts_that_a_file_calls_volts(tmp_path):
    raw = make_raw()
    save(raw, tmp_path / "right" / "a.fif")
    save(changed(raw, raw.get_data() * 1e6), tmp_path / "a.fif")
    assert "--data.unit=uV." in load(tmp_path).warnings[0]
    np.testing.assert_allclose(load(tmp_path, unit="uV").x[:], load(tmp_path / "right").x[:], atol=1e-3)


@pytest.mark.slow
def test_the_real_subject_at_another_rate_is_resampled(physionet):
    path, events = physionet / "S{subject}/S{subject}R10.edf", {"T1": "hands", "T2": "feet"}
    trials = Files(path=path, events=events, sfreq=None).load()
    assert (trials.sfreq, trials.x.shape[1:]) == (160, (64, 640))
    ours = trials.x[np.flatnonzero(trials.table["subject"] == "088")]
    native = Files(path=path, events=events, sfreq=None, subjects="88").load()
    assert native.sfreq == 128
    rhythm = [np.abs(np.fft.rfft(x, norm="forward"))[..., 32:120].mean((0, 1)) for x in (ours, native.x[:])]
    np.testing.assert_allclose(*rhythm, rtol=0.05)


def test_channel_order_and_spelling_change_nothing(tmp_path):
    for folder in ("same", "odd"):
        save(make_raw(1), tmp_path / folder / "a.fif")
    raw = make_raw(2)
    save(raw, tmp_path / "same" / "b.fif")
    raw.rename_channels({"FC5": "Fc5.", "C3": "EEG C3-Ref", "Cz": "CZ", "C4": "c4..", "Pz": "EEG PZ-LE"})
    raw.add_channels([make_raw(3, channels=["HEOG"])]).reorder_channels(raw.ch_names[::-1])
    save(raw, tmp_path / "odd" / "b.fif")
    same, odd = load(tmp_path / "same"), load(tmp_path / "odd")
    np.testing.assert_array_equal(odd.x[:], same.x[:])
    assert (odd.channels, odd.warnings) == (tuple(CHANNELS), ())


def test_a_channel_that_one_subject_lacks_is_named(tmp_path):
    save(make_raw(1), tmp_path / "a.fif")
    save(make_raw(2, channels=CHANNELS[1:]), tmp_path / "b.fif")
    trials = load(tmp_path, channels="common")
    assert "Left out the channels FC5: b.fif has no good FC5" in trials.warnings[0]
    np.testing.assert_array_equal(trials.x[:], load(tmp_path, channels=CHANNELS[1:]).x[:])
    with pytest.raises(UserError, match=r"b\.fif has no channel FC5"):
        load(tmp_path, channels=CHANNELS, interpolate=False)


def test_one_refusal_names_every_pair_of_duplicate_recordings(tmp_path):
    for name, seed in {"ann": 0, "bo": 0, "cy": 1, "di": 2, "ed": 2}.items():
        save(make_raw(seed=seed), tmp_path / f"{name}.fif")
    with pytest.raises(UserError) as refusal:
        load(tmp_path)
    pairs = re.findall(r"subject (\w+),.* and subject (\w+),", str(refusal.value))
    assert pairs == [("ann", "bo"), ("di", "ed")]


@pytest.mark.parametrize("disguise", ["none", "format", "gain and order"])
def test_one_recording_under_two_subjects_is_refused(disguise, tmp_path):
    raw = make_raw()
    save(raw, tmp_path / "ann.fif")
    if disguise == "gain and order":
        raw = changed(raw, raw.get_data() * 3).reorder_channels(CHANNELS[::-1])
    save(raw, tmp_path / ("bo.edf" if disguise == "format" else "bo.fif"))
    with pytest.raises(UserError, match=r"Duplicate recording: subject ann.*subject bo"):
        load(tmp_path, ".*")


def test_a_run_that_is_given_twice_counts_once(tmp_path):
    for run, seed in enumerate([0, 1, 0]):
        save_arrays(tmp_path / f"a_{run}.npz", seed)
    trials = load(tmp_path, "_{run}.npz", sliding=(2, 2))
    np.testing.assert_array_equal(trials.x[:], load(tmp_path, "_{run}.npz", sliding=(2, 2), runs="0-1").x[:])
    assert "8 duplicate trials, which are left out" in trials.warnings[0]
    save_arrays(tmp_path / "a_2.npz", 0, y=[1, 0] * 4)
    with pytest.raises(UserError, match="same signal under two labels"):
        load(tmp_path, "_{run}.npz")


def test_one_short_recording_does_not_cut_everybodys_trials(tmp_path):
    for person, samples in enumerate([512, 512, 128]):
        save_arrays(tmp_path / f"s{person}.npz", person, samples=samples)
    with pytest.raises(UserError, match=r"subject s2 only 1 s.*--data.window='\[0, 1\]'"):
        load(tmp_path, ".npz")
    assert load(tmp_path, ".npz", window=(0, 1)).x.shape == (24, 6, 100)


def test_labels_and_ids_that_differ_only_in_spelling_are_reported(tmp_path):
    save_arrays(tmp_path / "s1.npz", 1, y=["left", "right"] * 4)
    save_arrays(tmp_path / "S01.npz", 2, y=["Left", "right", "left", "right"] * 2)
    with pytest.raises(UserError, match="S01 and s1 differ only in spelling"):
        load(tmp_path, ".npz")
    trials = load(tmp_path, ".npz", people="as_named")
    assert (trials.classes, trials.y.tolist()) == (("left", "right"), [0, 1] * 8)
    assert "Left is read as left" in trials.warnings[0]


@pytest.mark.parametrize(("shape", "what"), [((8, 3000, 10), "Channels"), ((8, 6, 10**9), "Values")])
def test_sizes_past_the_limits_are_refused_from_the_header(shape, what, tmp_path):
    save_arrays(tmp_path / "a.npz", X=None, ch_names=[f"E{i}" for i in range(shape[1])])
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(UserError, match=rf"{what} in a\.npz.*over the limit"):
        load(tmp_path, ".npz")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (0, 1e6)}, "Samples in a trial.*over the limit"),
        ({"subjects": "1-999999999"}, "data.subjects.*over the limit"),
        ({"window": (4, 0)}, "data.window"),
        ({"window": (0, 9)}, "span 0 to 4 s"),
        ({"band": (38, 4)}, "data.band"),
        ({"band": (4, 60)}, "Raise data.sfreq"),
        ({"band": (4, 90), "sfreq": 200}, "nothing above 64 Hz"),
        ({"sliding": (1, 1e-5)}, "data.sliding"),
        ({"reject_amplitude": 1}, "no trial left"),
    ],
)
def test_settings_that_cannot_be_met(options, message, tmp_path):
    save_arrays(tmp_path / "1.npz")
    with pytest.raises(UserError, match=message):
        load(tmp_path, ".npz", **options)


@pytest.mark.parametrize("y", [np.linspace(0.1, 0.9, 8), np.arange(24) * 7 % 19])
def test_a_continuous_target_is_refused_with_advice_that_works(y, tmp_path):
    save_arrays(tmp_path / "a.npz", trials=len(y), y=None, mood=y)
    with pytest.raises(UserError, match=r"continuous.*data\.ratings='\{mood: [0-9]"):
        load(tmp_path, ".npz", labels="mood")
    assert load(tmp_path, ".npz", labels="mood", ratings={"mood": 0.5}).y.tolist() == (y > 0.5).tolist()
    with pytest.raises(UserError, match="continuous"):
        eegdg.Trials.from_arrays(np.ones((len(y), 2)), y)


def test_many_numbers_that_are_equally_frequent_are_classes():
    frequencies = np.tile(np.round(8 + 0.2 * np.arange(40), 1), 2)
    assert len(eegdg.Trials.from_arrays(np.ones((80, 2)), frequencies).classes) == 40


def fit(folder, *configs, **overrides):
    data = {"name": "files", "path": str(folder / "*.npz"), "window": None}
    return eegdg.fit(*configs, {"data": data, "protocol": {"folds": 2}}, out=folder / "run", **overrides)


@pytest.mark.slow
def test_few_trials_of_low_rank_with_a_flat_channel_and_a_one_class_subject_train(tmp_path):
    names = [f"E{i}" for i in range(110)]
    for subject in range(4):
        x = 10 * np.random.default_rng(subject).standard_normal((4, 110, 128))
        x -= x.mean(1, keepdims=True)
        x[:, 7] *= subject != 1
        save_arrays(tmp_path / f"s{subject}.npz", X=x, ch_names=names, y=[0, 1, 0, 1] if subject else [1] * 4)
    result = fit(tmp_path, trainer={"max_epochs": 1})
    assert result["complete"] and 0 <= result.metrics["accuracy"] <= 1
    assert result.subjects["s0"]["auroc"] is None
    assert result.subjects["s1"]["auroc"] is not None
    said = " ".join([*result["warnings"], *result["notes"]])
    assert "s1 (s1.npz) has a flat channel: E7" in said
    assert "Subject s0 has no trial of the class 0" in said


@pytest.mark.slow
def test_swapped_labels_are_flagged(tmp_path):
    y = np.arange(24) % 2
    for subject in range(8):
        x = 10 * np.random.default_rng(subject).standard_normal((24, 6, 128))
        x[y == 1, 1] *= 3
        save_arrays(tmp_path / f"s{subject}.npz", X=x, y=1 - y if subject == 5 else y)
    result = fit(tmp_path, model={"name": "tangent_space"})
    [flag] = [text for text in result["warnings"] if "swapped" in text]
    assert "s5" in flag


def test_dropouts_of_different_people_are_no_duplicates(tmp_path):
    for person in (1, 2, 3):
        signal = np.random.default_rng(person).normal(0, 10, (1, 8000))
        signal[:, 1000:4000] = 0
        np.savez(tmp_path / f"s{person}.npz", X=signal, sfreq=125, ch_names=["Cz"], bis=range(40, 56))
    trials = Files(path=tmp_path / "s{subject}.npz", target="bis", layout={"step": 4}).load()
    assert (len(trials), {notice.kind for notice in trials.warnings}) == (48, {"dropout"})
