"""The kernels as operators of torch."""

import copy
import shutil

import pytest
import torch
from torch.library import opcheck
from torch.utils._python_dispatch import TorchDispatchMode

import eegdg
import eegdg.models.eegnet
import eegdg.models.shallow  # each registers the operators that it uses

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def leaf(*shape):
    return torch.randn(shape, requires_grad=True)


def noise(count):
    return torch.randint(256, (count,), dtype=torch.uint8)


ARGUMENTS = {
    "fused": [
        lambda: (torch.randn(3, 5, 40), leaf(6, 5), leaf(6, 9), leaf(6), noise(600), 90, 4, 4, True, True),
        lambda: (leaf(3, 16, 1, 40), None, leaf(16, 9), None, None, 0, 4, 0, False, True),
    ],
    "norm_pool": [
        lambda: (leaf(3, 6, 1, 20), leaf(6), leaf(6), "elu", 4, True, 1e-3),
        lambda: (torch.randn(3, 16, 1, 20), leaf(16), leaf(16), "square", 3, False, None),
    ],
    "pointwise": [lambda: (leaf(4, 32, 1, 6), leaf(32, 16))],
    "fourier": [lambda: (leaf(3, 5, 40), leaf(6, 5, 9), leaf(6), None)],
    "lag_sums": [lambda: (torch.randn(7, 40), 9, 4)],
    "mean_products": [lambda: (torch.randn(2, 3, 40, 5).mT,)],
    "pull_back": [
        lambda: (torch.randn(5, 4, 4), *torch.linalg.eigh(torch.randn(5, 4, 4)), *torch.randn(2, 5, 4))
    ],
    "eigen": [lambda: (torch.randn(5, 4, 4, dtype=torch.float64),)],
}
each_call = pytest.mark.parametrize(
    ("name", "arguments"), [(name, each) for name, cases in ARGUMENTS.items() for each in cases]
)
QUICK_CHECKS = ("test_schema", "test_autograd_registration", "test_faketensor")


class Calls(TorchDispatchMode):
    """Records the calls of eegdg's operators."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.namespace == "eegdg":
            self.calls.append((operator, args))
        return operator(*args, **kwargs or {})


@each_call
@pytest.mark.slow
def test_each_operator_passes_opcheck(name, arguments):
    """The last of its checks traces the backward operator too, and compares the gradients."""
    torch.manual_seed(0)
    assert set(opcheck(getattr(torch.ops.eegdg, name).default, arguments()).values()) == {"SUCCESS"}


@pytest.mark.parametrize("name", ["fused", "norm_pool", "pointwise", "fourier"])
def test_each_backward_operator_passes_opcheck(name, monkeypatch):
    monkeypatch.setattr(torch.compiler, "is_compiling", lambda: True)  # which selects the dispatcher
    for arguments in ARGUMENTS[name]:
        outputs = getattr(torch.ops.eegdg, name)(*arguments())
        with Calls() as recorded:
            (outputs if isinstance(outputs, torch.Tensor) else outputs[0]).square().sum().backward()
        [(operator, given)] = recorded.calls
        given = [each.detach() if isinstance(each, torch.Tensor) else each for each in given]
        with monkeypatch.context() as patch:
            patch.setattr(torch.compiler, "is_compiling", lambda: False)
            assert set(opcheck(operator, tuple(given), test_utils=QUICK_CHECKS).values()) == {"SUCCESS"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "operators"),
    [
        ("eegnet", {}, {"lag_sums", "fused", "norm_pool", "pointwise"}),
        ("shallow", {"filters": 6}, {"fourier", "norm_pool"}),
    ],
)
def test_a_compiled_network_is_one_graph_that_runs_the_kernels(name, options, operators):
    torch.manual_seed(0)
    model = eegdg.create("models", name, n_channels=5, n_times=130, n_classes=2, dropout=0, **options)
    twin, x = copy.deepcopy(model), torch.randn(16, 5, 130)
    compiled = torch.compile(twin.encode, backend="aot_eager", fullgraph=True)
    with torch.profiler.profile() as profile:
        features = compiled(x)
    ran = {event.key.removeprefix("eegdg::") for event in profile.key_averages()}
    assert operators <= ran
    expected = model.encode(x)
    torch.testing.assert_close(features, expected)
    for each in (features, expected):
        each.square().mean().backward()
    torch.testing.assert_close(*([w.grad for w in each.parameters()] for each in (twin, model)))
    torch.testing.assert_close(twin.state_dict(), model.state_dict())


@pytest.mark.slow
def test_an_exported_network_holds_no_operator_of_eegdg():
    model = eegdg.create("models", "shallow", n_channels=5, n_times=130, n_classes=2, filters=6).eval()
    model.forward = model.encode
    program = torch.export.export(model, (torch.randn(16, 5, 130),))
    assert not [node for node in program.graph.nodes if "eegdg" in str(node.target)]


def test_a_covariance_of_fixed_signals_works_within_torch_func():
    x = torch.randn(6, 3, 20)
    gradient = torch.func.grad(lambda w: (w * eegdg.geometry.covariance(x)).sum())(torch.ones(3, 3))
    torch.testing.assert_close(gradient, (x @ x.mT / 20).sum(0))
