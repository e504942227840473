"""A decoder's network as ONNX, with a description of what must come before it."""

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
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdg.config.options import with_defaults
from eegdg.core.errors import UserError
from eegdg.core.model import FittedModel
from eegdg.core.notices import Notice, Notify
from eegdg.core.preprocessor import Aligner
from eegdg.core.version import __version__
from eegdg.decoder.placement import on_device
from eegdg.decoder.privacy import anonymous_score
from eegdg.decoder.trained import TrainedDecoder
from eegdg.runtime.files import check_output, json_text, write_output

FORMAT = 1
#: The largest difference in a probability that the check accepts.
TOLERANCE = 1e-4


def export(trained: TrainedDecoder, path: Path, notify: Notify) -> float:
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
    trained = _without_memory(on_device(trained, "cpu", notify), notify)
    random = torch.Generator().manual_seed(0)
    probes = torch.randn(9, *trained.pipeline.shapes[-1].size, generator=random)
    graph = _convert(trained, probes[:2])
    difference = _difference(trained, graph, probes)
    if not difference <= TOLERANCE:
        raise _refusal(trained, f"in onnxruntime its probabilities differ by {difference:.2g}")
    if any((position, ()) not in trained.references for position in trained.pipeline.aligners()):
        fix = "Export a calibrated decoder to get one person's matrices too."
        notify(Notice("not_calibrated", "The graph takes aligned trials.", fix))
    description, fix = json_text(_description(trained, difference)).encode(), "Write the ONNX file elsewhere."
    check_output(beside, description, fix)
    write_output(path, graph, fix)
    write_output(beside, description, fix)
    return difference


class _Network(nn.Module):
    """The decoder's own scoring, as the module that the exporter wants."""

    def __init__(self, trained: TrainedDecoder) -> None:
        super().__init__()
        self.scorer = trained.scorer()
        self.called = nn.ModuleList(self.scorer.modules)

    def forward(self, x: Tensor) -> Tensor:
        return self.scorer.together(x).float()


def _without_memory(trained: TrainedDecoder, notify: Notify) -> TrainedDecoder:
    """A graph keeps no state and sees each trial alone."""
    if trained.access != "none":
        raise _refusal(trained, "it takes statistics from the other trials of a session")
    kept = tuple(spec for spec in trained.adapters if trained.traits(spec).access == "none")
    for spec in trained.adapters:
        if spec not in kept:
            text = f"{spec.key} learns from other trials, which an ONNX graph cannot, so it is left out."
            notify(Notice("adapter_left_out", text))
    return replace(trained, adapters=kept)


def _convert(trained: TrainedDecoder, example: Tensor) -> bytes:
    try:
        with _quiet(), torch.no_grad():
            program = torch.onnx.export(
                _Network(trained).eval(),
                (example,),
                input_names=["trials"],
                output_names=["probabilities"],
                dynamic_shapes=({0: torch.export.Dim("trial", min=1)},),
                dynamo=True,
                verbose=False,
            )
    except Exception as error:  # the exporter, or a plugin under it, may raise anything
        raise _refusal(trained, _obstacle(trained, error)) from error
    assert program is not None
    graph = program.model_proto
    for node in graph.graph.node:
        del node.metadata_props[:]  # stack traces, with this machine's paths
    return graph.SerializeToString()


def _obstacle(trained: TrainedDecoder, error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    text = str(error).strip()
    if "eigh" in text:
        return "it needs an eigendecomposition, which ONNX lacks"
    if any(isinstance(model, FittedModel) for model, _ in trained.models):
        return "it is a classical pipeline that does not run as a torch graph"
    return f"the exporter says {type(error).__name__}: {text.partition(chr(10))[0][:300].removesuffix('.')}"


def _difference(trained: TrainedDecoder, graph: bytes, probes: Tensor) -> float:
    """On one trial and on several, neither of which is the count that was traced."""
    import onnxruntime

    try:
        session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
        theirs = [session.run(None, {"trials": x.numpy()})[0] for x in (probes[:1], probes[1:])]
    except Exception as error:
        raise _refusal(trained, f"onnxruntime cannot run it ({str(error)[:300]})") from error
    return float(np.abs(np.concatenate(theirs) - trained.scorer()(probes).numpy()).max())


def _description(trained: TrainedDecoder, difference: float) -> dict[str, Any]:
    first, last = trained.pipeline.shapes[0], trained.pipeline.shapes[-1]
    columns = [{"target": target, "class": name} for target, names in last.targets.items() for name in names]
    return {
        "format": FORMAT,
        "eegdg": __version__,
        "signal": {"channels": first.channels, "sfreq": first.sfreq, "size": first.size, "unit": "uV"},
        "recipe": dict(trained.recipe),
        "lookahead": trained.lookahead,
        "preprocess": [_step(trained, position) for position in range(len(trained.pipeline.steps))],
        "input": {"name": "trials", "shape": [None, *last.size], "dtype": "float32"},
        "output": {"name": "probabilities", "columns": columns},
        "simulated": trained.simulated,
        "score": trained.score and anonymous_score(trained.score),
        "largest_difference": difference,
    }


def _step(trained: TrainedDecoder, position: int) -> dict[str, Any]:
    step, spec = trained.pipeline.steps[position], trained.pipeline.specs[position]
    size, reference = trained.pipeline.shapes[position].size, trained.references.get((position, ()))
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
    """The matrix that multiplies each trial, if that is what the aligner does."""
    matrix = aligner.align(torch.eye(size[0])[None], reference)[0]
    probe = torch.randn(1, *size, generator=torch.Generator().manual_seed(0))
    aligned = aligner.align(probe, reference)
    return matrix.tolist() if (matrix @ probe - aligned).norm() <= 1e-3 * aligned.norm() else None


def _refusal(trained: TrainedDecoder, reason: str) -> UserError:
    return UserError(
        f"The model '{trained.name}' cannot be exported to ONNX: {reason}. "
        "Use `eegdg predict` or eegdg.Decoder, or train a model such as eegnet."
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter logs each step, and prints the graph so far when it fails."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)
