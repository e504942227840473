import sys
from importlib.util import find_spec

import mne
import numpy as np
import pytest
import torch
from scipy import signal

import eegdg
from eegdg.config.model_arguments import FROM_DATA
from eegdg.config.options import validate
from eegdg.config.registry import resolve
from eegdg.method.settings.optimizers import Adam, make_optimizer
from eegdg.models.wrappers.extras import import_extra

needs_braindecode = pytest.mark.skipif(not find_spec("braindecode"), reason="needs eegdg[braindecode]")
needs_spd_learn = pytest.mark.skipif(not find_spec("spd_learn"), reason="needs eegdg[spd]")
MONTAGES = {3: ("C3", "Cz", "C4"), 64: tuple(mne.channels.make_standard_montage("biosemi64").ch_names)}
FIVE = ["EEGConformer", "FBCNet", "TIDNet", "EEGSym", "ATCNet"]


def create(name, n_channels=3, n_times=400, sfreq=100.0, n_classes=3, **options):
    torch.manual_seed(0)
    shape = {"n_channels": n_channels, "n_times": n_times, "n_classes": n_classes, "sfreq": sfreq}
    return eegdg.create("models", name, **shape, channels=MONTAGES[n_channels], **options)


@needs_braindecode
@pytest.mark.parametrize("n_channels", MONTAGES)
@pytest.mark.parametrize("architecture", [*FIVE, "EEGNet"])
@pytest.mark.slow
def test_encode_then_head_is_braindecodes_own_network(architecture, n_channels):
    model, x = create("braindecode", n_channels, architecture=architecture), torch.randn(2, n_channels, 400)
    outputs = model.eval()(x)
    torch.testing.assert_close(outputs.logits, model.network(x))
    assert outputs.features.ndim == 2
    assert outputs.features.shape[1] > 3
    assert torch.autograd.grad(outputs.logits[:, 0].sum(), outputs.features)[0].any()


@needs_braindecode
@pytest.mark.parametrize("architecture", [*FIVE, "EEGNet"])
@pytest.mark.slow
def test_for_a_value_the_head_is_linear_and_has_no_limit(architecture):
    model = create("braindecode", n_classes=1, architecture=architecture).eval()
    outputs = model(torch.randn(2, 3, 400))
    assert outputs.logits.shape == (2, 1)
    with torch.no_grad():
        for weight in model.classifier.parameters():
            weight.mul_(100)
    torch.testing.assert_close(model.head(outputs.features), 100 * outputs.logits, rtol=1e-3, atol=1e-3)


@needs_braindecode
def test_options_and_activations_reach_the_network():
    options = {"n_windows": 1, "tcn_activation": "Mish"}
    model, x = create("braindecode", architecture="ATCNet", options=options).eval(), torch.randn(2, 3, 400)
    assert len(model.network.attention_blocks) == 1
    assert any(isinstance(layer, torch.nn.Mish) for layer in model.modules())
    torch.testing.assert_close(model(x).logits, model.network(x))


@needs_braindecode
@pytest.mark.parametrize(
    "options, message",
    [
        ({"architecture": "eegconformer"}, "Did you mean 'EEGConformer'"),
        ({"architecture": "EEGModuleMixin"}, "Unknown architecture"),
        ({"architecture": "os.system"}, "Unknown architecture"),
        ({"architecture": "TIDNet", "options": {"drop": 0}}, "model.options.drop_prob"),
        ({"architecture": "TIDNet", "options": {"n_chans": 9}}, "Unknown key 'model.options.n_chans'"),
        ({"architecture": "TIDNet", "options": {"activation": "os.system"}}, "Unknown model.options.activ"),
        ({"architecture": "EEGConformer", "n_times": 40}, "3 channels x 40 samples at 100 Hz"),
        ({"architecture": "FBCNet", "sfreq": 50.0}, "at 50 Hz"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(eegdg.UserError, match=message):
        create("braindecode", **options)


def hide(monkeypatch, package):
    for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, package, None)


def test_missing_extras_say_what_to_install_before_any_model_is_built(monkeypatch):
    hide(monkeypatch, "braindecode")
    hide(monkeypatch, "spd_learn")
    monkeypatch.delitem(sys.modules, "eegdg.models.spd.tensor_cspnet", raising=False)
    with pytest.raises(eegdg.UserError, match=r"pip install 'eegdg\[braindecode\]'"):
        validate(resolve("models", "braindecode"), {"architecture": "ATCNet"}, "model", given=FROM_DATA)
    with pytest.raises(eegdg.UserError, match=r"pip install 'eegdg\[spd\]'"):
        resolve("models", "tensor_cspnet")


def test_a_torchaudio_that_does_not_load_is_explained(tmp_path, monkeypatch):
    (tmp_path / "torchaudio_stand_in.py").write_text("raise OSError('libcudart.so: cannot open')")
    (tmp_path / "wants_audio.py").write_text("import torchaudio_stand_in")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(eegdg.UserError, match=r"libcudart.*torchaudio does not match torch"):
        import_extra("wants_audio", "braindecode")


@needs_spd_learn
def test_tensor_cspnet_is_spd_learns_network_on_scipys_filter_bank():
    from spd_learn.models import TensorCSPNet

    model, x = (
        create("tensor_cspnet", bands=[[8, 14], [14, 30], [40, 60]]).eval(),
        10 * torch.randn(2, 3, 400),
    )
    padded = np.pad(x, [(0, 0), (0, 0), (400, 400)])
    filters = [signal.butter(4, band, "bandpass", fs=100, output="sos") for band in [(8, 14), (14, 30)]]
    bank = torch.tensor(np.stack([signal.sosfiltfilt(f, padded) for f in filters], 1)[..., 400:-400]).float()
    torch.testing.assert_close(model.filter_bank(x), bank, atol=1e-4, rtol=0)
    reference = TensorCSPNet(n_chans=3, n_outputs=3, n_freqs=2, dims=(3, 3)).eval()
    reference.load_state_dict(
        model.network.state_dict() | model.classifier.state_dict(prefix="final_layers.")
    )
    torch.testing.assert_close(model(x).logits, reference(bank), atol=1e-2, rtol=0)


@needs_spd_learn
@pytest.mark.parametrize("n_channels", MONTAGES)
def test_tensor_cspnet_has_finite_gradients_after_an_average_reference(n_channels):
    model, x = create("tensor_cspnet", n_channels, 403), 20 * torch.randn(2, n_channels, 403)
    model(x - x.mean(1, keepdim=True)).logits.square().sum().backward()
    assert all(p.grad.isfinite().all() for p in model.parameters())


@needs_spd_learn
def test_tensor_cspnets_bimaps_stay_orthonormal():
    model, x = create("tensor_cspnet", size=2), torch.randn(4, 3, 400)
    weight = model.network.bimap_block[0].weight
    start, optimiser = weight.detach().clone(), make_optimizer(Adam(lr=0.01), model.parameters())
    for _ in range(20):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(model(x).logits, torch.arange(4) % 3).backward()
        optimiser.step()
    assert (weight - start).abs().max() > 0.01
    torch.testing.assert_close(weight.mT @ weight, torch.eye(2).expand(len(weight), 2, 2))
