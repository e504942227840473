"""A decoder on disk: `decoder.json` and `weights.safetensors`. Reading runs no code from either."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import safetensors.torch
from safetensors import SafetensorError
from torch import Tensor

from eegdg import __version__
from eegdg.core.context import Shape
from eegdg.core.errors import UserError
from eegdg.core.files import atomic, write_json
from eegdg.core.registry import GROUPS, Spec, distribution, entry_points
from eegdg.core.state import restore, snapshot
from eegdg.decoding.parts import Parts
from eegdg.decoding.pipeline import Pipeline
from eegdg.models.create import create_model

FORMAT = 1
DESCRIPTION, WEIGHTS = "decoder.json", "weights.safetensors"


def write(parts: Parts, folder: Path) -> None:
    if (
        folder.exists()
        and not (folder / DESCRIPTION).is_file()
        and (folder.is_file() or any(folder.iterdir()))
    ):
        raise UserError(f"{folder} exists and is not a decoder. Choose another folder.")
    tensors = {f"references.{position}": value.clone() for (position, _), value in parts.references.items()}
    modules = {"preprocess": parts.pipeline, **{f"models.{i}": m for i, (m, _) in enumerate(parts.models)}}
    for prefix, module in modules.items():
        tensors |= {f"{prefix}.{name}": value.cpu() for name, value in snapshot(module).items()}
    weights = safetensors.torch.save(tensors)
    steps = zip(parts.pipeline.specs, parts.pipeline.shapes[1:], strict=True)
    description = {
        "format": FORMAT,
        "eegdg": __version__,
        "input": asdict(parts.pipeline.shapes[0]),
        "recipe": dict(parts.recipe),
        "lookahead": parts.lookahead,
        "simulated": parts.simulated,
        "preprocess": [{**_describe(spec), "output": shape.size} for spec, shape in steps],
        "model": {**_describe(parts.model), "domains": [count for _, count in parts.models]},
        "adapt": [_describe(spec) for spec in parts.adapters],
        "score": parts.score,
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
    }
    with atomic(folder) as partial:
        partial.mkdir()
        (partial / WEIGHTS).write_bytes(weights)
        write_json(partial / DESCRIPTION, description)


def read(folder: Path, allow: Collection[str]) -> Parts:
    if not (folder / DESCRIPTION).is_file():
        raise UserError(
            f"{folder} is not a decoder: it has no {DESCRIPTION}. A run has one in each fold's folder, "
            "and one in decoder/ if it was made with --final=true."
        )
    try:
        description = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8-sig"))
        if description["format"] > FORMAT:
            raise UserError(
                f"{folder} is a decoder of format {description['format']}, and this eegdg reads up to "
                f"format {FORMAT}. Upgrade eegdg."
            )
        weights = (folder / WEIGHTS).read_bytes()
        if hashlib.sha256(weights).hexdigest() != description["weights_sha256"]:
            raise ValueError(f"{WEIGHTS} does not match its checksum")
        return _assemble(description, safetensors.torch.load(weights), allow)
    except UserError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RuntimeError,
        SafetensorError,
    ) as error:
        cause = f"{type(error).__name__}: {error}"
        raise UserError(f"The decoder {folder} is damaged ({cause}). Copy or train it again.") from error


def _describe(spec: Spec) -> dict[str, Any]:
    points = entry_points(spec.group).get(spec.name)
    source = distribution(points[0]) if points else None
    return {"name": spec.name, "options": spec.options, "key": spec.key, "distribution": source}


def _spec(group: str, entry: dict[str, Any], allow: Collection[str]) -> Spec:
    name, module = entry["name"], entry["name"].partition(":")[0]
    if ":" in name and module not in allow:
        raise UserError(
            f"This decoder's {GROUPS[group]} is '{name}', and loading it would import {module}. "
            f"If you trust that module, pass --allow={module} (in Python, allow=['{module}'])."
        )
    if ":" not in name and name not in entry_points(group):
        raise UserError(
            f"This decoder needs the {GROUPS[group]} '{name}', which is not installed. "
            f"It came from the distribution {entry['distribution']}."
        )
    return Spec(group, name, dict(entry["options"]), key=entry["key"])


def _assemble(description: dict[str, Any], tensors: dict[str, Tensor], allow: Collection[str]) -> Parts:
    def under(prefix: str) -> dict[str, Tensor]:
        return {
            name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)
        }

    given = description["input"]
    pipeline = Pipeline(
        Shape(
            size=tuple(given["size"]),
            channels=tuple(given["channels"]),
            sfreq=given["sfreq"],
            targets={target: tuple(classes) for target, classes in given["targets"].items()},
            band=tuple(given["band"]) if given["band"] else None,
        )
    )
    for entry in description["preprocess"]:
        pipeline.add(_spec("preprocessors", entry, allow))
        pipeline.produces(entry["output"])
    restore(pipeline, under("preprocess."))
    spec, models = _spec("models", description["model"], allow), []
    for index, n_domains in enumerate(description["model"]["domains"]):
        model = create_model(spec, pipeline.shapes[-1], n_domains)
        restore(model, under(f"models.{index}."))
        models.append((model.eval(), n_domains))
    if not models:
        raise ValueError("it lists no model")
    return Parts(
        recipe=description["recipe"],
        lookahead=description["lookahead"],
        simulated=description["simulated"],
        pipeline=pipeline,
        model=spec,
        models=tuple(models),
        adapters=tuple(_spec("adapters", entry, allow) for entry in description["adapt"]),
        references={(int(position), ()): value for position, value in under("references.").items()},
        score=description["score"],
    )
