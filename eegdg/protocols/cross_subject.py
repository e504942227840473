"""Test on people who gave no training data."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from eegdg.config.ids import Ids, parse_ids, select
from eegdg.core.errors import UserError, listed
from eegdg.core.protocol import Fold
from eegdg.protocols.base import CalibratedProtocol, Share
from eegdg.protocols.trial_index import TrialIndex, generator, joined
from eegdg.protocols.validation import hold_out_subjects, validation_share


class CrossSubject(CalibratedProtocol):
    """Test on new people: k folds over subjects, or leave one subject out.

    folds: a number of blocks of consecutive subjects, or `loso`. `auto` is 5, or one per subject if fewer.
        Where each subject has one label, each block gets its share of every class, or of a value's range.
    validation: `auto` is the block after the test block; with `loso` or 2 folds it is a random 20% of
        the other subjects. A fraction is that share of them, and 0 is none.
    shuffle: deal subjects into blocks at random.
    test: the subjects to test, written as `data.subjects` is. It makes one fold, and `folds` has no effect.
    """

    shares = "none"

    def __init__(
        self,
        folds: Annotated[int, Field(ge=2)] | Literal["loso", "auto"] = "auto",
        validation: Literal["auto"] | Share = "auto",
        shuffle: bool = False,
        test: Ids | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.folds, self.validation, self.shuffle = folds, validation, shuffle
        self.test = None if test is None else parse_ids(test, "protocol.test")

    def split(self, table: pd.DataFrame) -> list[Fold]:
        trials = TrialIndex(table)
        blocks = self._blocks(trials)
        rotate = self.validation == "auto" and self.folds != "loso" and len(blocks) > 2
        folds = []
        for index, (name, held) in enumerate(blocks):
            source = np.setdiff1d(trials.all, held)
            if rotate:
                validation = blocks[(index + 1) % len(blocks)][1]
            else:
                share = validation_share(self.validation)
                validation = hold_out_subjects(trials, source, share, self.seed, name)
            early, test = self.calibrate(trials, held)
            folds.append(
                self.fold(trials, name, source=source, validation=validation, test=test, calibration=early)
            )
        return folds

    def _blocks(self, trials: TrialIndex) -> list[tuple[str, np.ndarray]]:
        subjects = trials.by("subject", trials.all)
        if len(subjects) < 2:
            raise UserError(
                f"cross_subject needs two subjects or more, and there is only subject {listed(subjects)}. "
                "Add subjects, or set --protocol.name=within_subject or cross_session."
            )
        if self.test:
            named = select(self.test, list(subjects), "protocol.test")
            if len(named) == len(subjects):
                raise UserError("protocol.test names every subject. Leave some to train on.")
            return [("test", joined([subjects[subject] for subject in named]))]
        if self.folds == "loso":
            return [(f"subject-{subject}", rows) for subject, rows in subjects.items()]
        count = min(5, len(subjects)) if self.folds == "auto" else self.folds
        if count > len(subjects):
            raise UserError(
                f"protocol.folds={count} needs {count} subjects, and the data has {len(subjects)}: "
                f"{listed(subjects)}. Set --protocol.folds={len(subjects)} or loso."
            )
        rows = list(subjects.values())
        order = (
            generator(self.seed, "blocks").permutation(len(rows)) if self.shuffle else np.arange(len(rows))
        )
        blocks = np.array_split(order, count)
        if (labels := trials.labels_of_people(rows)) is not None:
            # Patients are often numbered before controls, and a block of one class would score below chance.
            ranked = order[np.argsort(labels[order], kind="stable")]
            dealt = (
                self._dealt_by_value(len(rows), count) if trials.of_values else np.arange(len(rows)) % count
            )
            blocks = [ranked[dealt == block] for block in range(count)]
        return [
            (f"fold{number}", joined([rows[at] for at in block])) for number, block in enumerate(blocks, 1)
        ]

    def _dealt_by_value(self, people: int, count: int) -> np.ndarray:
        """Return the block of each person, from the lowest value up. Each round gives every block one."""
        random, rounds = generator(self.seed, "rounds"), []
        for number in range(-(-people // count)):
            # Back and forth, so that no block always gets the lowest of a round.
            turns = np.arange(count)[:: -1 if number % 2 else 1]
            rounds.append(random.permutation(count) if self.shuffle else turns)
        return np.concatenate(rounds)[:people]
