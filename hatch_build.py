"""Compile the C kernels whenever a wheel is built, which every kind of install does."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface):
    """Puts the libraries into the wheel, or into the checkout for an editable install.

    Without a compiler the wheel is pure Python, and eegdg says at run time what that costs.
    """

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        kernels = runpy.run_path(str(Path(self.root, "eegdg", "compiled", "build.py")))
        self._scratch = tempfile.TemporaryDirectory()
        editable = version == "editable"
        folder = kernels["LIBRARIES"] if editable else Path(self._scratch.name)
        try:
            kernels["build"](folder)
        except kernels["BuildError"] as error:
            self.app.display_warning(str(error))
            return
        if editable:
            return
        build_data["force_include"][str(folder)] = "eegdg/compiled/lib"
        build_data["pure_python"] = False
        # The libraries use neither Python's nor torch's C interface, so only the platform matters.
        platform = self.build_config.builder.get_best_matching_tag().rpartition("-")[2]
        build_data["tag"] = f"py3-none-{platform}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
