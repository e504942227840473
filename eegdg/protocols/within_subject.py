"""Test on held-out trials or runs of the one person that a model was trained on."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from eegdg.core.errors import UserError, listed
from eegdg.core.protocol import Fold
from eegdg.protocols.base import BaseProtocol, Confounded, Share, refuse_labels_of_people
from eegdg.protocols.blocks import with_split_blocks
from eegdg.protocols.trial_index import TrialIndex, generator, joined
from eegdg.protocols.validation import hold_out, validation_share


class WithinSubject(BaseProtocol):
    """One model per subject, tested on that subject's held-out trials, clips or runs.

    It refuses classes that come in blocks, if a quarter of the test trials lie in blocks that also train.
    Classes are in blocks where they change at most 0.6 times as often as in a random order, at p < 0.001.

    by: what stays whole. A clip is a trial that was cut into windows, and a block is a run's
        consecutive trials of one class, or with values that stay high or stay low.
    folds: the number of consecutive parts, each tested in turn. `auto` is 5, or one per unit if fewer.
    split: in place of folds, the proportions [train, test] or [train, validation, test] in which each
        session is cut, in time order.
    per: one model for each subject, or for each session.
    validation: a class-stratified share of the training trials. `auto` is 20%, and 0 is none.
    shuffle: deal at random instead of in time order.
    confounded: `allow` scores labels that follow time or belong to the person, which are otherwise refused.
    """

    shares = "run"

    def __init__(
        self,
        by: Literal["trial", "run", "clip", "block"] = "trial",
        folds: Annotated[int, Field(ge=2)] | Literal["auto"] = "auto",
        split: Annotated[list[PositiveFloat], Field(min_length=2, max_length=3)] | None = None,
        per: Literal["subject", "session"] = "subject",
        validation: Literal["auto"] | Share = "auto",
        shuffle: bool = False,
        confounded: Confounded = "refuse",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if split and folds != "auto":
            raise UserError(
                "Set protocol.folds or protocol.split, not both. --protocol.folds=auto unsets it."
            )
        if split and len(split) == 3 and validation != "auto":
            raise UserError("protocol.split has a validation part already. Remove protocol.validation.")
        self.by, self.folds, self.proportions = by, folds, split
        self.per, self.validation, self.shuffle = per, validation, shuffle
        self.confounded = confounded
        if by == "run":
            self.shares = "session"  # type: ignore[misc]

    def split(self, table: pd.DataFrame) -> list[Fold]:
        trials = TrialIndex(table)
        if self.confounded == "allow":
            return [fold for folds in self._folds(trials).values() for fold in folds]
        refuse_labels_of_people(trials)
        models = self._folds(trials)
        if confounded := self._confounded(trials, models):
            problem = (
                f"The classes follow time in the trials of {listed(confounded, 3)}: they come in blocks."
            )
            if trials.of_values:
                problem = (
                    f"The value follows time in the trials of {listed(confounded, 3)}: it changes slowly."
                )
            raise UserError(
                f"{problem} A model could score by slow drifts in the signal alone. {self._remedy(trials)} "
                f"If the trials are only stored by {'value' if trials.of_values else 'class'}, or to take "
                "such a score, add --protocol.confounded=allow and --protocol.shuffle=true."
            )
        return [fold for folds in models.values() for fold in folds]

    def _folds(self, trials: TrialIndex) -> dict[str, list[Fold]]:
        """Return the folds of each subject or session, by its name in messages."""
        units = TrialIndex(trials.table, self.by) if self.by in ("run", "block") else trials
        units = units.in_chains() if self.shuffle else units
        models: dict[str, list[Fold]] = {}
        for name, who, rows in self._models(trials):
            cuts = self._cut(units, who, rows) if self.proportions else self._rotate(units, who, rows)
            for suffix, validation, test in cuts:
                source = np.setdiff1d(rows, test)
                if validation is None:
                    validation = hold_out(trials, source, validation_share(self.validation), self.seed)
                fold = self.fold(trials, name + suffix, source=source, validation=validation, test=test)
                models.setdefault(who, []).append(fold)
        return models

    def _confounded(self, trials: TrialIndex, models: dict[str, list[Fold]]) -> list[str]:
        """Return the models whose blocks are split, or are too few to be held out whole."""
        untrained = []
        for who, folds in models.items() if self.by == "block" else ():
            pairs = [(labels[fold.test], labels[fold.train]) for fold in folds for labels in trials.classes.T]
            if any(len(np.setdiff1d(tested, [-1, *set(trained)])) for tested, trained in pairs):
                untrained.append(who)
        return untrained or with_split_blocks(trials, models)

    def _remedy(self, trials: TrialIndex) -> str:
        by_block = copy(self)
        by_block.by = "block"
        with suppress(UserError):
            if not by_block._confounded(trials, by_block._folds(trials)):
                return "Hold out whole blocks with --protocol.by=block."
        too_few = "There are too few blocks to hold out whole ones"
        if len(trials.by("subject", trials.all)) > 2:
            return f"{too_few}, so test on new people with --protocol.name=cross_subject."
        return f"{too_few}, so record each {'level' if trials.of_values else 'class'} several times, in turn."

    def _models(self, units: TrialIndex) -> Iterator[tuple[str, str, np.ndarray]]:
        """The fold name, the name in messages and the rows of each subject or session."""
        for subject, rows in units.by("subject", units.all).items():
            if self.per == "subject":
                yield f"subject-{subject}", f"subject {subject}", rows
                continue
            for session, own in units.by("session", rows).items():
                yield f"subject-{subject}-session-{session}", f"subject {subject}, session {session}", own

    def _order(self, units: TrialIndex, who: str, rows: np.ndarray) -> np.ndarray:
        found = units.of(rows)
        return generator(self.seed, "blocks", who).permutation(found) if self.shuffle else found

    def _rotate(self, units: TrialIndex, who: str, rows: np.ndarray) -> list[tuple[str, Any, np.ndarray]]:
        order = self._order(units, who, rows)
        count = max(2, min(5, len(order))) if self.folds == "auto" else self.folds
        if count > len(order):
            raise UserError(
                f"{count} folds by {self.by} need {count} {self.by}s, and {who} has {len(order)}. "
                "Change protocol.folds or protocol.by, or narrow data.subjects."
            )
        blocks = enumerate(np.array_split(order, count), 1)
        return [(f"-fold{number}", None, units.rows(block, rows)) for number, block in blocks]

    def _cut(self, units: TrialIndex, who: str, rows: np.ndarray) -> list[tuple[str, Any, np.ndarray]]:
        ends = np.cumsum(self.proportions or [])
        sessions = []
        for session, own in units.by("session", rows).items():
            where = who if self.per == "session" else f"{who}, session {session}"
            order = self._order(units, where, own)
            parts = np.split(order, (len(order) * ends[:-1] / ends[-1] + 0.5).astype(int))
            if not all(map(len, parts)):
                raise UserError(
                    f"protocol.split leaves a part empty for {where}, which has {len(order)} {self.by}(s). "
                    "Change protocol.split or protocol.by, or narrow data.subjects."
                )
            sessions.append([units.rows(part, own) for part in parts])
        _, *middle, test = map(joined, zip(*sessions, strict=True))
        return [("", middle[0] if middle else None, test)]
