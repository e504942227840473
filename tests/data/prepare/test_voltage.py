import numpy as np
import pytest

from eegdg import UserError
from eegdg.recording.recording import Recording, make_cues
from eegdg.recording.voltage import in_unit, microvolts, parse_unit, stated_unit


@pytest.mark.parametrize(
    ("size", "spellings"),
    [
        (1, ["uV", "µV", "μV", "Âµv", "muV", "Micro-Volts", "[uV]", "1e-6 V", "10^-6V", "10⁻⁶ V", "V*1e-6"]),
        (0.1, ["0.1 uV", "0,1µV", "100nV", "uV/10", ".1 uV/bit", "1x10^-7 V", "0.1 microvolts per count"]),
        (1e3, ["mV", "millivolt", "10**-3 V"]),
        (None, ["", "counts", "uV^2", "uV/Hz", "0 uV", "uV/0", "1e999 V", "0.1", "m/s"]),
    ],
)
def test_spellings_of_a_unit(size, spellings):
    assert [microvolts(text) for text in spellings] == [size] * len(spellings)


@pytest.mark.parametrize(
    ("unit", "gain", "now", "formerly"),
    [
        ("microvolts", "0.100000", "0.1 uV", "uV"),
        ("mV", "1e-3", "uV", "mV"),
        ("counts", "0.5 mV", "500 uV", None),
        ("counts", "1", None, None),
        ("", "0.25", "0.25 uV", None),
        ("0", "", "V", None),
        ("-6", "n/a", "uV", None),
    ],
)
def test_gains_and_powers_of_ten_apply_from_the_third_revision(unit, gain, now, formerly):
    assert (stated_unit(unit, gain), stated_unit(unit, gain, revision=2)) == (now, formerly)


def test_a_user_may_give_a_number_of_microvolts():
    assert [parse_unit(given, "x") for given in (0.02235, "1e3", "volts")] == ["0.02235 uV", "mV", "V"]
    for given in (0, -6, "", "ohm"):
        with pytest.raises(UserError, match=r"such as 0\.1"):
            parse_unit(given, "data.unit")


@pytest.mark.parametrize(("unit", "factor"), [("uV", 0.1), ("V", 1), ("0.5 uV", 1)])
def test_a_gain_applies_where_the_file_omits_it(unit, factor):
    signal = np.random.default_rng(0).normal(0, 100, (2, 500)).astype(np.float32)
    recording = Recording("a", signal, ("C3", "C4"), 100, make_cues([]), unit=unit)
    np.testing.assert_allclose(in_unit(recording, "0.1 uV").signal, signal * factor)
