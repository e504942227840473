"""A decoder gives what its score says, or refuses; and it names nobody."""

import json
import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from decoder.study import p

import eegdg
from eegdg import Decoder, UserError
from eegdg.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning:eegdg")]
CHANNELS = ["F3", "F4", "C3", "C4"]
PEOPLE = ["Erika", "Jansen", "Bloggs", "Malli"]


def raw(seed, state):
    """Each person has gains of their own, and the task lowers one channel."""
    gains = np.random.default_rng(seed).lognormal(0, 0.8, (4, 1))
    x = np.random.default_rng([seed, len(state), ord(state[0])]).normal(0, 1e-5, (4, 6000)) * gains
    x[2] *= 0.7 if state == "task" else 1
    return mne.io.RawArray(x, mne.create_info(CHANNELS, 100, "eeg"), verbose="error")


def saved(folder, name, seed, state):
    folder.mkdir(parents=True, exist_ok=True)
    raw(seed, state).save(path := folder / f"{name}_raw.fif", verbose="error")
    return str(path)


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """A run on four people with a file for each state, and calibration trials in its folds."""
    folder = tmp_path_factory.mktemp("study") / "epilepsy_ward"
    for seed, name in enumerate(PEOPLE):
        for state in ("rest", "task"):
            saved(folder, f"{name}_{state}", seed, state)
    data = {"path": f"{folder}/{{subject}}_{{label}}_raw.fif", "sliding": [2, 2]}
    out = folder.parent / "run"
    protocol = {"test": PEOPLE[:2]}
    eegdg.fit("tasks/diagnosis", "methods/spectral", data=data, protocol=protocol, final=True, out=out)
    return out


@pytest.fixture(scope="module")
def decoder(ward):
    return Decoder.load(ward / "decoder")


def test_one_state_is_not_aligned_alone(decoder, tmp_path):
    rest, task = raw(10, "rest"), raw(10, "task")
    named_alike = [saved(tmp_path / day, "Ann_rest", 9, state) for day, state in (("a", "rest"), ("b", "r"))]
    for call in (decoder.predict, decoder.embed, decoder.calibrate):
        with pytest.raises(UserError, match=r"only 1 of the 2 recordings needed.*--align_anyway"):
            call(rest)
    with pytest.raises(UserError, match="only the class rest"):
        decoder.predict(named_alike)
    with pytest.raises(UserError, match="Calibrate it on every class first"):
        decoder.stream()
    assert len(decoder.predict(rest, align_anyway=True)) == 30
    together = decoder.predict([rest, task])
    assert (together["prediction"] == np.repeat(["rest", "task"], 30)).mean() > 0.9
    np.testing.assert_allclose(p(decoder.calibrate([rest, task]).predict(task)), p(together[30:]), atol=1e-4)


def test_people_are_told_apart_by_their_files_names_or_refused(decoder, tmp_path):
    pairs = [(name, seed, state) for name, seed in (("Ann", 9), ("Bob", 10)) for state in ("rest", "task")]
    named = [saved(tmp_path / "new", f"{name}_{state}", seed, state) for name, seed, state in pairs]
    table = decoder.predict(named)
    assert list(table["subject"].unique()) == ["Ann", "Bob"]
    assert np.array_equal(p(table), np.concatenate([p(decoder.predict(named[at : at + 2])) for at in (0, 2)]))
    with pytest.raises(UserError, match="Calibration takes one person"):
        decoder.calibrate(named)
    nameless = [saved(tmp_path / "new", f"file{at}", *pair[1:]) for at, pair in enumerate(pairs)]
    assert np.array_equal(p(decoder.predict(nameless[:2])), p(table[:60]))
    with pytest.raises(UserError, match=r"differ as those of several people.*--subject=new"):
        decoder.predict(nameless)
    assert set(decoder.predict(nameless, subject="new")["subject"]) == {"new"}


def test_another_unit_is_refused_with_the_flag_that_gives_the_same_answers(tmp_path, capsys):
    x, y = np.random.default_rng(0).normal(0, 10, (40, 4, 100)), np.array(["a", "b"] * 20)
    x[y == "a"] *= 1.2
    options = {"sfreq": 100, "channels": CHANNELS, "overrides": {"preprocess.align": False}}
    classifier = eegdg.EEGDGClassifier("methods/tangent-space", **options).fit(x, y)
    decoder, expected = classifier.decoder_, classifier.predict_proba(x)
    with pytest.raises(UserError, match="Give it in the unit that `fit` got"):
        classifier.predict(x * 1e-6)
    with pytest.raises(UserError, match="unit='mV'"):
        decoder.predict(x * 1e-3)
    np.testing.assert_allclose(p(decoder.predict(x * 1e-3, unit="mV")), expected, atol=1e-4)
    decoder.save(tmp_path / "decoder")
    np.savez(tmp_path / "new.npz", X=x * 1e-6, y=y, sfreq=100, ch_names=CHANNELS)
    command = ["predict", f"{tmp_path}/decoder", f"{tmp_path}/new.npz", f"--out={tmp_path}/p.csv"]
    assert main(command) == 2 and "add --unit=V " in capsys.readouterr().err
    assert main([*command, "--unit=V"]) == 0
    np.testing.assert_allclose(p(pd.read_csv(tmp_path / "p.csv")), expected, atol=1e-4)
    with pytest.warns(UserWarning, match="filters nothing"):
        stream = decoder.stream(step=1, unit="V")
    assert stream.push(np.hstack(x[:3])) == []  # the electrodes may be settling
    with pytest.raises(UserError, match="unit='uV'"):
        stream.push(np.hstack(x[3:8]))


def test_no_decoder_holds_a_name_or_a_folder(ward, decoder, tmp_path):
    files = [saved(tmp_path, f"Nordmann_{state}", 9, state) for state in ("rest", "task")]
    decoders = [
        decoder,
        decoder.calibrate(files, labels=False),
        *map(Decoder.load, ward.glob("folds/*/decoder")),
    ]
    stored = b"".join(path.read_bytes() for path in ward.rglob("decoder/*"))
    stored += b"".join(pickle.dumps(each) + json.dumps(each.info).encode() for each in decoders)
    assert [
        word for word in (*PEOPLE, "Nordmann", "epilepsy", str(ward.parent)) if word.encode() in stored
    ] == []
    assert len(set(decoder.info["trained_on"]["files"])) == 4


def test_pseudonyms_do_not_depend_on_the_names():
    x, y = np.random.default_rng(0).normal(0, 10, (40, 4, 100)), np.arange(40) % 2

    def pseudonyms(x, names):
        classifier = eegdg.EEGDGClassifier("methods/tangent-space").fit(x, y, np.repeat(names, 20))
        return classifier.decoder_.info["trained_on"]["arrays"]

    assert pseudonyms(x, PEOPLE[:2]) == pseudonyms(x, PEOPLE[2:])
    assert set(pseudonyms(x, PEOPLE[:2])).isdisjoint(pseudonyms(x[..., ::-1], PEOPLE[:2]))


def test_saving_replaces_a_decoder_only_until_it_is_edited(decoder, ward, tmp_path):
    other = Decoder.load(next(ward.glob("folds/*/decoder")))
    other.save(tmp_path / "mine")
    decoder.save(tmp_path / "mine")
    description = tmp_path / "mine" / "decoder.json"
    description.write_text(edited := description.read_text().replace('"rest"', '"calm"'))
    with pytest.raises(UserError, match="may hold changes of yours"):
        other.save(tmp_path / "mine")
    assert description.read_text() == edited
