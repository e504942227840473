"""The chain of preprocessors between the trials and the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from eegdg.config.options import build, with_defaults
from eegdg.config.registry import Spec
from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.notices import warn
from eegdg.core.preprocessor import Aligner, Preprocessor
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import has_label
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoder.neighbours import Neighbours, places_of
from eegdg.decoder.network_input import Bipolar
from eegdg.decoder.references import Estimates, References, group_of, look_up
from eegdg.decoder.resample import Resample
from eegdg.preprocessing.cleaning.cleaned_trials import quality_of
from eegdg.preprocessing.cleaning.cleaner import REPAIRED
from eegdg.runtime.state import restore

#: So many trials go through a preprocessor or a model in one call.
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
        """Record the size of one trial after the last step."""
        before, step = self.shapes[-1], self.steps[-1]
        after = replace(before, size=tuple(size))
        if isinstance(step, Resample):
            after = replace(after, sfreq=step.sfreq)
        if len(size) != len(before.size) or size[0] != before.size[0]:
            after = replace(after, channels=())
        if isinstance(step, Bipolar):
            after = replace(after, channels=step.pairs)
        self.shapes.append(after)

    @torch.no_grad()
    def fit(
        self,
        specs: Sequence[Spec],
        x: Tensor,
        table: pd.DataFrame,
        start: "Pipeline | None" = None,
        estimates: Estimates | None = None,
    ) -> Preprocessed:
        """Add and fit each step on the training trials.

        start: that of a decoder whose weights are taken over. They expect each feature in its place, so a
            step on features that gets the same input as there is not fitted again.
        estimates: as in `forward`.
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
                warn(spec.steps_aside(reason))
                continue
            fitted = None if start is None else start._fitted_like(self)
            if fitted is None:
                step.fit(prepared.x, y)
            else:
                restore(step, fitted.state_dict())
            prepared = self._step(len(self.steps) - 1, prepared, table, True, estimates)
            self.produces(prepared.x.shape[1:])
        return prepared

    @torch.no_grad()
    def forward(
        self,
        x: Tensor,
        table: pd.DataFrame,
        known: References,
        whole: bool = False,
        estimates: Estimates | None = None,
    ) -> Preprocessed:
        """Preprocess the trials of any number of recordings.

        A recording with no `known` reference gives its own: from all of its trials if `whole`, and otherwise
        as its aligner's `reference` option says.

        estimates: `estimates_from` the trials of which `x` and `table` are rows, to use and to add to.
        """
        prepared = Preprocessed(x, np.ones(len(x), bool), dict(known))
        for position in range(len(self.steps)):
            prepared = self._step(position, prepared, table, whole, estimates)
        return prepared

    @torch.no_grad()
    def as_one_recording(self, x: Tensor, reference_for: Callable[[int, Aligner, Tensor], Tensor]) -> Tensor:
        """Preprocess trials with the references that a function gives for a position, aligner and input.

        They are not yet joined with their neighbours.
        """
        for position, step in enumerate(self.steps):
            if isinstance(step, Aligner):
                x = step.align(x, reference_for(position, step, x))
            elif not isinstance(step, Neighbours):
                x = _in_chunks(step, x)
        return x

    def pooled_references(self, x: Tensor) -> dict[int, Tensor]:
        """Return each aligner's reference, by position, when `x` is taken as one recording."""
        found = {}

        def estimate(position: int, aligner: Aligner, trials: Tensor) -> Tensor:
            found[position] = aligner.estimate(trials)
            return found[position]

        self.as_one_recording(x, estimate)
        return found

    def labels(self, table: pd.DataFrame) -> Tensor:
        """Return the labels of some trials as models learn them: (trial,), or (trial, target)."""
        targets = self.shapes[0].targets
        columns = [target.encode(table[f"y_{name}"].to_numpy()) for name, target in targets.items()]
        return torch.tensor(columns[0] if len(columns) == 1 else np.stack(columns, axis=1))

    @property
    def neighbours(self) -> Neighbours | None:
        """The last step, if it joins each window with its neighbours."""
        return next((step for step in self.steps if isinstance(step, Neighbours)), None)

    def aligners(self) -> dict[int, Aligner]:
        """Return the steps that align, by their position."""
        return {position: step for position, step in enumerate(self.steps) if isinstance(step, Aligner)}

    def _fitted_like(self, other: "Pipeline") -> nn.Module | None:
        """Return the step that stands where the last of `other` does, if that takes the same features."""
        theirs = other._outline()
        if len(other.shapes[-1].size) > 1 or self._outline()[: len(theirs)] != theirs:
            return None
        return [step for step in self.steps if not isinstance(step, Resample)][len(theirs) - 1]

    def _outline(self) -> list[tuple[object, ...]]:
        """Return the name, options and input of each step other than resampling."""
        outline: list[tuple[object, ...]] = []
        for spec, shape in zip(self.specs, self.shapes, strict=False):
            if spec.name != "resample":
                outline.append((spec.name, with_defaults(spec), shape.channels, shape.size[0]))
        return outline

    def _step(
        self,
        position: int,
        prepared: Preprocessed,
        table: pd.DataFrame,
        whole: bool,
        estimates: Estimates | None,
    ) -> Preprocessed:
        step, spec = self.steps[position], self.specs[position]
        if isinstance(step, Neighbours):
            return replace(prepared, x=step.joined(prepared.x, places_of(table)), last=None)
        if not isinstance(step, Aligner):
            return replace(prepared, x=_in_chunks(step, prepared.x), last=None)
        # A reference is the same in every fold only if nothing that it depends on is fitted on the fold.
        if estimates is None or position > 0 or type(step).fit is not Preprocessor.fit:
            estimates = {}
        row_ids = pd.util.hash_pandas_object(table[list(IDENTITY)]).to_numpy()
        codes, used = group_codes(table, step.per), []
        repaired = quality_of(table) == REPAIRED  # each fold repairs in its own way
        for rows in rows_by_group(codes):
            group = group_of(table, rows[0], step.per)
            reference = look_up(prepared.references, position, group)
            if reference is None:
                basis = rows if whole else _basis(step, spec, rows, table, prepared.scored)
                key = type(step), repr(spec.options), row_ids[basis].tobytes()
                kept = {} if repaired[basis].any() else estimates
                if key not in kept:
                    kept[key] = step.estimate(prepared.x[basis])
                reference = prepared.references[position, group] = kept[key].clone()
            for part in torch.from_numpy(rows).split(CHUNK):
                prepared.x[part] = step.align(prepared.x[part], reference)
            used.append(reference)
        return replace(prepared, last=(torch.stack(used), torch.from_numpy(codes)))


def _basis(
    aligner: Aligner, spec: Spec, rows: np.ndarray, table: pd.DataFrame, scored: np.ndarray
) -> np.ndarray:
    """Return the rows that give a new recording its reference, and mark those that are then not scored."""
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


def _in_chunks(step: nn.Module, x: Tensor) -> Tensor:
    out = x
    for start in range(0, len(x), CHUNK):
        part = step(x[start : start + CHUNK])
        if start == 0 and part.shape[1:] != x.shape[1:]:
            out = part.new_empty((len(x), *part.shape[1:]), dtype=x.dtype)
        out[start : start + CHUNK] = part
    return out
