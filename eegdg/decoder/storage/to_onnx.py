"""A decoder as ONNX, with a description of what must come before it."""

from __future__ import annotations

import inspect
import io
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdg.config.options import with_defaults
from eegdg.core.errors import UserError, listed
from eegdg.core.model import FittedModel
from eegdg.core.notices import Notice, warn
from eegdg.core.preprocessor import Aligner
from eegdg.core.targets.value import Value
from eegdg.core.version import __version__
from eegdg.decoder.adapters import adapter_access
from eegdg.decoder.privacy import anonymous_score
from eegdg.decoder.storage import graph_steps
from eegdg.runtime.files import check_output, json_text, write_output

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

FORMAT = 1
#: The largest difference that the check accepts: in a probability, or in standard deviations of a value.
TOLERANCE = 1e-4


def export(decoder: Decoder, path: Path, network_only: bool = False) -> float:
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
    whole, decoder = decoder, _without_memory(decoder.to("cpu"))
    steps = [] if network_only else _steps_in_graph(decoder)
    first = len(decoder.pipeline.steps) - len(steps)
    # Under another name, a program that skips the steps before the graph fails, and gets no wrong answers.
    input_name = "preprocessed_trials" if first and not network_only else "trials"
    probes, preprocessed = graph_steps.probes(decoder, first)
    voters = decoder.voters()
    network = _Chain([*steps, voters.together], [decoder.pipeline, *voters.modules])
    graph = _convert(decoder, network, probes[:2], input_name)
    found = _run(decoder, graph, probes, input_name)
    difference = float(np.abs(found - decoder.voters()(preprocessed).numpy()).max())
    if not difference <= _tolerance(decoder):
        raise _refusal(decoder, f"in onnxruntime its {output_name(decoder)} differ by {difference:.2g}")
    if decoder.lacks_references:
        text = (
            f"The decoder is not calibrated, so the graph cannot align. Its `{input_name}` must be aligned."
        )
        warn(Notice("not_calibrated", text, "Run `eegdg calibrate`, and export that decoder."))
    elif first and not network_only:
        keys = listed(spec.key for spec in decoder.pipeline.specs[:first])
        text = f"The graph cannot hold {keys}, which its `{input_name}` must have been through."
        warn(Notice("step_left_out", text, f"See `preprocess` in {beside.name}."))
    described = _description(decoder, first, input_name, difference)
    described["adapters_left_out"] = [spec.key for spec in whole.adapters if spec not in decoder.adapters]
    description, fix = json_text(described).encode(), "Write the ONNX file elsewhere."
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


class _Chain(nn.Module):
    """Functions in turn, as the module that the exporter wants. `called` holds their weights."""

    def __init__(self, functions: Sequence[graph_steps.Function], called: Sequence[nn.Module]) -> None:
        super().__init__()
        self.functions, self.called = list(functions), nn.ModuleList(called)

    def forward(self, x: Tensor) -> Tensor:
        for function in self.functions:
            x = function(x)
        return x.float()


def _steps_in_graph(decoder: Decoder) -> list[graph_steps.Function]:
    """Return the last steps of the preprocessing, as far back as ONNX can compute them."""
    steps: list[graph_steps.Function] = []
    if decoder.pipeline.neighbours:  # the last step joins windows, and a graph sees each alone
        return steps
    for position in reversed(range(len(decoder.pipeline.steps))):
        step = graph_steps.as_predicted(decoder, position)
        if step is None:
            break
        linear = graph_steps.as_linear(decoder, position)
        if linear is None and not _converts(decoder, step, position):
            break
        steps.insert(0, linear or step)
    return steps


@torch.no_grad()
def _converts(decoder: Decoder, step: graph_steps.Function, position: int) -> bool:
    """Return whether onnxruntime computes one step as torch does."""
    x = torch.randn(9, *decoder.pipeline.shapes[position].size, generator=torch.Generator().manual_seed(0))
    try:
        found = _run(decoder, _convert(decoder, _Chain([step], [decoder.pipeline]), x[:2], "x"), x, "x")
    except UserError:
        return False
    expected = step(x).numpy()
    return bool(np.abs(found - expected).max() <= TOLERANCE / 10 * np.abs(expected).max())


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


def _convert(decoder: Decoder, module: nn.Module, example: Tensor, input_name: str) -> bytes:
    try:
        with _quiet(), torch.no_grad():
            program = torch.onnx.export(
                module.eval(),
                (example,),
                input_names=[input_name],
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


def _run(decoder: Decoder, graph: bytes, probes: Tensor, input_name: str) -> np.ndarray:
    """Run the graph on one trial and on several. Neither count is the traced one."""
    import onnxruntime

    try:
        session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
        theirs = [session.run(None, {input_name: x.numpy()})[0] for x in (probes[:1], probes[1:])]
    except Exception as error:
        raise _refusal(decoder, f"onnxruntime cannot run it ({str(error)[:300]})") from error
    return np.concatenate(theirs)


def _description(decoder: Decoder, first: int, input_name: str, difference: float) -> dict[str, Any]:
    """Describe a graph that holds the steps from the position `first` on."""
    signal, last = decoder.pipeline.shapes[0], decoder.pipeline.shapes[-1]
    columns = []
    for name, target in last.targets.items():
        if isinstance(target, Value):
            columns.append({"target": name, "value": target.name})
        else:
            columns += [{"target": name, "class": each} for each in target.to_json()]
    return {
        "format": FORMAT,
        "eegdg": __version__,
        "signal": {"channels": signal.channels, "sfreq": signal.sfreq, "size": signal.size, "unit": "uV"},
        "recipe": dict(decoder.recipe),
        "lookahead": decoder.lookahead,
        "preprocess": [_step(decoder, position) for position in range(first)],
        "in_graph": [spec.name for spec in decoder.pipeline.specs[first:]],
        "input": {
            "name": input_name,
            "shape": [None, *decoder.pipeline.shapes[first].size],
            "dtype": "float32",
        },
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
        matrix = graph_steps.matrix_of(decoder, position)
        described["matrix"] = None if matrix is None else matrix.tolist()
    return described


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
