"""Cleaning and abstaining, on generated people whose channels share sources as those of a cap do."""

import json
import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

import eegdg
from eegdg.cli.main import main
from eegdg.config.load import load_config
from eegdg.config.shipped import shipped_configs
from eegdg.core.errors import UserError
from eegdg.core.notices import collected
from eegdg.method.from_config import make_method
from eegdg.preprocessing.cleaning.channel_faults import ChannelModel
from eegdg.run.plan import load_trials
from eegdg.training.cleaned_fold import cleaned_fold

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2".split()  # noqa: SIM905
RATE, TRIALS, C3, C4 = 100, 24, 8, 10
SAMPLES = RATE * (3 * TRIALS + 2)
UNALIGNED = ["methods/tangent-space", {"preprocess": {"align": False}}]


def signal(seed):
    """Return one person in microvolts. Each hand lowers the source under the other side's electrode."""
    rng, places = np.random.default_rng(seed), np.arange(len(NAMES))
    spectrum = 1 / np.maximum(np.fft.rfftfreq(SAMPLES, 1 / RATE), 2)
    sources = np.fft.irfft(np.fft.rfft(rng.normal(size=(len(NAMES), SAMPLES))) * spectrum, SAMPLES)
    for trial in range(TRIALS):
        sources[(C4, C3)[trial % 2], RATE * (1 + 3 * trial) : RATE * (3 + 3 * trial)] *= 0.4
    return 60 * rng.uniform(0.8, 1.2) * np.exp(-np.abs(places[:, None] - places) / 2) @ sources


def raw(x):
    made = mne.io.RawArray(x * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose=False)
    return made.set_annotations(mne.Annotations(1 + 3 * np.arange(TRIALS), 2, ["left", "right"] * 12))


def changed(x, channel, values):
    x = x.copy()
    x[channel] = values
    return x


def noise(seed, size=20):
    return np.random.default_rng(seed).normal(0, size, (len(NAMES), SAMPLES))


def arrays(people, channels=slice(None)):
    """Return trials as scikit-learn takes them: X, y and groups."""
    starts = RATE * (1 + 3 * np.arange(TRIALS))
    x = [whole[channels, start : start + 2 * RATE] for whole in map(signal, people) for start in starts]
    return np.array(x), np.resize(["left", "right"], len(x)), np.repeat(people, TRIALS)


def predicted(decoder, x, **options):
    with collected() as notices:
        rows = decoder.predict(raw(x) if x.ndim == 2 else x, **options)
    return rows, [notice.kind for notice in notices]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Six people, of whom the first has a noisy C4 and the last is noise alone."""
    folder = tmp_path_factory.mktemp("cleaning")
    people = [changed(signal(0), C4, noise(0, 600)[0]), *map(signal, range(1, 5)), noise(5)]
    for number, x in enumerate(people):
        raw(x).save(folder / f"S{number}_raw.fif", verbose=False)
    data = {"path": str(folder / "S{subject}_raw.fif"), "events": ["left", "right"], "window": [0, 2]}
    protocol = {"folds": 3, "validation": 0}
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGDG_FIGURES", "none")
        warnings.simplefilter("ignore")
        eegdg.fit(
            "methods/tangent-space",
            data=data | {"causal": True},
            protocol=protocol,
            final=True,
            out=folder / "run",
        )
    return folder / "run"


@pytest.fixture(scope="module")
def decoder(run):
    return eegdg.Decoder.load(run / "decoder")


@pytest.fixture(scope="module")
def personal(decoder):
    return decoder.calibrate(raw(signal(10)), labels=False)


@pytest.fixture(scope="module")
def unaligned():
    return eegdg.EEGDGClassifier(UNALIGNED, sfreq=RATE, channels=NAMES).fit(*arrays(range(4)))


def test_a_clean_person_is_answered_as_without_cleaning(decoder):
    rows, notices = predicted(decoder, signal(10))
    assert not notices
    assert set(rows["quality"]) == {"ok"}
    pd.testing.assert_frame_equal(rows, decoder.without_cleaning().predict(raw(signal(10))))


@pytest.mark.parametrize("fault", ["flat", "noisy", "bridged"])
def test_a_faulty_channel_is_rebuilt(personal, fault):
    x = signal(10)
    values = {"flat": 40, "noisy": x[2] + noise(1, 600)[0], "bridged": x[3]}[fault]
    rows, notices = predicted(personal, changed(x, 2, values))
    assert notices == ["rebuilt_channel"]
    assert set(rows["quality"]) == {"repaired"}
    assert (rows["prediction"] == predicted(personal, x)[0]["prediction"]).mean() > 0.9


def test_a_flat_channel_gives_the_result_of_one_that_is_marked(personal):
    marked = raw(signal(10))
    marked.info["bads"] = ["C3"]
    with collected():
        wanted = personal.predict(marked)
    np.testing.assert_allclose(
        predicted(personal, changed(signal(10), C3, 0))[0].p_left, wanted.p_left, atol=1e-4
    )


def test_many_flat_channels_are_rebuilt_only_when_asked(decoder):
    x = changed(signal(10), slice(0, 18, 3), 0)
    assert set(predicted(decoder, x)[0]["quality"]) == {"bad_signal"}
    assert set(predicted(decoder, x, interpolate=True)[0]["quality"]) == {"repaired"}


def test_the_weights_are_those_of_a_ridge_regression():
    x = signal(0)
    covariance, bad = x @ x.T / SAMPLES, np.isin(np.arange(len(NAMES)), [3, 7])
    ridged = covariance + 0.02 * np.diag(covariance.diagonal())
    wanted = np.linalg.solve(ridged[~bad][:, ~bad], covariance[~bad][:, bad]).T
    np.testing.assert_allclose(ChannelModel(covariance, False).weights(bad), wanted, atol=1e-9)


@pytest.mark.parametrize("kind", ["noise", "tone", "scrambled", "large", "small"])
def test_signal_unlike_training_gets_no_answer(personal, kind):
    tone = np.linspace(10, 60, len(NAMES))[:, None] * np.sin(np.arange(SAMPLES) * 0.7) + noise(0, 0.1)
    scrambled = np.random.default_rng(0).permutation(signal(10))
    x = {
        "noise": noise(1),
        "tone": tone,
        "scrambled": scrambled,
        "large": signal(10) * 12,
        "small": signal(10) / 12,
    }
    rows, notices = predicted(personal, x[kind])
    assert notices.count("no_answer") == 1
    assert set(rows["quality"]) == {"unfamiliar"}
    assert set(rows["prediction"]) == {""}
    assert set(rows["p_left"]) == {0.5}


@pytest.mark.parametrize("gain", [0.05, 20])
def test_a_gain_that_alignment_removes_is_answered(decoder, gain):
    rows, notices = predicted(decoder, signal(10) * gain)
    assert not notices
    np.testing.assert_allclose(rows.p_left, predicted(decoder, signal(10))[0].p_left, atol=1e-3)


def test_a_calibration_takes_on_a_gain_and_refuses_noise(decoder):
    loud = decoder.calibrate(raw(signal(10) * 12), labels=False)
    assert set(predicted(loud, signal(10) * 12)[0]["quality"]) == {"ok"}
    assert set(predicted(loud, signal(10))[0]["quality"]) == {"unfamiliar"}
    with pytest.raises(UserError, match="like white noise"):
        decoder.calibrate(raw(noise(1)), labels=False)


def test_a_calibration_names_a_channel_that_it_rebuilds(decoder):
    with collected() as notices:
        decoder.calibrate(raw(changed(signal(10), C3, 0)), labels=False)
    assert [notice.kind for notice in notices] == ["rebuilt_channel"]


def test_unusable_trials_do_not_reach_the_alignment_of_the_others():
    classifier = eegdg.EEGDGClassifier("methods/tangent-space", sfreq=RATE).fit(*arrays(range(4)))
    x = arrays([10])[0]
    rows, _ = predicted(classifier.decoder_, np.concatenate([30 * x[:4], x]))
    assert set(rows["quality"][:4]) == {"unfamiliar"}
    np.testing.assert_allclose(rows.p_left[4:], classifier.predict_proba(x)[:, 0], atol=1e-6)


@pytest.mark.parametrize("which", ["decoder", "personal"])
def test_a_stream_gives_the_rows_of_a_file(which, request):
    decoder, x = request.getfixturevalue(which), signal(10)[:, :4000]
    x[C3, 550:1500], x[C4, 1500:2200], x[:, 2600:3700] = 0, noise(1, 600)[0, :700], noise(2)[:, :1100]
    recording = mne.io.RawArray(x * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose=False)
    with collected():
        wanted, stream = decoder.predict(recording, step=1), decoder.stream(step=1)
        rows = pd.DataFrame([row for chunk in np.array_split(x, 37, 1) for row in stream.push(chunk)])
    assert set(rows["quality"]) >= {"ok", "repaired", "unfamiliar"}
    assert rows[["quality", "prediction"]].to_dict("list") == wanted[["quality", "prediction"]].to_dict(
        "list"
    )
    np.testing.assert_allclose(rows.p_left, wanted.p_left, atol=1e-3)
    assert stream.unanswered == (rows["prediction"] == "").sum()
    assert [notice.kind for notice in stream.notices].count("no_answer") == 1


def test_scikit_learn_answers_everything(unaligned):
    x = noise(1)[:, :1000].reshape(len(NAMES), 5, 200).swapaxes(0, 1)
    with pytest.warns(UserWarning, match="should not be trusted"):
        probabilities = unaligned.predict_proba(x)
    np.testing.assert_allclose(probabilities[:, 0], unaligned.decoder_.without_cleaning().predict(x).p_left)


def test_a_value_with_no_answer_is_nan():
    x, _, people = arrays(range(4))
    regressor = eegdg.EEGDGRegressor(sfreq=RATE).fit(x, x[:, C3].std(1), people)
    rows, _ = predicted(regressor.decoder_, np.array([x[0], noise(1)[:, :200]]))
    assert rows["prediction"].isna().tolist() == [False, True]
    assert rows["quality"].tolist() == ["ok", "unfamiliar"]


@pytest.mark.parametrize("channels", [[C3], [C3, 9, C4]])
def test_few_channels_stay_silent(channels):
    classifier = eegdg.EEGDGClassifier(UNALIGNED, sfreq=RATE).fit(*arrays(range(4), channels))
    rows, notices = predicted(classifier.decoder_, arrays([10], channels)[0])
    assert not notices
    assert set(rows["quality"]) == {"ok"}


def test_a_passing_movement_is_answered_and_a_wrong_gain_is_not_hidden_by_one():
    x, y, people = arrays(range(5), [C3, 9, C4])
    decoder = eegdg.EEGDGClassifier(UNALIGNED, sfreq=RATE).fit(x[:96], y[:96], people[:96]).decoder_
    moved = x[96:].copy()
    moved[..., 100:150] *= 20
    assert set(predicted(decoder, moved)[0]["quality"]) == {"ok"}
    assert set(predicted(decoder, moved / 20)[0]["quality"]) == {"unfamiliar"}


def test_a_recording_that_runs_on_without_the_cap_keeps_its_unit(tmp_path):
    for number in range(3):
        x = signal(number)
        if number == 0:
            x = np.concatenate([x, noise(0, 1e5), noise(1, 1e5)], axis=1)
        raw(x).save(tmp_path / f"S{number}_raw.fif", verbose=False)
    data = {"path": str(tmp_path / "S{subject}_raw.fif"), "events": ["left", "right"], "window": [0, 2]}
    with collected():
        trials = load_trials(load_config([{"data": data}]))
    sizes = np.median(trials.x[:].std(-1).reshape(3, -1), axis=1)
    assert sizes.max() < 2 * sizes.min()


def test_a_level_spectrum_on_a_full_cap_is_not_taken_for_noise(unaligned):
    places = np.arange(len(NAMES))
    muscle = np.exp(-np.abs(places[:, None] - places) / 2) @ noise(3, 2)[:, :2000]
    rows, _ = predicted(unaligned.decoder_, muscle.reshape(len(NAMES), 10, 200).swapaxes(0, 1))
    assert set(rows["quality"]) == {"ok"}


def test_a_reference_electrode_and_a_loud_class_are_no_faults():
    x, y, people = arrays(range(5))
    x[:, 9] = 0
    x[y == "left", 0] *= 20
    classifier = eegdg.EEGDGClassifier(UNALIGNED, sfreq=RATE).fit(x[:96], y[:96], people[:96])
    assert set(predicted(classifier.decoder_, x[96:])[0]["quality"]) == {"ok"}


def test_a_fold_learns_from_its_training_signal_alone_and_leaves_out_the_hopeless():
    x, y, people = arrays(range(5))
    x[3] *= 100
    trials = eegdg.Trials.from_arrays(x, y, sfreq=RATE, subject=people)
    fold = eegdg.Fold(name="fold", train=np.arange(96), test=np.arange(96, 120))
    method = make_method(load_config(["methods/tangent-space"]))
    cleaned = cleaned_fold(method, trials, fold)
    assert np.setdiff1d(fold.train, cleaned.fold.train).tolist() == [3]
    other = replace(trials, x=trials.x.copy(), table=trials.table.assign(y_label=0))
    other.x[96:] = 0
    assert cleaned_fold(method, other, fold).summary == cleaned.summary
    assert cleaned_fold(replace(method, cleans=False), trials, fold).summary is None


def test_a_run_states_the_quality_of_its_recordings(run):
    quality = pd.read_csv(run / "quality.csv", keep_default_na=False)
    assert quality["noisy"].tolist() == ["C4", "", "", "", "", ""]
    assert quality["unfamiliar"].tolist() == [0, 0, 0, 0, 0, 1]
    rows = pd.read_csv(run / "predictions.csv").groupby("subject")["quality"].agg(set)
    assert rows.tolist() == [{"repaired"}, *[{"ok"}] * 4, {"unfamiliar"}]
    results = json.loads((run / "results.json").read_text())
    assert results["coverage"] == pytest.approx(5 / 6)
    assert {"noisy_channel", "unusable_recording"} <= {notice["kind"] for notice in results["notices"]}


def test_inspect_names_a_noisy_channel_and_draws_it(run, tmp_path, capsys):
    pattern = str(run.parent / "S{subject}_raw.fif")
    assert main(["inspect", pattern, "--data.events=[left, right]", "--out", str(tmp_path)]) == 0
    assert "noisy in 1 of 6 recordings: C4 (subject 0" in capsys.readouterr().out.partition("Suspect")[2]
    assert (tmp_path / "quality.svg").exists()


def test_the_command_can_answer_every_trial(run, capsys):
    assert main(["predict", str(run / "decoder"), str(run.parent / "S5_raw.fif"), "--clean=false"]) == 0
    assert capsys.readouterr().out.count(",ok") == TRIALS


def test_papers_do_not_clean():
    papers = [config.name for config in shipped_configs() if config.name.startswith("papers/")]
    assert {load_config([name])["data"]["clean"] for name in papers} == {False}


@pytest.mark.slow
def test_a_comparison_states_coverages_that_differ(personal, tmp_path, capsys):
    x = changed(signal(10), np.s_[:, :2500], noise(1)[:, :2500])
    with collected():
        personal.evaluate(raw(x), out=tmp_path / "some")
        personal.without_cleaning().evaluate(raw(x), out=tmp_path / "all")
    assert main(["compare", str(tmp_path / "some"), str(tmp_path / "all")]) == 0
    assert "different shares of the trials" in " ".join("".join(capsys.readouterr()).split())


@pytest.mark.slow
def test_a_cap_that_lacks_the_correlated_channels_is_not_taken_for_noise(tmp_path):
    rng, names, y = np.random.default_rng(0), ["C3", "C4", "Cz", "FC3", "FC4"], np.arange(24) % 2
    for lab, count in (("a", 5), ("b", 3)):
        for subject in range(2):
            x = rng.normal(0, 10, (24, 5, 400))
            x[:, 3:] = 0.6 * x[:, :2] + 0.5 * x[:, 3:]
            x[np.arange(24), y] *= 0.7
            np.savez(tmp_path / f"{lab}{subject}.npz", X=x[:, :count], y=y, sfreq=100, ch_names=names[:count])
    labs = {lab: {"name": "files", "path": f"{tmp_path}/{lab}{{subject}}.npz"} for lab in "ab"}
    data = {"name": "combined", "datasets": labs, "channels": names, "interpolate": True}
    protocol = {"name": "cross_dataset", "test": "b"}
    with collected():
        result = eegdg.fit("methods/tangent-space", data=data, protocol=protocol, out=tmp_path / "run")
    assert result["coverage"] == 1 and result.metrics["accuracy"] > 0.8
