"""The chain of preprocessors between the trials and the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from eegdg.config.options import build, with_defaults
from eegdg.config.registry import Spec
from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.notices import Notify
from eegdg.core.preprocessor import Aligner, Preprocessor
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import has_label
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoder.references import References, estimate_ahead, group_of, look_up, remembered_estimate
from eegdg.decoder.resample import Resample
from eegdg.runtime.state import restore

CHUNK = 128


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """Trials after the pipeline.

    scored: false for trials that only served to fit a reference.
    references: every reference that was used.
    last: the references of the last step, if it aligns, and each trial's index into them.
    """

    x: Tensor
    scored: np.ndarray
    references: References
    last: tuple[Tensor, Tensor] | None = None


def shape_of(trials: Trials, training_rows: np.ndarray) -> Shape:
    """Return the shape of one trial, with each target fitted on the labels of the training trials."""
    band = trials.recipe.get("band")
    targets = {}
    for name, target in trials.targets.items():
        targets[name] = target.fitted(trials.table[f"y_{name}"].to_numpy()[training_rows])
    return Shape(
        size=tuple(trials.x.shape[1:]),
        channels=trials.channels,
        sfreq=trials.sfreq,
        targets=targets,
        band=(band[0], band[1]) if band and None not in band else None,
    )


def class_shares(classes: Classes, y: np.ndarray) -> np.ndarray:
    """Return each class's share of some trials, of which some may have no label."""
    return np.bincount(y[has_label(y)], minlength=len(classes)) / len(y)


class Pipeline(nn.Module):
    """Preprocessors in order. Its methods overwrite the `x` that they are given, to hold one copy only."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.specs: list[Spec] = []
        self.steps = nn.ModuleList()
        #: The input of each step, and then the output of the last.
        self.shapes = [shape]
        #: By target, each class's share of the trials that it was fitted on. Older decoders lack it.
        self.class_shares: dict[str, list[float]] = {}

    def add(self, spec: Spec) -> Preprocessor:
        """Append a step. The caller then reports the size of its output to `produces`."""
        step: Preprocessor = build(spec)
        if step.needs.signal and len(self.shapes[-1].size) < 2:
            raise NotApplicable(f"{spec.key} needs signals, but gets features. Add --{spec.key}=false.")
        step.setup(self.shapes[-1])
        self.specs.append(spec)
        self.steps.append(step.eval())
        return step

    def produces(self, size: Sequence[int]) -> None:
        before = self.shapes[-1]
        same_axis = len(size) == len(before.size) and size[0] == before.size[0]
        sfreq = step.sfreq if isinstance(step := self.steps[-1], Resample) else before.sfreq
        self.shapes.append(
            replace(before, size=tuple(size), sfreq=sfreq, channels=before.channels if same_axis else ())
        )

    @torch.no_grad()
    def fit(
        self,
        specs: Sequence[Spec],
        x: Tensor,
        table: pd.DataFrame,
        notify: Notify,
        start: "Pipeline | None" = None,
    ) -> Preprocessed:
        """Add and fit each step on the training trials.

        start: that of a decoder whose weights are taken over. They expect each feature in its place, so a
        step on features that gets the same input as there is not fitted again.
        """
        for name, target in self.shapes[0].targets.items():
            if isinstance(target, Classes):
                self.class_shares[name] = class_shares(target, table[f"y_{name}"].to_numpy()).tolist()
        y = self.labels(table)
        prepared = Preprocessed(x, np.ones(len(x), bool), {})
        for spec in specs:
            try:
                step = self.add(spec)
            except NotApplicable as reason:
                if not spec.optional:
                    raise
                notify(spec.steps_aside(reason))
                continue
            if start is not None and (fitted := start._fitted_like(self)) is not None:
                restore(step, fitted.state_dict())
            else:
                step.fit(prepared.x, y)
            prepared = self._step(len(self.steps) - 1, prepared, table, whole=True, remember=True)
            self.produces(prepared.x.shape[1:])
        return prepared

    @torch.no_grad()
    def forward(
        self, x: Tensor, table: pd.DataFrame, known: References, whole: bool = False, remember: bool = True
    ) -> Preprocessed:
        """Preprocess trials. A recording with no `known` reference gives its own: from all of its
        trials if `whole`, and otherwise as its aligner's `reference` option says.

        remember: whether those references are worth keeping for other folds.
        """
        prepared = Preprocessed(x, np.ones(len(x), bool), dict(known))
        for position in range(len(self.steps)):
            prepared = self._step(position, prepared, table, whole, remember)
        return prepared

    @torch.no_grad()
    def pooled_references(self, x: Tensor) -> dict[int, Tensor]:
        """Each aligner's reference, by position, when `x` is taken as one recording."""
        found = {}
        for position, step in enumerate(self.steps):
            if isinstance(step, Aligner):
                found[position] = step.estimate(x)
                x = step.align(x, found[position])
            else:
                x = _in_chunks(step, x)
        return found

    def labels(self, table: pd.DataFrame) -> Tensor:
        """Return the labels of some trials as models learn them: (trial,), or (trial, target)."""
        targets = self.shapes[0].targets
        columns = [target.encode(table[f"y_{name}"].to_numpy()) for name, target in targets.items()]
        return torch.tensor(columns[0] if len(columns) == 1 else np.stack(columns, axis=1))

    def aligners(self) -> dict[int, Aligner]:
        return {position: step for position, step in enumerate(self.steps) if isinstance(step, Aligner)}

    def _fitted_like(self, other: "Pipeline") -> nn.Module | None:
        """The step that stands where the last of `other` does, if that takes the same features."""

        def course(pipeline: Pipeline) -> list[tuple[object, ...]]:
            steps = zip(pipeline.specs, pipeline.shapes, strict=False)
            return [
                (s.name, with_defaults(s), shape.channels, shape.size[0])
                for s, shape in steps
                if s.name != "resample"
            ]

        theirs, steps = course(other), [step for step in self.steps if not isinstance(step, Resample)]
        alike = len(other.shapes[-1].size) == 1 and course(self)[: len(theirs)] == theirs
        return steps[len(theirs) - 1] if alike else None

    def _step(
        self, position: int, prepared: Preprocessed, table: pd.DataFrame, whole: bool, remember: bool
    ) -> Preprocessed:
        step, spec = self.steps[position], self.specs[position]
        if not isinstance(step, Aligner):
            return replace(prepared, x=_in_chunks(step, prepared.x), last=None)
        codes, used = group_codes(table, step.per), []
        recordings = [(rows, group_of(table, rows[0], step.per)) for rows in rows_by_group(codes)]
        if remember and (whole or step.reference == "all"):
            lacking = [
                rows for rows, group in recordings if look_up(prepared.references, position, group) is None
            ]
            estimate_ahead(step, spec, prepared.x, lacking)
        for rows, group in recordings:
            reference = look_up(prepared.references, position, group)
            if reference is None:
                basis = rows if whole else _basis(step, spec, rows, table, prepared.scored)
                x = _rows_of(prepared.x, basis)
                reference = remembered_estimate(step, spec, x) if remember else step.estimate(x.clone())
                prepared.references[position, group] = reference
            for part in torch.from_numpy(rows).split(CHUNK):
                prepared.x[part] = step.align(prepared.x[part], reference)
            used.append(reference)
        return replace(prepared, last=(torch.stack(used), torch.from_numpy(codes)))


def _basis(
    aligner: Aligner, spec: Spec, rows: np.ndarray, table: pd.DataFrame, scored: np.ndarray
) -> np.ndarray:
    """The rows that give a new recording its reference. Marks those that are then not scored."""
    if aligner.reference == "all":
        return rows
    subject = table["subject"].iat[rows[0]]
    if aligner.reference == "calibration":
        raise UserError(
            f"{spec.key} takes its reference from calibration trials, and subject {subject} has none. "
            "Set protocol.calibration, or run `eegdg calibrate` on a saved decoder."
        )
    early = group_codes(table.iloc[rows], "trial") < aligner.reference
    if early.all():
        raise UserError(
            f"{spec.key}.reference={aligner.reference} leaves no trial to score in a {aligner.per} "
            f"of subject {subject}. Lower it."
        )
    scored[rows[early]] = False
    return rows[early]


def _rows_of(x: Tensor, rising: np.ndarray) -> Tensor:
    """Without a copy where the rows are adjacent, as a recording's mostly are."""
    return x[rising[0] : rising[-1] + 1] if rising[-1] - rising[0] + 1 == len(rising) else x[rising]


def _in_chunks(step: nn.Module, x: Tensor) -> Tensor:
    out = x
    for start in range(0, len(x), CHUNK):
        part = step(x[start : start + CHUNK])
        if start == 0 and part.shape[1:] != x.shape[1:]:
            out = x.new_empty((len(x), *part.shape[1:]))
        out[start : start + CHUNK] = part
    return out
