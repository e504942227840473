"""The things a protocol deals out, whole trials, runs, sessions and subjects, as rows of the table."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from eegdg.config.ids import parse_ids, select
from eegdg.core.errors import UserError, listed
from eegdg.core.targets.target import has_label, holds_values
from eegdg.core.trials import group_codes, natural_sorted, rows_by_group
from eegdg.protocols.values import high_or_low, parts_of_range, values_of_people

NO_ROWS = np.empty(0, np.int64)
#: Trials that overlap are dealt out in chains of this many times the most that any one overlaps.
CHAIN = 10
#: A random choice of trials is balanced over this many parts of a value's range.
_PARTS = 4


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, so that one choice never shifts another."""
    return np.random.default_rng([seed, *hashlib.sha256(repr(purpose).encode()).digest()[:8]])


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.sort(np.concatenate([NO_ROWS, *parts]))


def share_of(total: int, share: float) -> int:
    """That share of `total`, rounded, and at least one."""
    return max(1, int(total * share + 0.5))


def interleaved(classes: np.ndarray) -> np.ndarray:
    """An order of the positions in which every start has the class balance of the whole."""
    turn = np.empty(len(classes))
    for members in rows_by_group(classes):
        turn[members] = (np.arange(len(members)) + 0.5) / len(members)
        turn[members[0]] = 0  # even the shortest start holds every class
    return np.argsort(turn, kind="stable")


class TrialIndex:
    """A trial table, indexed for splitting.

    `unit` is the smallest thing that a split keeps whole: a `trial`, a `run`, a `block` of a run's
    consecutive trials of one class, or a `chain` of trials that share samples. The table's column
    `overlaps`, where it has one, counts the trials just before each that it shares samples with.

    y: the labels, as (row, target).
    of_values: whether they are values, and not class indices.
    """

    def __init__(self, table: pd.DataFrame, unit: str = "trial") -> None:
        self.table, self.unit = table, unit
        self._trials = group_codes(table, "trial")
        self._reach = np.zeros(self._trials.max(initial=-1) + 1, np.int64)
        if "overlaps" in table:
            np.maximum.at(self._reach, self._trials, table["overlaps"].to_numpy(np.int64))
        self.y = table[[name for name in table if name.startswith("y_")]].to_numpy()
        self.of_values = holds_values(self.y) and self.y.size > 0
        derived = {"chain": self._chains, "block": self._blocks}
        self.codes = derived[unit]() if unit in derived else group_codes(table, unit)
        self.all = np.arange(len(table))
        self._ids = {name: pd.factorize(table[name]) for name in ("dataset", "subject", "session")}

    @cached_property
    def classes(self) -> np.ndarray:
        """The class indices as (row, target). A value counts as two classes: high and low for its person."""
        return self.high_or_low(self.y[:, 0])[:, None] if self.of_values else self.y

    @cached_property
    def sequences(self) -> np.ndarray:
        """Number the runs of each row, within which trials follow each other in time."""
        runs = group_codes(self.table, "run")
        if runs.max(initial=0) == self._trials.max(initial=0):
            # Each trial is a file of its own, so the files of a session follow each other as trials do.
            return group_codes(self.table, "session")
        return runs

    def high_or_low(self, values: np.ndarray) -> np.ndarray:
        """Return for each row whether its value is high (1) or low (0) for its person, or -1 for NaN."""
        first_rows = np.unique(self._trials, return_index=True)[1]
        subjects = pd.factorize(self.table["subject"])[0]
        return high_or_low(values[first_rows], subjects[first_rows], self.sequences[first_rows])[self._trials]

    def in_chains(self) -> "TrialIndex":
        """The index for choices at random, which would scatter overlapping trials over the parts."""
        return TrialIndex(self.table, "chain") if self.unit == "trial" and self._reach.any() else self

    def apart(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Those of `rows` that share no sample with `others`."""
        if not self._reach.any():
            return rows
        theirs = np.isin(np.arange(len(self._reach)), self._trials[others])
        touched = np.zeros_like(theirs)
        for back in range(1, self._reach.max() + 1):
            later = np.flatnonzero(self._reach >= back)
            touched[later] |= theirs[later - back]
            touched[later - back] |= theirs[later]
        return rows[~touched[self._trials[rows]]]

    def by(self, column: str, rows: np.ndarray) -> dict[str, np.ndarray]:
        """`rows` by dataset, subject or session. Sessions are in time order, the others in natural order."""
        codes, names = self._ids[column]
        groups = sorted((rows[at] for at in rows_by_group(codes[rows])), key=lambda group: group[0])
        found = {str(names[codes[group[0]]]): group for group in groups}
        return found if column == "session" else {name: found[name] for name in natural_sorted(found)}

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The units that `rows` belong to, in time order."""
        return np.unique(self.codes[rows])

    def rows(self, units: np.ndarray, among: np.ndarray) -> np.ndarray:
        return among[np.isin(self.codes[among], units)]

    def labelled(self, rows: np.ndarray) -> np.ndarray:
        return rows[has_label(self.y[rows]).all(axis=1)]

    def sessions(self, rows: np.ndarray, names: Sequence[str], key: str) -> np.ndarray:
        """The rows in the named sessions, which every subject must have. `4-5` names `04` and `05` too."""
        known, where = list(self.by("session", self.all)), f"protocol.{key}"
        if not set(names) <= set(known):
            names = select(parse_ids(list(names), where), known, where)
        subjects = {subject: self.by("session", own) for subject, own in self.by("subject", rows).items()}
        for name in names:
            if lacking := [subject for subject, sessions in subjects.items() if name not in sessions]:
                present = listed(self.by("session", self.by("subject", self.all)[lacking[0]]))
                raise UserError(
                    f"protocol.{key} names session '{name}', which is missing for subject {listed(lacking)}. "
                    f"Subject {lacking[0]} has: {present}. Name one of those, or narrow data.subjects."
                )
        return joined([sessions[name] for sessions in subjects.values() for name in set(names)])

    def stratified(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the units of `rows` in a random order, each start of which has the labels of the whole."""
        units, first = np.unique(self.codes[rows], return_index=True)
        order = rng.permutation(len(units))
        labels = self.y[rows[first]][order]
        if self.of_values:
            return units[order[interleaved(parts_of_range(labels[:, 0], _PARTS))]]
        return units[order[interleaved(np.unique(labels, axis=0, return_inverse=True)[1].ravel())]]

    def _chains(self) -> np.ndarray:
        """Chains of overlapping trials, cut where they grow so long that a run would be one piece."""
        numbers = np.arange(len(self._reach))
        into_chain = numbers - np.maximum.accumulate(np.where(self._reach == 0, numbers, 0))
        return (np.cumsum(into_chain % (CHAIN * self._reach.max(initial=1)) == 0) - 1)[self._trials]

    def _blocks(self) -> np.ndarray:
        """Number the blocks. A trial with no label stays with the block before it."""
        first_rows = np.unique(self._trials, return_index=True)[1]
        labels = pd.DataFrame(self.classes[first_rows]).replace(-1, np.nan).ffill().fillna(-1)
        keys = np.column_stack([group_codes(self.table, "run")[first_rows], labels])
        return np.r_[0, np.cumsum(np.diff(keys, axis=0).any(axis=1))][self._trials]

    def labels_of_people(self, subjects: Sequence[np.ndarray]) -> np.ndarray | None:
        """Return each subject's label, if labels belong to people, as a diagnosis or an age does.

        That is so where most subjects have one class, or about one value. The others get -1 for a class.
        """
        each = [self.y[self.labelled(rows), 0] for rows in subjects]
        if self.of_values:
            return values_of_people(each)
        found = [np.unique(labels) for labels in each]
        sole = np.array([each[0] if len(each) == 1 else -1 for each in found])
        return sole if 2 * (sole >= 0).sum() > sum(len(each) > 0 for each in found) else None
