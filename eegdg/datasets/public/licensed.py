"""What the licensed datasets share: a folder that the user fills, and careful reading of it."""

import io
import pickle
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.datasets.public.download import data_root
from eegdg.io.read_errors import damaged


def dataset_folder(path: str | Path | None, title: str, inner: Sequence[str]) -> Path:
    """The first of the folders `inner` that is under `path`; failing that, `path` itself."""
    root = Path(path).expanduser().absolute() if path else data_root(None) / title
    return next((root / name for name in inner if (root / name).is_dir()), root)


def absent(title: str, names: Sequence[str], folder: Path) -> UserError:
    return UserError(
        f"{title} needs {listed(names)} in {folder}. It is licensed, so it cannot be downloaded: "
        "get it from its authors, and put it there or point data.path at it."
    )


def read_mat(path: Path, names: Collection[str] | None = None) -> dict[str, Any]:
    from scipy.io import loadmat

    with damaged(path):
        return loadmat(path, variable_names=names)


def read_pickle(path: Path) -> Any:
    """A pickle of plain containers and numeric arrays. Any other object in it is refused, not built."""
    with damaged(path):
        return _built(_Unpickler(io.BytesIO(path.read_bytes()), path).load())


class _Stub:
    """Stands in for an array or dtype while unpickling, so that NumPy never sees the file's state."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments, self.state = arguments, None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, path: Path) -> None:
        super().__init__(file, encoding="latin1")
        self._path = path

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in (
            "_reconstruct",
            "ndarray",
            "dtype",
            "_frombuffer",
        ):
            return type(name, (_Stub,), {})
        if (module, name) == ("_codecs", "encode"):  # how Python 3 writes bytes for Python 2
            return lambda text, _: text.encode("latin1")
        raise UserError(
            f"{self._path} asks to run {module}.{name}. A dataset holds only arrays, so it is refused."
        )


def _built(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _built(item) for key, item in value.items()}
    if not isinstance(value, _Stub):
        return value
    if value.state is None:
        data, kind, shape, order = value.arguments
    else:
        _, shape, kind, fortran, data = value.state
        order = "F" if fortran else "C"
    dtype = np.dtype(str(kind.arguments[0])).newbyteorder(kind.state[1])
    if dtype.kind not in "fiu":
        raise ValueError(f"it holds an array of {dtype}, not of numbers")
    raw = data.encode("latin1") if isinstance(data, str) else data
    return np.frombuffer(raw, dtype).reshape(shape, order=order)
