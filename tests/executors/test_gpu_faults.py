"""Faults that only a GPU would show, provoked on a CPU."""

import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

import eegdg
from eegdg import Needs, View
from eegdg.method.settings.batch import Batching
from eegdg.method.settings.devices import count_gpus, place
from eegdg.training.batches import TrainLoader

BACKENDS = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)


def test_a_gpu_whose_driver_is_too_old_is_not_chosen(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert place({}, 0, 1, count_gpus())["accelerator"] == "cpu"
    with pytest.raises(eegdg.UserError, match="PyTorch sees 0"):
        place({"accelerator": "gpu"}, 0, 1, count_gpus())


def test_weights_can_be_averaged_when_the_trials_are_kept_on_a_device():
    ids = torch.arange(32) % 2
    trials = View(x=torch.randn(32, 4, 50), y=ids, domain=ids, subject=ids)
    loader = TrainLoader(trials, None, Batching(8), Needs(), 0)
    loader.train = loader.train.to("meta")
    assert [batch.main.x.device.type for batch in loader.plain()] == ["meta"] * 4


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("eegnet", {"variant": variant}) for variant in ("stock", "ensemble", "covmix", "knife")),
        ("shallow", {"filters": 6}),
        ("deep", {"filters": 3}),
    ],
)
def test_sync_batchnorm_reaches_every_norm(name, options):
    """A hook would itself make the fast path call the norm, so the calls are counted without one."""
    model = eegdg.create("models", name, n_channels=4, n_times=200, n_classes=2, **options)
    model = nn.SyncBatchNorm.convert_sync_batchnorm(model)
    norms, called = [each for each in model.modules() if isinstance(each, nn.SyncBatchNorm)], []
    for norm in norms:
        norm.forward = lambda x, norm=norm: called.append(norm) or nn.SyncBatchNorm.forward(norm, x)
    model(torch.randn(16, 4, 200))
    assert norms and called == norms


class Products(TorchDispatchMode):
    """Records the precision that each matrix product is allowed."""

    def __init__(self):
        super().__init__()
        self.allowed = set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.overloadpacket in (torch.ops.aten.mm, torch.ops.aten.bmm):
            self.allowed |= {backend.fp32_precision for backend in BACKENDS}
        return operator(*args, **kwargs or {})


@pytest.fixture
def settings():
    """Give a function that reads torch's settings of precision, and put them back afterwards."""
    before = [backend.fp32_precision for backend in BACKENDS]
    yield lambda: [backend.fp32_precision for backend in BACKENDS]
    torch.set_float32_matmul_precision("highest")
    for backend, precision in zip(BACKENDS, before, strict=True):
        backend.fp32_precision = precision


@pytest.mark.parametrize("name", ["spdnet", "tsmnet"])
@pytest.mark.parametrize(
    "lower",
    [
        lambda: torch.set_float32_matmul_precision("high"),
        lambda: torch.set_float32_matmul_precision("medium"),
        lambda: setattr(BACKENDS[0], "allow_tf32", True),
        lambda: setattr(BACKENDS[0], "fp32_precision", "tf32"),
    ],
    ids=["high", "medium", "allow_tf32", "fp32_precision"],
)
def test_spd_maths_stays_out_of_tf32_and_leaves_the_users_setting(name, lower, settings):
    model = eegdg.create("models", name, n_channels=8, n_times=100, n_classes=2, n_domains=1)
    lower()
    chosen = settings()
    with Products() as products:
        model(torch.randn(6, 8, 100), torch.zeros(6, dtype=torch.long))
    assert products.allowed == {"ieee"}
    assert settings() == chosen and "tf32" in chosen
