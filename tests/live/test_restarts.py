import pytest

from eegdg import UserError
from eegdg.live.restarts import check_corrections


def header(sfreq=250, unit="uV", channels="C3"):
    channel = f"<channel><label>{channels}</label><unit>{unit}</unit></channel>"
    fields = f"<channel_count>1</channel_count><nominal_srate>{sfreq}</nominal_srate>"
    return f"<info>{fields}<desc><channels>{channel}</channels></desc></info>"


@pytest.mark.parametrize(("flag", "new"), [("sfreq", 500), ("unit", "V"), ("channels", "C4")])
def test_a_flag_does_not_overrule_what_a_sender_changes_at_a_restart(flag, new):
    flags = {"sfreq": 125, "unit": "mV", "channels": ["Cz"]}
    check_corrections("amp", header(), header(), flags)
    check_corrections("amp", header(), header(**{flag: new}), flags | {flag: None})
    with pytest.raises(UserError, match=f"--{flag} may no longer be right"):
        check_corrections("amp", header(), header(**{flag: new}), flags)
