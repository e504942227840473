"""Every registered plugin goes through the conformance checks."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import eegdg
from eegdg.config.registry import GROUPS, entry_points, resolve, summary
from eegdg.testing import check_plugin
from eegdg.testing.sample import SHAPE

FEATURES = eegdg.Shape(size=(12,), targets={"valence": ("low", "high"), "arousal": ("low", "high")})
THREE_CHANNELS = replace(SHAPE, size=(3, 250), channels=("C3", "Cz", "C4"), sfreq=125.0)
VALUE = replace(SHAPE, targets={"label": eegdg.Value()})
SMALL = {"subjects": 2, "sessions": 1, "trials": 4, "channels": 3}
#: Each is a call of `check_plugin`. Plugins that are not here get their defaults.
CALLS = {
    **{name: [{"options": {"frequencies": [10, None]}}] for name in ("cca", "fbcca", "ssvep")},
    **{name: [{"shape": VALUE}] for name in ("ridge", "squared_error")},
    "braindecode": [
        {"options": {"architecture": name}}
        for name in ("EEGConformer", "FBCNet", "TIDNet", "EEGSym", "ATCNet")
    ],
    "combined": [
        {
            "options": {
                "datasets": {
                    "a": {"name": "simulated", **SMALL},
                    "b": {"name": "simulated", **SMALL, "seed": 1},
                }
            }
        }
    ],
    "curriculum": [{}, {"options": {"groups": "similar"}}],
    "dann": [{}, {"options": {"against": "target"}}],
    "eegnet": [{}, {"options": {"variant": "ensemble", "members": 3}}],
    "fisher_select": [{"shape": FEATURES}],
    "mlp": [{}, {"shape": FEATURES}],
    "normal_scores": [{"shape": FEATURES}],
    "pairwise_rank": [{}, {"shape": FEATURES}],
    "physionet": [{"options": {"subjects": "1"}}],
    "simulated": [{"options": SMALL}],
    "spdnet": [{}, {"options": {"batch_norm": True, "sizes": [3, 2]}, "shape": THREE_CHANNELS}],
    "stager": [{"shape": FEATURES}],
    "standardise": [{}, {"shape": FEATURES}],
    # SPD Learn's layers read eigenvalues on the host.
    "tensor_cspnet": [{"skip": ["synchronisation"]}],
}
EXTRAS = {"braindecode": "braindecode", "tensor_cspnet": "spd_learn"}
#: These read downloads or licensed files. tests/data gives them generated ones.
ELSEWHERE = {"bnci2014_001", "bnci2014_004", "cho2017", "deap", "lee2019_mi", "moabb", "seed", "shin2017a"}


def marks(group, name, call):
    is_slow, repeats = group in ("models", "datasets"), name == "braindecode" and call != CALLS[name][0]
    return [pytest.mark.slow] * is_slow + [pytest.mark.exhaustive] * repeats


@pytest.mark.parametrize(
    "group, name, call",
    [
        pytest.param(group, name, call, marks=marks(group, name, call))
        for group in GROUPS
        for name in entry_points(group)
        for call in ([{}] if group == "tasks" else CALLS.get(name, [{}]))
    ],
)
def test_every_registered_plugin_conforms(group, name, call, request, tmp_path):
    if name in EXTRAS and not find_spec(EXTRAS[name]):
        pytest.skip(f"needs {EXTRAS[name]}")
    assert summary(resolve(group, name)), "`eegdg list` needs a docstring"
    if name in ELSEWHERE:
        assert issubclass(resolve(group, name), eegdg.DataModule)
        return
    if name == "physionet":
        request.getfixturevalue("physionet")
    if name == "files":
        x = np.random.default_rng(0).normal(0, 10, (8, 3, 400))
        np.savez(tmp_path / "one.npz", X=x, y=np.arange(8) % 2, sfreq=100, ch_names=["C3", "Cz", "C4"])
        call = {"options": {"path": str(tmp_path / "one.npz")}}
    assert "shapes" in check_plugin(group, name, **call)
