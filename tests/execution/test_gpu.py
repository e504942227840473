import numpy as np
import pytest
import torch
from execution.small import SMALL
from methods.one_fold import TINY, first_fold, names, planned

import eegdg

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")]
GPU = {"trainer": {"accelerator": "gpu"}}


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_every_method_trains_on_a_gpu(precision):
    for method in names("methods"):
        p = first_fold(planned(TINY, GPU, method, **{"trainer.precision": precision}))[2]
        assert np.allclose(p.sum(1), 1), method


@pytest.mark.parametrize("name", ["eegnet", "shallow", "deep", "spdnet"])
def test_a_model_gives_its_cpu_outputs(name, monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    model = eegdg.create("models", name, n_channels=8, n_times=500, n_classes=2, sfreq=100).eval()
    x = torch.randn(16, 8, 500)
    expected = model(x).logits
    torch.testing.assert_close(model.cuda()(x.cuda()).logits.cpu(), expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("layout", [{"jobs": 2}, {"trainer": {"devices": 2}}])
def test_a_run_finishes_on_two_gpus(layout, tmp_path):
    if torch.cuda.device_count() < 2:
        pytest.skip("there is one GPU")
    assert eegdg.fit(SMALL, GPU, "methods/coral", layout, out=tmp_path).complete
