import pickle

import numpy as np
import pytest
import torch
from decoder.pretend_gpu import DEVICE, PretendGpu
from decoder.study import p
from decoder.tiny import X, decoder, trials

from eegdg import Decoder, EEGDGClassifier, UserError
from eegdg.cli.main import main
from eegdg.decoder.calibration import calibrate

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Too few")


@pytest.mark.parametrize("adapt", [[], ["running_alignment", "adabn", "tent", "mirror_average"]], ids=len)
def test_a_network_and_its_adapters_score_on_the_device_and_alignment_keeps_its_float64(adapt):
    at_home = decoder()
    expected = p(at_home.predict(X[:3], adapt=adapt))
    with PretendGpu() as gpu:
        moved = at_home.to(DEVICE)
        gpu.ran.clear()
        found = p(moved.predict(X[:3], adapt=adapt))
    assert (moved.device, at_home.device.type) == (DEVICE, "cpu") and len(gpu.ran) > 5
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_moved_decoder_embeds_saves_and_pickles(tmp_path):
    at_home = decoder()
    with PretendGpu():
        moved = at_home.to(DEVICE)
        features, pickled = moved.embed(X), pickle.dumps(moved)
        moved.save(tmp_path)
        assert Decoder.load(tmp_path, device=DEVICE).device == DEVICE
    np.testing.assert_allclose(features, at_home.embed(X), atol=1e-5)
    for copy in (Decoder.load(tmp_path), pickle.loads(pickled)):
        assert np.array_equal(p(copy.predict(X)), p(at_home.predict(X)))


def test_fine_tuning_runs_on_the_device():
    def tuning(trained):
        return calibrate(trained, trials(), labels=True, step=None, epochs=2, lr=0.01)

    expected = tuning(decoder()).calibration["tuning"]
    with PretendGpu() as gpu:
        found = tuning(decoder().to(DEVICE))
    assert found.device == DEVICE and "convolution_backward" in gpu.ran
    assert found.calibration["tuning"]["after"] == pytest.approx(expected["after"], abs=1e-3)


def test_what_needs_float64_or_eigh_stays_on_the_cpu():
    classical = EEGDGClassifier("methods/tangent-space").fit(X, np.arange(24) % 2).decoder_
    spd = decoder("spdnet")
    with PretendGpu():
        with pytest.warns(UserWarning, match="'spdnet' scores on the CPU"):
            moved = classical.to(DEVICE), spd.to(DEVICE)
        found = [p(each.predict(X)) for each in moved]
    assert [each.device.type for each in moved] == ["cpu", "cpu"]
    np.testing.assert_allclose(found, [p(each.predict(X)) for each in (classical, spd)], atol=1e-6)


@pytest.mark.parametrize("device", ["cuda:99", "graphics", "meta"])
def test_a_device_that_is_not_there_is_refused(device, tmp_path, capsys):
    decoder().save(tmp_path / "decoder")
    with pytest.raises(UserError, match=f"'{device}' cannot be used"):
        Decoder.load(tmp_path / "decoder", device=device)
    for command in ("predict", "calibrate"):
        assert (
            main([command, f"{tmp_path}/decoder", "x.edf", f"--out={tmp_path}/x", f"--device={device}"]) == 2
        )
        assert "cannot be used" in capsys.readouterr().err


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="There is no CUDA device.")
def test_a_gpu_gives_the_cpus_probabilities():
    moved = decoder().to("cuda")
    assert moved.device.type == "cuda"
    np.testing.assert_allclose(p(moved.predict(X)), p(decoder().predict(X)), atol=1e-2)
