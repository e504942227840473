"""Test on people who gave no training data."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from eegdg.config.ids import Ids, parse_ids, select
from eegdg.core.covariates import groups_of, name_key
from eegdg.core.errors import UserError, listed
from eegdg.core.protocol import Fold
from eegdg.core.trials import natural_sorted
from eegdg.protocols.base import CalibratedProtocol, Share
from eegdg.protocols.trial_index import TrialIndex, generator, joined
from eegdg.protocols.validation import hold_out_subjects, validation_share

#: Up to this many groups, such as sites, are each left out in turn.
_FEW_GROUPS = 10


class CrossSubject(CalibratedProtocol):
    """Test on new people: k folds over subjects, or leave one subject out.

    folds: a number of blocks of consecutive subjects, or `loso`. `auto` is 5, or one per subject if fewer.
        Where each subject has one label, each block gets its share of every class, or of a value's range.
    validation: `auto` is the block after the test block; with `loso` or 2 folds it is a random 20% of
        the other subjects. A fraction is that share of them, and 0 is none.
    shuffle: deal subjects into blocks at random.
    test: the subjects to test, written as `data.subjects` is. It makes one fold, and `folds` has no effect.
    by: a column of the data, such as `site`. Folds then hold its groups whole, `folds` and `test` count and
        name groups, and `auto` leaves out each of up to 10 in turn.
    """

    shares = "none"

    def __init__(
        self,
        folds: Annotated[int, Field(ge=2)] | Literal["loso", "auto"] = "auto",
        validation: Literal["auto"] | Share = "auto",
        shuffle: bool = False,
        test: Ids | None = None,
        by: str = "subject",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.folds, self.validation, self.shuffle = folds, validation, shuffle
        self.test = None if test is None else parse_ids(test, "protocol.test")
        self.by = by
        #: The column whose groups the folds keep whole, if they are more than single people.
        self.grouped_by = None if name_key(by) == "subject" else by

    def split(self, table: pd.DataFrame) -> list[Fold]:
        trials = TrialIndex(table)
        blocks = self._blocks(trials)
        # Of a few groups, none can be spared for validation.
        fewest = 5 if self.grouped_by else 3
        rotate = self.validation == "auto" and self.folds != "loso" and len(blocks) >= fewest
        folds = []
        for index, (name, held) in enumerate(blocks):
            source = np.setdiff1d(trials.all, held)
            if self.grouped_by:
                self._check_classes(trials, source, held)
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

    def _check_classes(self, trials: TrialIndex, source: np.ndarray, held: np.ndarray) -> None:
        """Refuse to hold out groups without which only one class is left."""
        if not trials.of_values and len(np.unique(trials.y[trials.labelled(source)], axis=0)) == 1:
            names = listed(groups_of(trials.table.iloc[held], self.by, "protocol.by").unique())
            raise UserError(
                f"Without {self.by} {names}, one class is left to train on. The class follows the {self.by}, "
                f"so this study cannot tell the two apart. It needs each class in more than one {self.by}."
            )

    def _groups(self, trials: TrialIndex) -> dict[str, np.ndarray]:
        """Return the rows of each group of `by`. Each person must be in one group."""
        groups = groups_of(trials.table, self.by, "protocol.by")
        counts = groups.groupby(trials.table["subject"]).nunique()
        if (counts > 1).any():
            raise UserError(
                f"Subject {listed(natural_sorted(counts.index[counts > 1]))} has more than one {self.by}, "
                "and would be both trained on and tested. Keep one for each person, as with data.sessions."
            )
        rows = groups.groupby(groups).indices
        if len(rows) < 2:
            raise UserError(f"protocol.by is {self.by}, and everyone has the {self.by} {listed(rows)}.")
        return {name: rows[name] for name in natural_sorted(map(str, rows))}

    def _blocks(self, trials: TrialIndex) -> list[tuple[str, np.ndarray]]:
        unit = self.grouped_by or "subject"
        subjects = self._groups(trials) if self.grouped_by else trials.by("subject", trials.all)
        if len(subjects) < 2:
            raise UserError(
                f"cross_subject needs two subjects or more, and there is only subject {listed(subjects)}. "
                "Add subjects, or set --protocol.name=within_subject or cross_session."
            )
        if self.test:
            named = select(self.test, list(subjects), "protocol.test")
            if len(named) == len(subjects):
                raise UserError(f"protocol.test names every {unit}. Leave some to train on.")
            return [("test", joined([subjects[subject] for subject in named]))]
        few_groups = self.grouped_by and self.folds == "auto" and len(subjects) <= _FEW_GROUPS
        if self.folds == "loso" or few_groups:
            return [(f"{unit}-{subject}", rows) for subject, rows in subjects.items()]
        count = min(5, len(subjects)) if self.folds == "auto" else self.folds
        if count > len(subjects):
            raise UserError(
                f"protocol.folds={count} needs {count} {unit}s, and the data has {len(subjects)}: "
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
