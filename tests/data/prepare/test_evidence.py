import numpy as np
import pytest
from scipy.signal import lfilter

from eegdg.recording.channels import is_bipolar, names_for, normalise, normalise_all
from eegdg.recording.evidence import eeg_rows
from eegdg.recording.recipe import Recipe

RATE, LENGTH = 128, 128 * 30
RNG, TICKS = np.random.default_rng(0), np.arange(LENGTH)
SITES = ["AF3", "F7", "C3", "Cz", "C4", "O1"]
COMMON = lfilter([1], [1, -0.9], RNG.normal(0, 4, LENGTH))


def brain():
    return COMMON + lfilter([1], [1, -0.9], RNG.normal(0, 2, LENGTH))


PLAINLY_OTHER = {
    "OR_TIME_STAMP_ms": TICKS * 1000 / RATE % 1000,
    "Uhr": TICKS // RATE,
    "Seq": TICKS % 16,
    "EQ_AF3": np.repeat(RNG.integers(0, 5, 30), RATE),
    "EQ_F7": np.full(LENGTH, 4),
    "Akku": np.full(LENGTH, 87),
    "Sync": RNG.random(LENGTH) < 0.002,
    "Belt": 10 * np.sin(TICKS / RATE),
    "Lux": RNG.normal(0, 3000, LENGTH),
    "HEOG": brain(),
}
SUBTLY_OTHER = {
    "C3 filtered": brain(),
    "RSSI": brain() - 70,
    "Hiss": RNG.normal(0, 10, LENGTH),
    "Heart": lfilter([1], [1, -0.9], RNG.normal(0, 4, LENGTH)),
}


def chosen(channels, types=()):
    names = list(channels)
    return [names[row] for row in eeg_rows(names, types, np.array(list(channels.values()), "f4"), RATE)]


def test_beside_named_electrodes_a_channel_needs_evidence():
    eeg = {name: brain() for name in [*SITES, "Left ear"]} | {"Pz": 0 * TICKS, "Oz": TICKS}
    assert chosen(PLAINLY_OTHER | eeg | SUBTLY_OTHER) == list(eeg)


@pytest.mark.parametrize("form", ["CH{}", "EEG {:03}", "E{}", "A{}", "POL C{}"])
def test_a_numbered_cap_keeps_its_dead_channel_and_not_its_codes(form):
    names = [form.format(number) for number in range(1, 13)]
    cap = {name: brain() for name in names} | {names[4]: 0 * TICKS}
    cap |= {names[-2]: TICKS % 256, names[-1]: (TICKS % 700 == 9) * 3}
    assert chosen(cap | {"Cz": 0 * TICKS} | PLAINLY_OTHER) == [*names[:-2], "Cz"]


def test_a_stated_type_counts_unless_every_channel_has_it():
    channels = {"C3": brain(), "C4": brain(), "Spare": 0 * TICKS, "Fp1": brain()}
    assert chosen(channels, ["EEG", "EEG", "EEG", "EOG"]) == ["C3", "C4", "Spare"]
    assert chosen(channels, ["EEG"] * 4) == ["C3", "C4", "Fp1"]
    assert eeg_rows([*channels, "Right AUX"]) == [0, 1, 2, 3]


def test_electrodes_with_names_of_their_own_and_a_gap():
    channels = {"left": brain(), "right": brain(), "Seq": TICKS % 16.0}
    for row in channels.values():
        row[500:3000] = np.nan
    assert chosen(channels) == ["left", "right"]


@pytest.mark.parametrize(
    "name",
    [
        "T3-T5",
        "EEG T7-P7",
        "t3 - p7",
        "T3_T5",
        "T7:P7",
        "T3T5",
        "EEG T3-Ref-EEG T5-Ref",
        "T7.-P7.",
        "T3-T5 EEG",
        "EEGT3-T5",
        "EEG(T3-T5)",
        "T3-LE-T5-LE",
        "T3>T5",
    ],
)
def test_spellings_of_a_pair(name):
    assert is_bipolar(name) and normalise_all([name], "a") == ["T7-P7"]


def test_pairs_that_differ_stay_apart():
    assert not any(map(is_bipolar, ["C3", "EEG C3-Ref", "FCC3h", "CQ_AF3", "23A-23R", "TP10"]))
    assert normalise_all(["T3-T5", "T7-P7", "P7-T7"], "a") == ["T3-T5", "T7-P7", "P7-T7"]
    assert normalise("EEG Fpz-Cz") == "FPZ-CZ"


def test_a_stored_recipe_still_finds_its_pairs():
    stored = Recipe(channels=("F7-T3", "FP1_F7"))
    assert names_for(stored, ["Fp1-F7", "F7-T7", "T3-T5"], "a") == ["FP1_F7", "F7-T3", "T7-P7"]
    assert names_for(stored, ["F7-T7", "F7-T3"], "a") == ["F7-T7", "F7-T3"]


def series(form, count, make=brain):
    return {form.format(number): make() for number in range(1, count + 1)}


@pytest.mark.parametrize("size", [0.02, 400])
def test_a_long_series_beside_named_electrodes_needs_evidence_too(size):
    eeg = {name: brain() for name in SITES[:4]}
    assert chosen(eeg | series("DC{}", 16, lambda: RNG.normal(0, size, LENGTH))) == list(eeg)
    assert len(chosen(eeg | series("E{}", 16))) == 20


def test_the_amplifiers_numbers_mark_the_cap():
    cap, impedances = series("CH{}", 4), series("Imp{}", 4, lambda: 20 + brain() / 30)
    assert chosen(impedances | cap | {"Snore": RNG.normal(0, 10, LENGTH)}) == list(cap)


def test_sensors_and_clocks_that_are_numbered_on_from_the_eeg():
    axes = [*RNG.normal(0, 0.004, (3, LENGTH)), *RNG.normal(0, 0.3, (3, LENGTH))]
    for rest in ([*axes, 0 * TICKS + 87, TICKS, 0 * TICKS + 1], [TICKS // 10 / 25]):
        rows = [*(brain() for _ in range(8)), *rest]
        assert chosen({f"CH{i + 1}": row for i, row in enumerate(rows)}) == list(series("CH{}", 8))


def test_electrodes_whose_names_resemble_another_type():
    for names in (["ExG 1", "ExG 2"], ["Temporal L", "Frontal L"], ["C3", "C4", "C3'", "C4'"]):
        assert chosen({name: brain() for name in names}) == names
    for cap in (["C3", "C4"], ["CH1", "CH2"]):
        assert chosen({name: brain() for name in [*cap, "EXG1"]}) == cap
