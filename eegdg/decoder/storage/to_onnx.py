"""A decoder's network as ONNX, with a description of what must come before it."""

from __future__ import annotations

import inspect
import io
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdg.config.options import with_defaults
from eegdg.core.errors import UserError
from eegdg.core.model import FittedModel
from eegdg.core.notices import Notice, warn
from eegdg.core.preprocessor import Aligner
from eegdg.core.targets.value import Value
from eegdg.core.version import __version__
from eegdg.decoder.adapters import adapter_access
from eegdg.decoder.privacy import anonymous_score
from eegdg.runtime.files import check_output, json_text, write_output

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

FORMAT = 1
#: The largest difference that the check accepts: in a probability, or in standard deviations of a value.
TOLERANCE = 1e-4


def export(decoder: Decoder, path: Path) -> float:
    """Write nothing unless onnxruntime agrees with the decoder. Returns their largest difference."""
    if path.suffix.lower() != ".onnx" or path.is_dir():
        raise UserError(f"{path} must be a file name that ends in .onnx.")
    beside = path.with_suffix(".json")
    if beside.exists() and b'"largest_difference"' not in beside.read_bytes():
        raise UserError(f"The description would replace {beside}. Write the ONNX file elsewhere.")
    if missing := [name for name in ("onnx", "onnxscript", "onnxruntime") if find_spec(name) is None]:
        raise UserError(f"Export needs the extra `onnx`: pip install {' '.join(missing)}.")
    # onnxruntime reports usage to Microsoft from its import on, and the exporter may import it.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    decoder = _without_memory(decoder.to("cpu"))
    random = torch.Generator().manual_seed(0)
    probes = torch.randn(9, *decoder.pipeline.shapes[-1].size, generator=random)
    graph = _convert(decoder, probes[:2])
    difference = _difference(decoder, graph, probes)
    if not difference <= _tolerance(decoder):
        raise _refusal(decoder, f"in onnxruntime its {output_name(decoder)} differ by {difference:.2g}")
    if decoder.lacks_references:
        fix = "Export a calibrated decoder to get one person's matrices too."
        warn(Notice("not_calibrated", "The graph takes aligned trials.", fix))
    description, fix = json_text(_description(decoder, difference)).encode(), "Write the ONNX file elsewhere."
    check_output(beside, description, fix)
    write_output(path, graph, fix)
    write_output(beside, description, fix)
    return difference


def output_name(decoder: Decoder) -> str:
    """Return the name of the graph's output."""
    return "values" if _value_of(decoder) else "probabilities"


def _value_of(decoder: Decoder) -> Value | None:
    target = next(iter(decoder.targets.values()))
    return target if isinstance(target, Value) else None


def _tolerance(decoder: Decoder) -> float:
    value = _value_of(decoder)
    if value is None:
        return TOLERANCE
    return TOLERANCE * value.scale + float(np.spacing(np.float32(abs(value.mean))))  # the output is float32


class _Network(nn.Module):
    """The decoder's own scoring, as the module that the exporter wants."""

    def __init__(self, decoder: Decoder) -> None:
        super().__init__()
        self.voters = decoder.voters()
        self.called = nn.ModuleList(self.voters.modules)

    def forward(self, x: Tensor) -> Tensor:
        return self.voters.together(x).float()


def _without_memory(decoder: Decoder) -> Decoder:
    """Leave out what learns from other trials, since a graph keeps no state and sees each trial alone."""
    if decoder.access != "none":
        raise _refusal(decoder, "it takes statistics from the other trials of a session")
    access = adapter_access(decoder)
    kept = tuple(spec for spec in decoder.adapters if access[spec.key] == "none")
    for spec in decoder.adapters:
        if spec not in kept:
            text = f"{spec.key} learns from other trials, which an ONNX graph cannot, so it is left out."
            warn(Notice("adapter_left_out", text))
    return replace(decoder, adapters=kept)


def _convert(decoder: Decoder, example: Tensor) -> bytes:
    try:
        with _quiet(), torch.no_grad():
            program = torch.onnx.export(
                _Network(decoder).eval(),
                (example,),
                input_names=["trials"],
                output_names=[output_name(decoder)],
                dynamic_shapes=({0: torch.export.Dim("trial", min=1)},),
                dynamo=True,
                verbose=False,
            )
    except Exception as error:  # the exporter, or a plugin under it, may raise anything
        raise _refusal(decoder, _obstacle(decoder, error)) from error
    assert program is not None
    graph = program.model_proto
    for node in graph.graph.node:
        del node.metadata_props[:]  # stack traces, with this machine's paths
    return graph.SerializeToString()


def _obstacle(decoder: Decoder, error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    text = str(error).strip()
    if "eigh" in text:
        return "it needs an eigendecomposition, which ONNX lacks"
    if any(isinstance(model, FittedModel) for model, _ in decoder.models):
        return "it is a classical pipeline that does not run as a torch graph"
    return f"the exporter says {type(error).__name__}: {text.partition(chr(10))[0][:300].removesuffix('.')}"


def _difference(decoder: Decoder, graph: bytes, probes: Tensor) -> float:
    """Compare the graph with the decoder on one trial and on several. Neither count is the traced one."""
    import onnxruntime

    try:
        session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
        theirs = [session.run(None, {"trials": x.numpy()})[0] for x in (probes[:1], probes[1:])]
    except Exception as error:
        raise _refusal(decoder, f"onnxruntime cannot run it ({str(error)[:300]})") from error
    return float(np.abs(np.concatenate(theirs) - decoder.voters()(probes).numpy()).max())


def _description(decoder: Decoder, difference: float) -> dict[str, Any]:
    first, last = decoder.pipeline.shapes[0], decoder.pipeline.shapes[-1]
    columns = []
    for name, target in last.targets.items():
        if isinstance(target, Value):
            columns.append({"target": name, "value": target.name})
        else:
            columns += [{"target": name, "class": each} for each in target.to_json()]
    return {
        "format": FORMAT,
        "eegdg": __version__,
        "signal": {"channels": first.channels, "sfreq": first.sfreq, "size": first.size, "unit": "uV"},
        "recipe": dict(decoder.recipe),
        "lookahead": decoder.lookahead,
        "preprocess": [_step(decoder, position) for position in range(len(decoder.pipeline.steps))],
        "input": {"name": "trials", "shape": [None, *last.size], "dtype": "float32"},
        "output": {"name": output_name(decoder), "columns": columns},
        "simulated": decoder.simulated,
        "score": decoder.score and anonymous_score(decoder.score),
        "largest_difference": difference,
    }


def _step(decoder: Decoder, position: int) -> dict[str, Any]:
    step, spec = decoder.pipeline.steps[position], decoder.pipeline.specs[position]
    size, reference = decoder.pipeline.shapes[position].size, decoder.references.get((position, ()))
    described: dict[str, Any] = {
        "name": spec.name,
        "description": inspect.getdoc(step),
        "options": with_defaults(spec),
        "fitted": {name: value.tolist() for name, value in step.state_dict().items()},
    }
    if callable(details := getattr(step, "details", None)):
        described |= details(size[-1], reference)
    elif isinstance(step, Aligner):
        described["matrix"] = None if reference is None else _matrix(step, reference, size)
    return described


def _matrix(aligner: Aligner, reference: Tensor, size: tuple[int, ...]) -> list[list[float]] | None:
    """Return the matrix that multiplies each trial, if that is what the aligner does."""
    matrix = aligner.align(torch.eye(size[0])[None], reference)[0]
    probe = torch.randn(1, *size, generator=torch.Generator().manual_seed(0))
    aligned = aligner.align(probe, reference)
    return matrix.tolist() if (matrix @ probe - aligned).norm() <= 1e-3 * aligned.norm() else None


def _refusal(decoder: Decoder, reason: str) -> UserError:
    return UserError(
        f"The model '{decoder.name}' cannot be exported to ONNX: {reason}. "
        "Use `eegdg predict` or eegdg.Decoder, or train a model such as eegnet."
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter, which logs each step and prints the graph so far when it fails."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)
