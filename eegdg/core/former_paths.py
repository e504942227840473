"""Keep the module paths importable that released configs, decoders and pickles name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "eegdg.data.module": "eegdg.data.datamodule",
    "eegdg.experiment.classifier": "eegdg.classifier",
    "eegdg.experiment.result": "eegdg.results.result",
    "eegdg.models.from_braindecode": "eegdg.models.wrappers.from_braindecode",
    "eegdg.models.spdnet": "eegdg.models.spd.spdnet",
    "eegdg.models.tensor_cspnet": "eegdg.models.spd.tensor_cspnet",
    "eegdg.models.tsmnet": "eegdg.models.spd.tsmnet",
}


class _FormerPaths:
    """Asked last, for modules that do not exist. A former path gives the very module of the present one."""

    def find_spec(self, name: str, *where: object) -> ModuleSpec | None:
        present = MOVED.get(name) or _sorted_by_group(name)
        loader: Any = self
        return ModuleSpec(name, loader, loader_state=present) if present else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Take the default. Inheriting this from importlib.abc would slow down `import eegdg`."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def _sorted_by_group(name: str) -> str | None:
    """The shipped plugins once lay in one folder: `P.x` is the registered `P.<group>.x`."""
    package, _, leaf = name.partition(".")
    if package != "eegdg_methods":
        return None
    from eegdg.core.registry import GROUPS, entry_points

    modules = {point.module for group in GROUPS for each in entry_points(group).values() for point in each}
    return next((path for group in GROUPS if (path := f"{package}.{group}.{leaf}") in modules), None)


def install() -> None:
    sys.meta_path.append(_FormerPaths())
