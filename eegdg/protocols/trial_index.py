"""The things a protocol deals out, whole trials, runs, sessions and subjects, as rows of the table."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.trials import group_codes, natural_sorted, rows_by_group

NO_ROWS = np.empty(0, np.int64)


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, so that one choice never shifts another."""
    return np.random.default_rng([seed, *hashlib.sha256(repr(purpose).encode()).digest()[:8]])


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.sort(np.concatenate([NO_ROWS, *parts]))


def share_of(total: int, share: float) -> int:
    """That share of `total`, rounded, and at least one."""
    return max(1, int(total * share + 0.5))


class TrialIndex:
    """A trial table, indexed for splitting. `unit` is the smallest thing that a split keeps whole."""

    def __init__(self, table: pd.DataFrame, unit: str = "trial") -> None:
        self.table, self.unit = table, unit
        self.codes = group_codes(table, unit)
        self.labels = table[[name for name in table if name.startswith("y_")]].to_numpy(np.int64)
        self.all = np.arange(len(table))
        self._ids = {name: pd.factorize(table[name]) for name in ("dataset", "subject", "session")}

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
        return rows[(self.labels[rows] >= 0).all(axis=1)]

    def sessions(self, rows: np.ndarray, names: Sequence[str], key: str) -> np.ndarray:
        """The rows in the named sessions, which every subject must have."""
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
        """The units of `rows` in a random order, every start of which has the class balance of the whole."""
        units, first = np.unique(self.codes[rows], return_index=True)
        order = rng.permutation(len(units))
        classes = np.unique(self.labels[rows[first]][order], axis=0, return_inverse=True)[1].ravel()
        turn = np.empty(len(units))
        for members in rows_by_group(classes):
            turn[members] = (np.arange(len(members)) + 0.5) / len(members)
            turn[members[0]] = 0  # even the shortest start holds every class
        return units[order[np.argsort(turn, kind="stable")]]
