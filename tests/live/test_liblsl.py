"""The commands against real liblsl, which may run only where it reaches no network: scripts/private-lsl."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from decoder.study import CHANNELS, p, recording

from eegdg import Decoder, UserError
from eegdg.cli.main import main
from eegdg.live import loop, lsl

ROOT = Path(__file__).parents[2]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(find_spec("mne_lsl") is None, reason="the extra `live` is not installed"),
    pytest.mark.filterwarnings("ignore:The decoder is not calibrated"),
]


def is_private():
    config = Path(os.environ.get("LSLAPICFG", ""))
    return (
        [name for _, name in socket.if_nameindex()] == ["lo"]
        and config.is_file()
        and "ResolveScope = machine" in config.read_text()
    )


def test_all_of_these_in_a_private_network(causal_run):
    if "EEGDG_TEST_DECODER" in os.environ:
        pytest.skip("this is that run")
    command = [ROOT / "scripts" / "private-lsl", sys.executable, "-m", "pytest", "-q", __file__]
    environment = os.environ | {"EEGDG_TEST_DECODER": str(causal_run / "decoder")}
    done = subprocess.run(
        [*command, "-k", "TestInside"], env=environment, capture_output=True, text=True, timeout=400
    )
    if done.returncode == 77:
        pytest.skip(done.stderr.strip())
    if "skipped" in done.stdout and not done.returncode:
        pytest.skip("a new network namespace has interfaces besides loopback here")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def folder(request):
    return os.environ.get("EEGDG_TEST_DECODER") or str(request.getfixturevalue("causal_run") / "decoder")


@pytest.fixture
def file(tmp_path):
    recording(5, 2, labels=np.arange(6) % 2).save(tmp_path / "new_raw.fif", verbose="error")
    return str(tmp_path / "new_raw.fif")


@pytest.fixture
def beside():
    """Runs a command in a thread."""
    with ThreadPoolExecutor() as pool:
        yield lambda words: pool.submit(main, words)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def lines(path):
    return len(path.read_text().splitlines()) if path.exists() else 0


@pytest.mark.skipif(not is_private(), reason="test_all_of_these_in_a_private_network runs it")
class TestInside:
    def test_a_replayed_file_gives_what_a_stream_gives(self, folder, file, tmp_path, beside):
        out, signal = tmp_path / "live.csv", recording(5, 2, labels=np.arange(6) % 2).get_data()
        live = beside(f"live {folder} --stream amp --outlet p --seconds 20 --wait 60 --out {out}".split())
        listener = lsl.Receiver(lsl.find("p", "", 60, threading.Event()))
        assert listener.reconnected() and "<label>right</label>" in listener.header
        replay, published = beside(f"replay {file} --stream amp --speed 20".split()), []
        while not live.done():
            published += list(zip(*listener.pull(0.05), strict=True))
        listener.close()
        assert live.result() == replay.result() == 0
        expected = pd.DataFrame(Decoder.load(folder).stream(CHANNELS, 128).push(signal[:, : 20 * 128] * 1e6))
        found = pd.read_csv(out)
        assert list(found["onset"]) == list(expected["onset"])
        np.testing.assert_allclose(p(found), p(expected), atol=1e-5)
        np.testing.assert_allclose([values for values, _ in published], p(found), atol=1e-6)
        np.testing.assert_allclose([stamp for _, stamp in published], found["time"], rtol=0, atol=1e-5)

    def test_commands_are_logged_published_and_as_evaluated(self, folder, file, tmp_path, beside, capsys):
        out, flags = tmp_path / "live.csv", "--threshold 0.6 --dwell 0.5"
        live = beside(f"live {folder} --stream hat --seconds 20 --wait 60 --out {out} {flags}".split())
        listener = lsl.Receiver(lsl.find("hat-eegdg-commands", "", 60, threading.Event()))
        assert listener.reconnected()
        replay, sent = beside(f"replay {file} --stream hat --speed 20".split()), []
        while not live.done():
            sent += [command for [command] in listener.pull(0.05)[0]]
        listener.close()
        assert live.result() == replay.result() == 0 and "In use, its method" in capsys.readouterr().err
        assert main(f"evaluate {folder} {file} --as_live --out {tmp_path}/scored {flags}".split()) == 0
        logged, scored = pd.read_csv(out)["command"], pd.read_csv(tmp_path / "scored/predictions.csv")
        assert list(logged) == list(scored["command"][: len(logged)])
        changes = list(logged[logged != logged.shift(fill_value="none")])
        assert len(changes) > 1 and sent[: len(changes)] == changes

    def test_it_calibrates_and_predicts_at_markers(self, folder, file, tmp_path, beside, capsys):
        out, own = tmp_path / "live.csv", tmp_path / "own"
        replay = beside(f"replay {file} --stream cap --markers cues --speed 20".split())
        seconds = recording(5, 2, labels=np.arange(6) % 2).times[-1]
        flags = f"--stream cap --markers cues --calibrate 3 --save {own} --seconds {seconds} --out {out}"
        assert main(f"live {folder} {flags}".split()) == replay.result() == 0
        found, expected = pd.read_csv(out), Decoder.load(own).predict(file)[3:]
        assert list(found["label"]) == list(expected["label"]) and list(found["event"]) == ["T2", "T1", "T2"]
        np.testing.assert_allclose(p(found), p(expected), atol=1e-4)
        assert "Fitted the alignment reference on 3 trials" in capsys.readouterr().err

    def test_a_wrong_name_lists_the_streams_and_a_bare_stream_says_what_it_lacks(
        self, folder, tmp_path, capsys
    ):
        library = lsl.library()
        bare = library.StreamOutlet(library.StreamInfo("bare", "EEG", 7, 128, "float32", "id"))
        assert main(f"live {folder} --stream bear --wait 0.1 --out {tmp_path}/a.csv".split()) == 2
        assert "bare (EEG, 7 channels at 128 Hz)" in capsys.readouterr().err
        assert main(f"live {folder} --stream bare".split()) == 2
        assert "does not state the names of its 7 channels" in capsys.readouterr().err
        assert not (tmp_path / "a.csv").exists() and bare.name == "bare"

    def test_markers_are_read_at_once_however_many_wait(self):
        outlet, names = lsl.outlet("many", "Markers", ["event"], 0, "string"), [f"m{n}" for n in range(3000)]
        wiring = loop.Wiring("amp", "p", "many", None, None, 60, {})
        with closing(lsl.Receiver(lsl.find("many", "", 60, threading.Event()))) as markers:
            inputs = loop._Inputs(None, markers, None, wiring, print)
            assert inputs._new_markers(0) == [] and len(names) > 2 * lsl.PULLED
            outlet.push_chunk([[name] for name in names])
            until(lambda: markers.backlog == len(names))
            assert [name for _, name in inputs._new_markers(0)] == names

    def test_twins_are_refused_at_the_start_and_never_take_each_others_place(self):
        first = lsl.outlet("twin", "EEG", CHANNELS, 128, "float32")
        with closing(lsl.Receiver(lsl.find("twin", "", 60, threading.Event()))) as receiver:
            receiver.reconnected()
            second = lsl.outlet("twin", "EEG", CHANNELS, 128, "float32")
            with pytest.raises(UserError, match="2 streams are named twin"):
                lsl.find(second.name, "", 60, threading.Event())
            until(lambda: receiver._twins)
            del first
            with pytest.raises(UserError, match="2 streams are named twin"):
                until(lambda: len(receiver.pull()[1]) or receiver.reconnected())

    def test_markers_in_windows_1252_are_read_and_are_back_as_soon_as_the_signal(self):
        def start():
            cues = lsl.outlet("again-cues", "Markers", ["event"], 0, "string")
            return lsl.outlet("again", "EEG", CHANNELS, 128, "float32"), cues

        amplifier, cues = start()
        found = {info.name: info for info in lsl._liblsl().senders(1)}
        markers, eeg = lsl.Receiver(found["again-cues"]), lsl.Receiver(found["again"], last=True)
        with closing(markers), closing(eeg):
            assert markers.reconnected() and eeg.reconnected()
            del amplifier, cues
            amplifier, cues = start()
            assert amplifier.wait_for_consumers(60)
            for stamp, text in enumerate(["left", "Füße", "right"], 1):
                sample = (ctypes.c_char_p * 1)(text.encode("cp1252"))
                lsl._liblsl().lib.lsl_push_sample_strt(cues._obj, sample, ctypes.c_double(stamp))
            until(markers.reconnected)
            until(lambda: markers.backlog == 3, 5)
            texts, stamps = markers.pull()
            assert texts.ravel().tolist() == ["left", "Füße", "right"] and stamps.tolist() == [1, 2, 3]

    def test_it_survives_a_loss_a_stall_and_a_restart_and_ctrl_c_leaves_a_whole_file(self, folder, tmp_path):
        out, log, values = tmp_path / "live.csv", tmp_path / "log", recording(5, 2).get_data().T * 1e6
        words = f"-m eegdg live {folder} --stream shaky --step 1 --wait 60 --out {out}".split()
        outlet, start = (
            lsl.outlet("shaky", "EEG", CHANNELS, 128, "float32", "uV"),
            lsl.library().local_clock(),
        )

        def send(first, stop, rows):
            assert outlet.wait_for_consumers(60)
            at = np.arange(round(first * 128), round(stop * 128))
            outlet.push_chunk(values[at], start + at / 128)
            until(lambda: lines(out) == rows + 1)

        with log.open("w") as file:
            process = subprocess.Popen([sys.executable, *words], stdout=file, stderr=file)
        try:
            send(0, 3.5, 2)
            send(3.75, 6, 3)
            until(lambda: "is silent" in log.read_text())
            send(6, 7, 4)
            del outlet
            outlet = lsl.outlet("shaky", "EEG", CHANNELS, 128, "float32", "uV")
            send(7, 10, 6)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
        found, text = pd.read_csv(out), log.read_text()
        assert list(found["onset"]) == [0, 1, 3.75, 4.75, 7, 8] and found.notna().all().all()
        assert "6 predictions in 10.0 s of signal. Gaps: 2." in text and "7 channels good" in text
