"""`eegdg live` refuses flags that cannot work before it looks for a stream."""

import pytest

from eegdg.cli.main import main
from eegdg.live import lsl


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--calibrate 20", "--calibrate needs --markers"),
        ("--markers cues --calibrate 1", "--calibrate cannot be 1"),
        ("--markers cues --save own", "--save needs --calibrate"),
        ("--markers cues --calibrate 20 --save decoder/own", "would change the decoder"),
        ("--markers cues --calibrate 20 --save own --out own/live.csv", "lies in --save"),
        ("--out earlier.csv", "a live session cannot be repeated"),
    ],
)
def test_the_error_names_the_flag_and_nothing_is_written(flags, reason, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(lsl, "library", lambda: pytest.fail("liblsl may load only in a private network"))
    monkeypatch.chdir(tmp_path)
    (earlier := tmp_path / "earlier.csv").write_text("onset\n")
    assert main(f"live decoder --stream amp {flags}".split()) == 2
    assert reason in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [earlier] and earlier.read_text() == "onset\n"
