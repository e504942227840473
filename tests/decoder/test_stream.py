import gc
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from decoder.study import CHANNELS, fit_study, p, recording

from eegdg import Decoder, UserError

pytestmark = pytest.mark.filterwarnings("ignore:The decoder is not calibrated")
RAW = recording(5, 2, labels=np.arange(4) % 2)
SIGNAL = RAW.get_data() * 1e6


@pytest.fixture(scope="module", params=["general", "personal"])
def decoder(request, causal_run):
    decoder = Decoder.load(causal_run / "decoder")
    return decoder if request.param == "general" else decoder.calibrate(recording(5, 1), labels=False)


def streamed(decoder, signal, size, channels=CHANNELS, **options):
    stream = decoder.stream(channels, 128, step=0.5, **options)
    chunks = [signal[:, start : start + size] for start in range(0, signal.shape[1], size)]
    return pd.DataFrame([row for chunk in chunks for row in stream.push(chunk)])


@pytest.mark.parametrize("adapt", [None, ["adabn", "tent"]])
@pytest.mark.slow
def test_any_chunks_give_the_offline_predictions(decoder, adapt):
    offline, whole = (
        decoder.predict(RAW, step=0.5, adapt=adapt),
        streamed(decoder, SIGNAL, 10**6, adapt=adapt),
    )
    assert list(whole["onset"]) == list(offline["onset"])
    np.testing.assert_allclose(p(whole), p(offline), atol=1e-4)
    for size in (3, 100):
        pd.testing.assert_frame_equal(streamed(decoder, SIGNAL, size, adapt=adapt), whole, check_exact=True)


def test_channels_go_by_name_and_volts_are_noticed(decoder):
    other = streamed(decoder, SIGNAL[::-1] * 1e-6, 64, [name.lower() for name in CHANNELS[::-1]], unit="V")
    np.testing.assert_allclose(p(other), p(streamed(decoder, SIGNAL, 64)), atol=1e-4)
    if decoder.info["calibration"]:
        with pytest.raises(UserError, match="add --unit=V"):
            streamed(decoder, SIGNAL * 1e-6, 64)
    else:  # the running alignment takes the unit away
        with pytest.warns(UserWarning, match="implausible amplitude"):
            np.testing.assert_allclose(p(streamed(decoder, SIGNAL * 1e-6, 64)), p(other), atol=1e-3)


def test_nan_does_not_poison_later_output(decoder):
    broken = SIGNAL.copy()
    broken[2, 640:650] = np.nan
    clean, found = (streamed(decoder, signal, 32).set_index("onset") for signal in (SIGNAL, broken))
    assert sorted(set(clean.index) - set(found.index)) == [3.5, 4, 4.5, 5] and np.isfinite(p(found)).all()
    np.testing.assert_allclose(p(found.loc[15:]), p(clean.loc[15:]), atol=0.1)


@pytest.mark.slow
def test_memory_stays_flat(decoder):
    stream, sizes = decoder.stream(CHANNELS, 128, step=5), []
    for _ in range(2):  # until the monitor's past is full
        stream.push(SIGNAL)
    tracemalloc.start()
    for _ in range(4):
        stream.push(SIGNAL)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[1] < SIGNAL.nbytes / 4


def test_a_zero_phase_decoder_streams_as_it_reads_files_and_with_no_warning(run):
    personal = Decoder.load(run / "decoder").calibrate(recording(5, 1), labels=False)
    with warnings.catch_warnings(action="error"):
        found = streamed(personal, SIGNAL, 64)
    assert np.abs(p(found) - p(personal.predict(RAW, step=0.5))).mean() < 0.02
    pd.testing.assert_frame_equal(streamed(personal, SIGNAL, 1000), found, check_exact=True)


@pytest.mark.slow
def test_a_model_that_reads_whole_sessions_cannot_stream(study, tmp_path):
    fit_study(study, tmp_path, "methods/tsmnet", **{"trainer.max_epochs": 1})
    with pytest.raises(UserError, match="cannot stream"):
        Decoder.load(tmp_path / "folds/fold1-seed0/decoder").stream()


def test_a_stream_tells_of_a_dead_channel_and_of_a_signal_unlike_the_calibration(causal_run):
    personal = Decoder.load(causal_run / "decoder").calibrate(recording(5, 1), labels=False)
    dead = np.vstack([np.zeros_like(SIGNAL[:1]), SIGNAL])  # the first row is not read
    clean, dead[3, 1280:] = dead.copy(), 0
    too_large = ["reference_mismatch", "no_answer"]
    for signal, expected in [(clean, []), (dead, ["dead_channel"]), (20 * clean, too_large)]:
        stream = personal.stream(["AUX", *CHANNELS], 128, step=1)
        with warnings.catch_warnings(record=True, action="always") as heard:
            stream.push(signal)
        assert [each.message.args[0] for each in heard] == stream.notices
        assert [notice.kind for notice in stream.notices] == expected
    assert (stream.window, stream.step) == (2, 1)
