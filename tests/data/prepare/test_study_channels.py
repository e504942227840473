"""Studies in which some recordings lack a channel, or mark one as bad."""

import mne
import numpy as np
import pytest
from recording_files import changed, kinds, load_file, make_raw, mne_epochs, save, save_arrays

import eegdg
from eegdg import UserError
from eegdg.datasets.combined import Combined

CAP = ["F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]


def study(folder, caps, classes=None, prefixes=None):
    """One file for each cap. With `classes`, each person has one."""
    for person, cap in enumerate(caps):
        x = np.random.default_rng(person).normal(0, 10, (4, len(cap), 128))
        y = [classes[person]] * 4 if classes else list("abab")
        save_arrays(folder / f"{prefixes[person] if prefixes else ''}p{person}.npz", X=x, y=y, ch_names=cap)
    path = folder / ("*/" if prefixes else "") / "p{subject}.npz"
    return lambda **options: load_file(path, events=None, window=None, **options)


def without(*names):
    return [name for name in CAP if name not in names]


def test_channels_that_one_recording_lacks_are_rebuilt_for_it_alone(tmp_path):
    whole = study(tmp_path, [CAP] * 3)()
    load = study(tmp_path, [CAP, CAP, without("C3", "C4")])
    trials = load()
    assert (trials.channels, kinds(trials)) == (tuple(CAP), ["interpolated"])
    np.testing.assert_array_equal(trials.x[:8], whole.x[:8])
    assert load(channels="common").channels == tuple(without("C3", "C4"))


@pytest.mark.parametrize(
    ("cap", "lost", "options"),
    [(CAP, 3, {}), (CAP, 8, {}), (CAP, 1, {"interpolate": False}), ([f"E{i}" for i in range(10)], 1, {})],
)
def test_what_cannot_be_rebuilt_is_refused_with_the_files_and_a_flag(cap, lost, options, tmp_path):
    load = study(tmp_path, [cap, cap[lost:], cap, cap[lost:], cap])
    with pytest.raises(UserError, match=rf"p1.npz has no good {cap[0]}.*p3.npz.*--data.channels=common"):
        load(**options)
    assert load(channels="common", **options).channels == tuple(cap[lost:])


def test_extra_channels_are_left_out(tmp_path):
    trials = study(tmp_path, [[*CAP, "23A-23R"], [*CAP, "23A-23R"], CAP])()
    assert (trials.channels, kinds(trials)) == (tuple(CAP), [])
    trials = study(tmp_path, [CAP, CAP, [*CAP, "T7"]])()
    assert (trials.channels, kinds(trials)) == (tuple(CAP), ["lost_channels"])


def test_a_lack_that_follows_the_class_is_not_rebuilt(tmp_path):
    classes = ["well"] * 5 + ["ill"] * 5
    load = study(tmp_path, [without("C3")] + [CAP] * 5 + [without("Oz")] * 4, classes)
    assert load().channels == tuple(without("Oz"))
    with pytest.raises(UserError, match=r"lack Oz are mostly of one class.*--data.interpolate=true"):
        load(channels=CAP)
    assert load(channels=CAP, interpolate=True).channels == tuple(CAP)
    each_another = study(tmp_path, [CAP] * 6 + [without(name) for name in CAP[:4]], classes)
    assert each_another().channels == tuple(CAP[4:])


def test_a_lack_that_follows_the_site_is_not_rebuilt(tmp_path):
    load = study(tmp_path, [CAP] * 2 + [without("Oz")] * 2, prefixes=["a/", "a/", "b/", "b/"])
    assert load().channels == tuple(without("Oz"))
    sites = {site: {"name": "files", "path": str(tmp_path / site / "p{subject}.npz")} for site in "ab"}
    for channels in (None, "common"):
        assert Combined(datasets=sites, channels=channels).load().channels == tuple(without("Oz"))
    with pytest.raises(UserError, match="has no channel Oz"):
        Combined(datasets=sites, channels=CAP).load()


def test_a_bad_channel_is_rebuilt_and_its_signal_is_not_read(tmp_path):
    raw = make_raw(channels=CAP).set_montage("biosemi64")
    raw.info["bads"] = ["Cz"]
    trials = load_file(save(raw, tmp_path / "a.fif"))
    signal = raw.get_data()
    signal[4] = np.nan
    np.testing.assert_array_equal(load_file(save(changed(raw, signal), tmp_path / "b.fif")).x[:], trials.x[:])
    np.testing.assert_allclose(np.delete(trials.x[:], 4, 1), np.delete(mne_epochs(raw), 4, 1), atol=1e-3)
    assert trials.digest != load_file(tmp_path / "a.fif", interpolate=False).digest


def test_too_many_bad_channels(tmp_path):
    for person in range(3):
        raw = make_raw(person, channels=CAP)
        raw.info["bads"] = CAP[:4] if person == 2 else []
        save(raw, tmp_path / f"p{person}.fif")
    with pytest.raises(UserError, match=r"p2.fif has no good F3, Fz, F4, C3.*--data.channels=common"):
        load_file(tmp_path / "p{subject}.fif")
    assert load_file(tmp_path / "p{subject}.fif", channels="common").channels == tuple(CAP[4:])
    assert load_file(tmp_path / "p2.fif").channels == tuple(CAP[4:])


@pytest.mark.parametrize("reference", [None, "average"])
def test_rebuilt_channels_leave_the_spectrum_of_the_covariance_as_it_was(reference, tmp_path):
    raw = make_raw(channels=CAP)
    shared = np.random.default_rng(1).normal(0, 3e-5, raw.n_times)
    raw = changed(raw, raw.get_data() + shared)
    whole = load_file(save(raw, tmp_path / "a.fif"), reference=reference)
    raw.info["bads"] = ["Cz", "P3"]
    rebuilt = load_file(save(raw, tmp_path / "a.fif"), reference=reference)
    before, after = (np.linalg.eigvalsh(np.cov(np.hstack(trials.x[:]))) for trials in (whole, rebuilt))
    empty = int(reference == "average")
    ratios = after[empty:] / before[empty:]
    assert ratios.min() > 1 / 5 and ratios.max() < 5 and after[:empty].sum() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("align", [{"name": "riemannian"}, False])
def test_a_covariance_model_decodes_people_whose_channels_are_rebuilt(align, tmp_path):
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    for person in range(6):
        x = rng.normal(0, 10, (40, 10, 400)) + rng.normal(0, 10, (40, 1, 400))
        x[np.arange(40), 3 + 2 * y] *= 0.7
        save_arrays(tmp_path / f"p{person}.npz", X=x, y=y, ch_names=CAP, sfreq=100)
    data = {"path": str(tmp_path / "p{subject}.npz"), "subjects": "0-4"}
    options = {"preprocess": {"align": align}, "protocol": {"folds": 2}, "final": True}
    eegdg.fit("methods/tangent-space", data=data, out=tmp_path / "run", **options)
    new = mne.EpochsArray(x * 1e-6, mne.create_info(CAP, 100, "eeg"), verbose="error")
    new.events[:, 2], new.event_id = y, {"0": 0, "1": 1}
    with pytest.warns(UserWarning):
        rows = eegdg.Decoder.load(tmp_path / "run" / "decoder").predict(new.drop_channels(["F3", "P3"]))
    assert (rows["prediction"].astype(int) == y).mean() > 0.9
