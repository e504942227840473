"""braindecode's networks, from weights that braindecode saves here. No published weights are used."""

import json
from importlib.util import find_spec

import mne
import numpy as np
import pytest
import torch
from offline_hub import CHANNELS

import eegdg
from eegdg.config.load import load_config
from eegdg.decoder.storage import files
from eegdg.run.plan import make_plan

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("braindecode"), reason="needs eegdg[braindecode]"),
    pytest.mark.usefixtures("offline_hub"),
    pytest.mark.filterwarnings("ignore"),
]
JEPA = {"transformer__num_encoder_layers": 1, "transformer__num_decoder_layers": 1}
EEGPT = {"depth": 1, "embed_dim": 16, "num_heads": 2}
#: Options that make the large networks small. scripts/check-braindecode builds them at full size.
TINY = {
    "BIOT": {"num_layers": 1, "embed_dim": 32, "num_heads": 2},
    "CBraMod": {"n_layer": 1, "nhead": 4},
    "EEGPT": EEGPT | {"chan_proj_type": "none"},
    "Labram": {"num_layers": 1, "num_heads": 5},
    "LUNA": {"depth": 1},
    "REVE": {"depth": 1, "embed_dim": 128, "heads": 2},
    "SignalJEPA_Contextual": JEPA | {"channel_embedding": "pretrain_aligned"},
}
SMALLER = TINY | {
    "BrainModule": {"depth": 1, "hidden_dim": 8},
    "CodeBrain": {"num_res_layers": 1},
    "DeepSleepNet": {"bilstm_hidden_size": 4},
    "EEGDINO": {"n_layer": 1},
    "EEGInceptionMI": {"n_filters": 2},
    "InterpolatedBENDR": {"encoder_h": 16, "contextualizer_hidden": 8, "transformer_layers": 1},
    "InterpolatedBIOT": TINY["BIOT"],
    "InterpolatedEEGPT": EEGPT,
    "InterpolatedLaBraM": TINY["Labram"],
    "InterpolatedSignalJEPA": JEPA,
    "SignalJEPA": JEPA,
    "STEEGFormer": {"depth": 1, "embed_dim": 16, "num_heads": 2},
    "USleep": {"time_conv_size_s": 0.045, "depth": 3},
    "ZUNA": {"n_layers": 1, "dim": 32},
}
SEQUENCES = ["DANCE", "EMG2QwertyNet", "MetaNeuromotorHand", "NeuroPose", "SensingDynamics", "VEMG2Pose"]
REFUSED = dict.fromkeys(SEQUENCES, "not one answer for each trial")
REFUSED |= {"AttnSleep": "Set d_model=", "BENDR": "--model.architecture=InterpolatedBENDR"}
TEN_TWENTY = "Fp1 Fp2 F7 F3 F4 F8 T7 C3 C4 T8 P7 P3 P4 P8 O1 O2".split()  # noqa: SIM905


def networks():
    from braindecode.models import util

    return util.models_dict | util.interpolated_models_dict


def info(channels):
    return mne.create_info(list(channels), 100, "eeg").set_montage("colin27_1005")["chs"]


def create(architecture, channels=CHANNELS, n_times=600, **options):
    shape = {"n_channels": len(channels), "n_times": n_times, "n_classes": 3, "sfreq": 200}
    return eegdg.create(
        "models", "braindecode", architecture=architecture, channels=channels, **shape, **options
    )


def build(architecture, init, channels=CHANNELS, **overrides):
    data = {"subjects": 2, "sessions": 1, "trials": 4, "channels": list(channels)}
    model = {"name": "braindecode", "architecture": architecture}
    return eegdg.build(model=model, init=str(init), data=data, protocol={"test": "2"}, **overrides)[0]


@torch.no_grad()
def test_every_model_gives_braindecodes_own_output_or_the_true_cause():
    for name in networks():
        if name in REFUSED:
            with pytest.raises(eegdg.UserError, match=REFUSED[name]):
                create(name)
            continue
        channels = CHANNELS if name.startswith(("Interpolated", "Sleep", "TSception")) else CHANNELS[2:5]
        x = torch.randn(2, len(channels), 600)
        model = create(name, channels, options=SMALLER.get(name)).eval()
        names = {"ch_names": channels} if name == "Labram" else {}
        own = model.network(x[..., : model.network.n_times], **names)
        if name.endswith("SignalJEPA"):  # an encoder alone
            torch.testing.assert_close(model(x).features, own.flatten(1), msg=name)
        else:
            torch.testing.assert_close(model(x).logits, own.reshape(2, 3, -1).mean(-1), msg=name)


def z_scores(x):
    return (x - x.mean(-1, keepdims=True)) / x.std(-1, ddof=1, keepdims=True)


@pytest.mark.parametrize(
    ("name", "sfreq", "scaled"),
    [
        ("CBraMod", 200, lambda x: x / 100),
        ("Labram", 200, lambda x: x / 100),
        ("EEGPT", 256, lambda x: x / 1000),
        ("REVE", 200, lambda x: z_scores(x).clip(-15, 15)),
        ("LUNA", 256, z_scores),
        ("SignalJEPA_Contextual", 128, lambda x: x),
    ],
)
@torch.no_grad()
def test_saved_weights_get_their_options_channels_rate_and_scale(name, sfreq, scaled, offline_hub):
    """The file is for the same number of channels in another order, so every table of them would fit."""
    folder, n_times = offline_hub("lab/eeg"), 1000 if name == "LUNA" else 4 * sfreq
    sizes = {"n_chans": 8, "n_outputs": 2, "n_times": n_times, **TINY[name]}
    saved = networks()[name](chs_info=info(CHANNELS[::-1]), **sizes)
    saved.save_pretrained(folder)
    reference = networks()[name](chs_info=info(CHANNELS), **sizes).eval()
    reference.load_state_dict(dict(saved.named_parameters()), strict=False)

    module = build(name, "hf:lab/eeg")
    pipeline = module.to_decoder().pipeline
    assert [spec.name for spec in pipeline.specs] == ["resample", "scale"]
    assert pipeline.shapes[-1].sfreq == sfreq
    x = 20 * torch.randn(2, 8, 4 * sfreq)
    given = pipeline.steps[1](x)
    np.testing.assert_allclose(given, scaled(x.numpy()), atol=1e-5)
    own = reference(given[..., :n_times], **({"ch_names": CHANNELS} if name == "Labram" else {}))
    model = module.model.eval()
    model.network.final_layer.load_state_dict(reference.final_layer.state_dict())
    torch.testing.assert_close(model(given).logits, own)


def test_biot_gets_its_bipolar_pairs_and_the_first_rows_of_its_channel_tokens(tmp_path):
    saved = networks()["BIOT"](n_chans=18, n_times=2000, n_outputs=5, **TINY["BIOT"])
    saved.save_pretrained(tmp_path / "biot")
    module = build("BIOT", tmp_path / "biot", TEN_TWENTY)
    pipeline, x = module.to_decoder().pipeline, torch.randn(2, 16, 400)
    assert pipeline.shapes[-1].channels[:2] == ("FP1-F7", "F7-T7")
    pair = (x[:, 2] - x[:, 6]).numpy()
    expected = pair / np.quantile(abs(pair), 0.95, axis=-1, keepdims=True)
    np.testing.assert_allclose(pipeline.steps[2](pipeline.steps[0](x))[:, 1], expected, atol=1e-5)
    tokens = module.model.network.encoder.channel_tokens.weight
    torch.testing.assert_close(tokens, saved.encoder.channel_tokens.weight[:16])
    with pytest.raises(eegdg.UserError, match="need the electrodes Fp1, F7"):
        build("BIOT", tmp_path / "biot")


@torch.no_grad()
def test_spatial_filters_follow_the_channel_names_in_the_saved_settings(tmp_path):
    saved = networks()["EEGNet"](chs_info=info(CHANNELS[::-1]), n_times=512, sfreq=128, n_outputs=2).eval()
    saved.save_pretrained(tmp_path / "net")
    module, x = build("EEGNet", tmp_path / "net"), torch.randn(2, 8, 512)
    torch.testing.assert_close(module.model.eval()(x).logits, saved(x.flip(1)))


@pytest.mark.parametrize("name", ["LUNA", "SignalJEPA_Contextual", "Labram", "REVE"])
def test_channels_that_a_network_cannot_place_are_named(name):
    with pytest.raises(eegdg.UserError, match=r"LEFT.*data\.channels"):
        create(name, ("C3", "LEFT"), options=TINY[name])


def untrained(name, channels=CHANNELS, **overrides):
    data = {"subjects": 2, "sessions": 1, "trials": 4, "channels": list(channels)}
    model = {"name": "braindecode", "architecture": name, "options": SMALLER[name]}
    return eegdg.build(model=model, data=data, protocol={"test": "2"}, **overrides)[0]


@pytest.mark.parametrize("name", ["REVE", "STEEGFormer"])
def test_a_decoder_opens_where_its_networks_table_of_channels_is_missing(name, tmp_path, monkeypatch):
    slots = {channel.upper(): 20 - index for index, channel in enumerate(CHANNELS)}
    monkeypatch.setattr("braindecode.models.steegformer._channel_index", lambda: slots)
    module = untrained(name)
    model = module.model.eval()
    for weight in model.parameters():  # STEEGFormer's embedding of channels starts at zero
        torch.nn.init.normal_(weight, std=0.3)
    module.to_decoder().save(tmp_path / "decoder")

    for fetch in ("pooch.retrieve", "braindecode.models.steegformer._channel_index"):
        monkeypatch.setattr(fetch, lambda *given, **options: pytest.fail("A table was fetched."))
    (tmp_path / "reve_positions.json").unlink()
    decoder = eegdg.Decoder.load(tmp_path / "decoder")
    x = torch.randn(2, *decoder.pipeline.shapes[-1].size)
    torch.testing.assert_close(decoder.models[0][0](x).logits, model.network(x))


def test_reve_on_another_cap_has_that_caps_positions(tmp_path):
    untrained("REVE", CHANNELS[:5]).to_decoder().save(tmp_path / "decoder")
    model = untrained("REVE", CHANNELS[:2:-1], init=str(tmp_path / "decoder")).model
    torch.testing.assert_close(model.channel_rows[:, 0], 0.01 * torch.arange(7, 2, -1))


def test_a_config_and_a_decoder_of_an_earlier_release_keep_luna_as_it_was():
    model = {"name": "braindecode", "architecture": "LUNA", "options": TINY["LUNA"]}
    config = load_config([{"model": model}])
    assert [spec.name for spec in make_plan(config).method.stages[0].preprocess] == ["resample", "riemannian"]
    del config["method_name"]
    assert [spec.name for spec in make_plan(load_config([config])).method.stages[0].preprocess] == [
        "riemannian"
    ]

    data = {"subjects": 2, "sessions": 1, "trials": 4, "channels": 3}
    module, _ = eegdg.build(model=model | {"prepare": False}, data=data, protocol={"test": "2"})
    description, weights = files.pack(module.to_decoder())
    del description["models"][0]["options"]["prepare"]
    [(stored, _)] = files.unpack(json.loads(json.dumps(description)), weights, ())["models"]
    assert not stored.network.build_channel_location_template(3)[:, 1:].any()
