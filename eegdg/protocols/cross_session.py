"""Test on a new day of people whose other days are training data."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import StrictStr

from eegdg.core.errors import UserError, listed
from eegdg.core.protocol import Fold
from eegdg.protocols.base import (
    CalibratedProtocol,
    Confounded,
    Names,
    Share,
    as_list,
    is_number,
    refuse_labels_of_people,
)
from eegdg.protocols.trial_index import NO_ROWS, TrialIndex, joined
from eegdg.protocols.validation import hold_out, validation_share


class CrossSession(CalibratedProtocol):
    """Test on a new day: hold out sessions of every subject and train on their other sessions.

    test: the sessions to test. By default it is each subject's last.
    pooled: one model for all subjects, or one each.
    validation: a class-stratified share of each subject's training trials (`auto` is 20%, 0 is none),
        or a list of sessions.
    confounded: `allow` scores classes that belong to the person, which are otherwise refused.
    """

    shares = "subject"

    def __init__(
        self,
        test: str | Names | None = None,
        pooled: bool = True,
        validation: Share | StrictStr | Names = "auto",
        confounded: Confounded = "refuse",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.pooled, self.validation, self.confounded = pooled, validation, confounded
        self.named: dict[Literal["test", "validation", "calibration"], list[str]] = {
            "test": [] if test is None else as_list(test),
            "validation": [] if validation == "auto" or is_number(validation) else as_list(validation),
            "calibration": [] if is_number(self.calibration) else as_list(self.calibration),
        }

    def split(self, table: pd.DataFrame) -> list[Fold]:
        index = TrialIndex(table)
        subjects = index.by("subject", index.all)
        sessions = {subject: index.by("session", rows) for subject, rows in subjects.items()}
        if single := [subject for subject, own in sessions.items() if len(own) < 2]:
            raise UserError(
                f"cross_session needs two sessions or more of every subject, and there is only one session "
                f"of subject {listed(single)}. Narrow data.subjects, or set --protocol.name=within_subject "
                "or cross_subject."
            )
        if self.confounded == "refuse":
            refuse_labels_of_people(index)
        parts = {key: index.sessions(index.all, names, key) for key, names in self.named.items()}
        if not self.named["test"]:
            parts["test"] = joined([list(own.values())[-1] for own in sessions.values()])
        taken = self._taken(index, list(parts.values()))
        early, test = self.calibrate(index, joined([parts["test"], parts["calibration"]]))
        source = np.setdiff1d(index.all, taken)
        validation = parts["validation"]
        if not self.named["validation"]:
            validation = hold_out(index, source, validation_share(self.validation), self.seed)
        whole = {"source": source, "validation": validation, "test": test, "calibration": early}
        if self.pooled:
            return [self.fold(index, "pooled", **whole)]
        each = {part: index.by("subject", rows) for part, rows in whole.items()}
        return [
            self.fold(
                index, f"subject-{subject}", **{part: each[part].get(subject, NO_ROWS) for part in each}
            )
            for subject in subjects
        ]

    def _taken(self, index: TrialIndex, parts: list[np.ndarray]) -> np.ndarray:
        """All rows of the named sessions, once it is clear that they differ and leave some to train on."""
        taken, uses = np.unique(joined(parts), return_counts=True)
        if (uses > 1).any():
            twice = index.table.iloc[taken[uses > 1][0]]
            raise UserError(
                f"Session '{twice['session']}' of subject {twice['subject']} is wanted by two of "
                "protocol.test (by default the last), protocol.validation and protocol.calibration. "
                "Give each its own."
            )
        left = index.by("subject", np.setdiff1d(index.all, taken))
        if bare := [subject for subject in index.by("subject", index.all) if subject not in left]:
            raise UserError(
                f"No session of subject {listed(bare)} is left to train on. "
                "Name fewer in protocol.test, protocol.validation and protocol.calibration."
            )
        return taken
