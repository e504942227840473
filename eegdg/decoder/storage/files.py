"""A decoder on disk: `decoder.json` and `weights.safetensors`. Reading runs no code from either."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import safetensors.torch
from pydantic import ValidationError
from torch import nn

from eegdg.config.options import with_defaults
from eegdg.config.registry import Spec, distribution, entry_points, resolve
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import collected, warn
from eegdg.core.targets.value import Value
from eegdg.core.version import __version__
from eegdg.decoder.fine_tuning import Tuning
from eegdg.decoder.privacy import anonymous
from eegdg.decoder.storage.rebuild import Refusal, rebuild
from eegdg.decoder.storage.schema import FORMAT, StoredDecoder
from eegdg.runtime.files import atomic, check_output, json_text, remember_output
from eegdg.runtime.source_hash import source_hash
from eegdg.runtime.state import snapshot

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

DESCRIPTION, WEIGHTS = "decoder.json", "weights.safetensors"
_MOST_DESCRIPTION_BYTES = 200_000_000


def write(decoder: Decoder, folder: Path, *, protect: bool = False) -> None:
    """Write a decoder. One that is already there is replaced, unless other files lie with it.

    protect: also refuse to replace a decoder that the user may have changed.
    """
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        if not (folder / DESCRIPTION).is_file():
            raise UserError(f"{folder} exists and is not a decoder. Choose another folder.")
        if others := sorted({path.name for path in folder.iterdir()} - {DESCRIPTION, WEIGHTS}):
            raise UserError(f"{folder} holds {listed(others)} beside a decoder. Choose another folder.")
    description, weights = pack(decoder)
    contents = {WEIGHTS: weights, DESCRIPTION: json_text(description).encode()}
    if protect:
        for name, content in contents.items():
            check_output(folder / name, content, "Choose another folder, or delete this one.")
    with atomic(folder.resolve()) as partial:
        partial.mkdir()
        for name, content in contents.items():
            (partial / name).write_bytes(content)
            remember_output(content)


def read(folder: Path, allow: Collection[str]) -> dict[str, Any]:
    """Return the arguments of `Decoder` that a folder holds, or say why it cannot be used."""
    if not (folder / DESCRIPTION).is_file() and not (folder / WEIGHTS).is_file():
        raise _not_a_decoder(folder)
    try:
        if not (folder / DESCRIPTION).is_file():
            raise ValueError(f"{DESCRIPTION} is missing")
        if (folder / DESCRIPTION).stat().st_size > _MOST_DESCRIPTION_BYTES:
            raise ValueError(f"{DESCRIPTION} is over {_MOST_DESCRIPTION_BYTES:,} bytes")
        description = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8-sig"))
        version = description.get("format") if isinstance(description, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise Refusal(
                f"{folder} is a decoder of format {version}, and this eegdg reads up to format {FORMAT}. "
                "Upgrade eegdg."
            )
        if not (folder / WEIGHTS).is_file():
            raise ValueError(f"{WEIGHTS} is missing")
        with collected() as notices:
            parts = unpack(description, (folder / WEIGHTS).read_bytes(), allow)
    except (Refusal, PermissionError):
        raise
    except Exception as error:  # a plugin may answer wrong options or weights with any error
        if isinstance(error, UserError) and "pip install" in str(error):  # a model that comes with an extra
            raise Refusal(f"This decoder cannot be loaded here. {error}") from error
        raise UserError(
            f"The decoder {folder} is damaged: {_cause(error)}. Copy or train it again."
        ) from error
    for notice in notices:  # here, so that a warning that is turned into an error is not called damage
        warn(notice)
    return parts


def pack(decoder: Decoder) -> tuple[dict[str, Any], bytes]:
    """Return the contents of the two files."""
    decoder = anonymous(decoder)
    tensors = {}
    for index, reference in enumerate(decoder.references.values()):
        tensors[f"references.{index}"] = reference.contiguous().clone()
    modules: dict[str, nn.Module] = {"preprocess": decoder.pipeline}
    for index, (model, _) in enumerate(decoder.models):
        modules[f"models.{index}"] = model
    for prefix, module in modules.items():
        tensors |= {f"{prefix}.{name}": value.cpu() for name, value in snapshot(module).items()}
    weights = safetensors.torch.save(tensors)
    steps = zip(decoder.pipeline.specs, decoder.pipeline.shapes[1:], strict=True)
    models = zip(decoder.specs, decoder.models, strict=True)
    shape = decoder.pipeline.shapes[0]
    description = {
        "format": 2 if any(isinstance(target, Value) for target in shape.targets.values()) else 1,
        "eegdg": __version__,
        "input": vars(shape) | {"targets": {name: each.to_json() for name, each in shape.targets.items()}},
        "recipe": dict(decoder.recipe),
        "lookahead": decoder.lookahead,
        "simulated": decoder.simulated,
        "preprocess": [{**_describe(spec), "output": shape.size} for spec, shape in steps],
        "models": [{**_describe(spec), "domains": count} for spec, (_, count) in models],
        "adapt": [_describe(spec) for spec in decoder.adapters],
        "references": [{"step": position, "of": group} for position, group in decoder.references],
        "score": decoder.score,
        "calibration": decoder.calibration,
        "init": list(decoder.init),
        "trained_on": [source._asdict() for source in decoder.trained_on],
        "expects": decoder.expects and asdict(decoder.expects),
        "class_shares": decoder.pipeline.class_shares,
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
    }
    if decoder.task:
        description["task"] = decoder.task
    if decoder.cleaning:
        description["cleaning"] = asdict(decoder.cleaning)
    if decoder.tuning:
        description["tuning"] = _describe_tuning(decoder.tuning)
    return description, weights


def unpack(description: Any, weights: bytes, allow: Collection[str]) -> dict[str, Any]:
    """Return the arguments of `Decoder` from the contents of the two files."""
    checked = StoredDecoder.model_validate(description)
    if hashlib.sha256(weights).hexdigest() != checked.weights_sha256:
        raise ValueError(f"{WEIGHTS} does not match its checksum")
    return rebuild(checked, safetensors.torch.load(weights), allow)


def _describe_tuning(tuning: Tuning) -> dict[str, Any]:
    transforms = [{**_describe(spec), "optional": spec.optional} for spec in tuning.transforms]
    return vars(tuning) | {"transforms": transforms}


def _describe(spec: Spec) -> dict[str, Any]:
    points = entry_points(spec.group).get(spec.name)
    source = distribution(points[0]) if points else None
    return {
        "name": spec.name,
        "options": with_defaults(spec),
        "key": spec.key,
        "distribution": source,
        "code": source_hash(resolve(spec.group, spec.name)),
    }


def _not_a_decoder(folder: Path) -> UserError:
    if folder.name in (DESCRIPTION, WEIGHTS) and folder.is_file():
        return UserError(f"A decoder is a folder. Name {folder.parent}, not the file in it.")
    if (folder / "decoder" / DESCRIPTION).is_file():
        return UserError(f"{folder} is not a decoder, but {folder / 'decoder'} is.")
    state = f"it has no {DESCRIPTION}" if folder.exists() else "it does not exist"
    return UserError(
        f"{folder} is not a decoder: {state}. A run has one in each fold's folder, "
        "and one in decoder/ if it was made with --final=true."
    )


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        fault = error.errors()[0]
        return f"in {DESCRIPTION}, {'.'.join(map(str, fault['loc'])) or 'the top level'}: {fault['msg']}"
    if isinstance(error, json.JSONDecodeError | UnicodeError | RecursionError):
        return f"{DESCRIPTION} is not JSON ({error})"
    text = " ".join(str(error).split())[:400].removesuffix(".")
    return text if isinstance(error, ValueError) else f"{type(error).__name__}: {text}"
