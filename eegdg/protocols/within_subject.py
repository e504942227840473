"""Test on held-out trials or runs of the one person that a model was trained on."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from eegdg.core.errors import UserError
from eegdg.core.protocol import Fold
from eegdg.protocols.base import BaseProtocol, Share
from eegdg.protocols.trial_index import TrialIndex, generator, joined
from eegdg.protocols.validation import hold_out, validation_share


class WithinSubject(BaseProtocol):
    """One model per subject, tested on that subject's held-out trials, clips or runs.

    by: what stays whole. A clip is a trial that was cut into windows.
    folds: the number of consecutive blocks, each tested in turn. `auto` is 5, or one per unit if fewer.
    split: in place of folds, the proportions [train, test] or [train, validation, test] in which each
        session is cut, in time order.
    per: one model for each subject, or for each session.
    validation: a class-stratified share of the training trials. `auto` is 20%, and 0 is none.
    shuffle: deal at random instead of in time order. Labels never decide what is tested.
    """

    shares = "run"

    def __init__(
        self,
        by: Literal["trial", "run", "clip"] = "trial",
        folds: Annotated[int, Field(ge=2)] | Literal["auto"] = "auto",
        split: Annotated[list[PositiveFloat], Field(min_length=2, max_length=3)] | None = None,
        per: Literal["subject", "session"] = "subject",
        validation: Literal["auto"] | Share = "auto",
        shuffle: bool = False,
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
        if by == "run":
            self.shares = "session"  # type: ignore[misc]

    def split(self, table: pd.DataFrame) -> list[Fold]:
        trials = TrialIndex(table)
        units = TrialIndex(table, "run") if self.by == "run" else trials
        units = units.in_chains() if self.shuffle else units
        folds = []
        for name, who, rows in self._models(trials):
            cuts = self._cut(units, who, rows) if self.proportions else self._rotate(units, who, rows)
            for suffix, validation, test in cuts:
                source = np.setdiff1d(rows, test)
                if validation is None:
                    validation = hold_out(trials, source, validation_share(self.validation), self.seed)
                folds.append(
                    self.fold(trials, name + suffix, source=source, validation=validation, test=test)
                )
        return folds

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
