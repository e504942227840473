"""Find and read weights that were trained outside eegdg. Reading runs no code from them."""

import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from eegdg.core.errors import UserError
from eegdg.decoder.storage.files import DESCRIPTION, WEIGHTS

HUB = "hf:"
_SUFFIXES = (".safetensors", ".pt", ".pth", ".bin", ".ckpt")
#: The files in which `save_pretrained` puts the weights, the better one first, and their settings.
_SAVED, _SETTINGS = ("model.safetensors", "pytorch_model.bin"), "config.json"
_ON_HUB = re.compile(r"hf:(?P<repo>[\w.-]+/[\w.-]+)(/(?P<file>[^@]+))?(@(?P<revision>.+))?")
#: Training scripts save their arguments, scores and folders beside the weights. These are skipped.
_BESIDE_WEIGHTS = ("argparse.", "numpy.", "pathlib.")


class _Skipped:
    """Takes the place of an object in a checkpoint, so that its class is neither imported nor called."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass


def is_outside(source: str) -> bool:
    """Return whether `source` names weights from outside, and not a decoder or one of its files."""
    if source.startswith(HUB):
        return True
    path = Path(source).expanduser()
    if path.is_dir():
        return any((path / name).is_file() for name in _SAVED)
    if path.name in (DESCRIPTION, WEIGHTS) and path.with_name(DESCRIPTION).is_file():
        return False
    return path.suffix.lower() in _SUFFIXES or path.is_file()


def locate(source: str) -> tuple[Path, Path | None]:
    """Return the file of weights, and that of their settings if `save_pretrained` wrote one."""
    if source.startswith(HUB):
        return _download(source)
    path = Path(source).expanduser()
    if path.is_dir():
        path = next(path / name for name in _SAVED if (path / name).is_file())
    if not path.is_file():
        raise UserError(f"{path} does not exist. A relative path starts at the working folder.")
    settings = path.with_name(_SETTINGS)
    return path, settings if path.name in _SAVED and settings.is_file() else None


def read_tensors(path: Path) -> dict[str, Tensor]:
    """Return every tensor in a file. Those in nested mappings get dotted names, as `state_dict.fc.bias`."""
    with path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"
    try:
        if is_safetensors:
            # safetensors gives another order each time, and of two networks that fit alike the first is used.
            content = dict(sorted(safetensors.torch.load(path.read_bytes()).items()))
        else:
            with path.open("rb") as file, torch.serialization.safe_globals(_placeholders(path)):
                content = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged file may raise anything
        found = re.search(r"GLOBAL (\S+)", str(error))
        if found:
            raise UserError(
                f"{path} holds a Python object ({found[1]}), and loading that could run code. Save the "
                "weights alone, with torch.save(model.state_dict(), FILE)."
            ) from None
        raise UserError(
            f"{path} is no safetensors file and no state dict of torch, or it is damaged. Download it "
            "again, or save it with torch.save(model.state_dict(), FILE)."
        ) from error
    tensors = dict(_tensors_in(content, ""))
    if not tensors:
        raise UserError(f"{path} holds no named tensors. Save it with torch.save(model.state_dict(), FILE).")
    return tensors


def read_settings(path: Path | None) -> dict[str, Any]:
    """Return the arguments with which the saved network was built, as far as they are known."""
    if path is None:
        return {}
    try:
        return dict(json.loads(path.read_text(encoding="utf-8-sig")))
    except (TypeError, ValueError) as error:
        raise UserError(f"{path} is no mapping in JSON ({error}). Download it again.") from error


def _placeholders(path: Path) -> list[Any]:
    """Return what `safe_globals` needs to skip the arguments, scores and folders in a checkpoint."""
    if not zipfile.is_zipfile(path):  # torch cannot list the classes in its format from before 1.6
        return []
    names = torch.serialization.get_unsafe_globals_in_checkpoint(path)
    return [(_Skipped, name) for name in names if name.startswith(_BESIDE_WEIGHTS)]


def _tensors_in(content: Any, prefix: str) -> Iterator[tuple[str, Tensor]]:
    if isinstance(content, Mapping):
        for name, value in content.items():
            if isinstance(value, Tensor):
                yield f"{prefix}{name}", value.detach()
            else:
                yield from _tensors_in(value, f"{prefix}{name}.")


def _download(source: str) -> tuple[Path, Path | None]:
    """Fetch the files of `hf:OWNER/REPO[/FILE][@REVISION]`, or take them from the hub's cache."""
    named = _ON_HUB.fullmatch(source)
    if not named:
        raise UserError(f"{source} must be hf:OWNER/REPO, with /FILE and @REVISION after it if needed.")
    try:
        from huggingface_hub import errors, hf_hub_download
    except ImportError as error:
        raise UserError(f"{source} needs huggingface_hub. Run: pip install 'eegdg[hub]'") from error

    def first_of(*names: str) -> Path | None:
        for name in names:
            try:
                return Path(hf_hub_download(named["repo"], name, revision=named["revision"]))
            except errors.EntryNotFoundError:
                continue
            except Exception as error:  # the hub's errors have no common base
                reason = " ".join(str(error).split())[:400]
                raise UserError(f"{source} cannot be fetched ({type(error).__name__}: {reason})") from error
        return None

    wanted = (named["file"],) if named["file"] else _SAVED
    weights = first_of(*wanted)
    if weights is None:
        raise UserError(
            f"{source} has no {' or '.join(wanted)}, or the hub cannot be reached and its cache has no copy. "
            f"Name the file, as in hf:{named['repo']}/FILE, or download it and give its path."
        )
    # Settings describe the repository's main weights. Another file may be of another size.
    return weights, first_of(_SETTINGS) if weights.name in _SAVED else None
