import pytest

from eegdg import UserError
from eegdg.core.notices import collected
from eegdg.live.description import describe

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def header(channels, rate=250, count=None, kind="float32"):
    fields = ("".join(f"<{key}>{value}</{key}>" for key, value in one.items()) for one in channels)
    return (
        f"<info><name>amp</name><channel_count>{count or len(channels)}</channel_count>"
        f"<channel_format>{kind}</channel_format><nominal_srate>{rate}</nominal_srate>"
        f"<desc><channels>{''.join(f'<channel>{one}</channel>' for one in fields)}</channels></desc></info>"
    )


def test_each_channel_has_its_own_unit_in_any_spelling():
    units = {"C3": "microvolts", "Cz": "0", "C4": "mV", "Pz": "", "AccX": "g"}
    found = describe(header([{"label": name, "unit": unit} for name, unit in units.items()]))
    assert (found.channels, found.sfreq, found.microvolts[:4]) == (tuple(units), 250, (1, 1e6, 1e3, 1))


def test_what_is_missing_is_named_and_the_advice_works():
    bare = header([], rate=0, count=2)
    with pytest.raises(UserError, match=r"names of its 2 channels or its sampling rate.*--channels.*--sfreq"):
        describe(bare)
    with collected() as notices:
        assert describe(bare, channels=["C3", "C4"], sfreq=100).microvolts == (1, 1)
    assert [notice.kind for notice in notices] == ["no_unit"]
    assert describe(bare, channels=["C3", "C4"], sfreq=100, unit="V").microvolts == (1e6, 1e6)


@pytest.mark.parametrize(
    ("xml", "options", "message"),
    [
        (header([{"label": "C3", "unit": "counts"}]), {}, "counts, which is no voltage"),
        (header([{"label": "marker"}], kind="string"), {}, "give it as --markers"),
        (header([{"label": "C3"}]), {"channels": ["C3", "C4"]}, "gives 2 names"),
    ],
)
def test_a_stream_that_cannot_be_read_is_refused(xml, options, message):
    with pytest.raises(UserError, match=message):
        describe(xml, **options)
