"""A dataset in memory: signals, one table row per trial, and what both mean."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegdg.core.arrays import signatures
from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.covariates import as_covariate, check_names
from eegdg.core.errors import UserError, listed
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.measurements import are_measurements
from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import Target, has_label
from eegdg.core.targets.value import Value

#: The columns that say which trial a row is. The first four are text.
IDENTITY = ("dataset", "subject", "session", "run", "trial", "window", "onset")
#: The target's name where a dataset has just one.
TARGET = "label"
#: The column that marks the rows which follow a break in their run, or a window that is left out.
AFTER_GAP = "after_gap"
#: The column that lists the channels which were flat or marked as bad in the stored signal.
FAULTS = "stored_faults"
#: The rates in Hz at which SSVEP stimuli flicker.
_FLICKER = (4, 90)


@dataclass(frozen=True, eq=False)
class Trials:
    """Preprocessed trials in microvolts, and a table that says whose they are.

    A dataset's `load` returns this. `Trials.from_arrays` makes one from arrays. Do not change one in place:
    `dataclasses.replace` gives a changed copy.

    Parameters
    ----------
    x : array of float32, shape (trial, channel, time) or (trial, feature)
        The signals, in microvolts. They may be mapped from the cache; `x[rows]` is always an array.
    table : pandas.DataFrame
        One row per trial, in time order within a subject. It has `dataset`, `subject`, `session` and `run`
        (text), `trial` and `window` (from 0, within the run and the trial), `onset` (seconds), and per
        target `y_<target>` and optionally `rating_<target>`. The label in `y_<target>` is a class index,
        with -1 for none, or for a `Value` a float, with NaN for none.
        Where trials share samples, `overlaps` counts the trials just before each that it shares some with.
        Where a run has a break or a window that is left out, `after_gap` marks the row that follows it.
        Trials from recordings have their recording's `signature`, by which a decoder knows it again.
        A subject id names one person across all datasets.
    channels : tuple of str
        The names of the channels or features.
    sfreq : float or None
        The rate in Hz. None for features.
    targets : mapping of str to Target
        What is predicted: the `Classes` of each target, which may be given as a tuple of names, or one
        `Value`. A single target is called `label`.
    recipe : mapping
        How raw signal became these trials, as JSON, for a decoder to repeat.
    lookahead : bool
        Whether preprocessing read past a trial's end.
    simulated : bool
        Whether the signals are made up. Reports then say so.
    warnings : tuple of Notice or str
        What a user should know about the data.
    digest : str
        Identifies the signals' content. If it is empty, the signals are hashed.
    title : str
        What reports call the data. If it is empty, they use the dataset's name.
    covariates : tuple of str
        The columns of `table` that are covariates, such as `age` or `site`. Each holds floats or categories,
        with NaN where a value is missing.
    background : pandas.DataFrame or None
        A row of text for each recording: its `subject`, `session` and `run`, what the file gives away, such
        as its day and its channel set, and the columns of the user's tables that no option names.

    Examples
    --------
    >>> import eegdg, numpy as np
    >>> x = np.zeros((4, 2, 100))
    >>> trials = eegdg.Trials.from_arrays(x, ["b", "a", "b", "b"], sfreq=100, subject=[1, 1, 2, 2])
    >>> trials.classes, trials.y.tolist(), trials.table["trial"].tolist()
    (('a', 'b'), [1, 0, 1, 1], [0, 1, 0, 1])
    """

    x: np.ndarray | LazyArray
    table: pd.DataFrame
    channels: tuple[str, ...]
    sfreq: float | None
    targets: Mapping[str, Target]
    recipe: Mapping[str, Any] = field(default_factory=dict)
    lookahead: bool = False
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    digest: str = ""
    title: str = ""
    covariates: tuple[str, ...] = ()
    background: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "targets", as_targets(self.targets))
        # Code that sees only the table tells values from class indices by the column's type.
        types = {f"y_{name}": np.asarray(target.unlabelled).dtype for name, target in self.targets.items()}
        other = {name: kind for name, kind in types.items() if self.table.dtypes.get(name, kind) != kind}
        if other:
            object.__setattr__(self, "table", self.table.astype(other))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def target(self) -> Target:
        """The first target, which is usually the only one."""
        return next(iter(self.targets.values()))

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names of the first target. A value has none."""
        return self.target if isinstance(self.target, Classes) else ()

    @property
    def labelled(self) -> np.ndarray:
        """Whether each trial has a label for every target."""
        return np.asarray(has_label(self.y).reshape(len(self), len(self.targets)).all(axis=1))

    @property
    def frequencies(self) -> tuple[float | None, ...]:
        """For each class, the rate in Hz at which its stimulus flickers, or None where it has none.

        They come from `data.frequencies`, or else from class names such as `13` and `8.57Hz`.
        """
        return class_frequencies(self.classes, self.recipe)

    @property
    def y(self) -> np.ndarray:
        """Class indices or values: (trial,), or (trial, target) where there are several targets."""
        y = self.table[[f"y_{target}" for target in self.targets]].to_numpy(copy=True)
        return y[:, 0] if len(self.targets) == 1 else y

    @classmethod
    def from_arrays(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        subject: ArrayLike = "1",
        session: ArrayLike = "1",
        run: ArrayLike = "1",
        dataset: str = "arrays",
        classes: Sequence[object] | None = None,
        target: str | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
    ) -> Trials:
        """Make trials from signals that need no more filtering.

        Parameters
        ----------
        x : array, shape (trial, channel, time) or (trial, feature)
            The signals, in microvolts and in time order within a subject.
        y : array, shape (trial,)
            The class of each trial, as text or numbers; or with `target` its value.
        sfreq : float, optional
            The rate in Hz.
        channels : sequence of str, optional
            The names of the channels or features. By default they are numbered from 0.
        subject, session, run : str or array of shape (trial,)
            The ids: one for all trials, or one for each.
        dataset : str
            The dataset's name.
        classes : sequence, optional
            The classes, in the order of their indices. By default those of `y`, sorted.
        target : str, optional
            The name of what `y` measures, such as "age". It makes `y` a value to predict by regression.
        covariates : mapping of str to array of shape (trial,), optional
            Numbers or text that go with the trials, by name, such as each one's site.

        Returns
        -------
        Trials
        """
        signal = np.asarray(x, dtype=np.float32)
        if signal.ndim not in (2, 3) or not signal.size:
            raise UserError(f"x must be (trial, channel, time) or (trial, feature), not {signal.shape}.")
        names = tuple(map(str, range(signal.shape[1]) if channels is None else channels))
        if len(names) != signal.shape[1]:
            raise UserError(f"There are {len(names)} channel names for {signal.shape[1]} channels.")
        ids = {"dataset": dataset, "subject": subject, "session": session, "run": run, "y": y}
        table = pd.DataFrame({key: _column(key, value, len(signal)) for key, value in ids.items()})
        labels = table.pop("y")
        predicted: Target
        if target is None:
            predicted, numbers = _class_indices(labels, table["subject"], classes)
        elif classes is None:
            predicted, numbers = Value(target), _values(y, len(signal))
        else:
            raise UserError("Give `classes` for classes or `target` for a value, but not both.")
        if not np.isfinite(signal).all():
            trial, channel = np.argwhere(~np.isfinite(signal))[0][:2]
            raise UserError(
                f"Subject {table['subject'][trial]}, trial {trial}, channel {names[channel]} "
                "holds NaN or infinity. Remove or repair that trial."
            )
        table["trial"] = table.groupby(["subject", "session", "run"]).cumcount()
        table["window"], table["onset"] = 0, np.nan
        table[f"y_{TARGET}"] = numbers
        covariates = dict(covariates or {})
        check_names(list(covariates), [target] if target else [])
        for name, values in covariates.items():
            cells = _column(name, values, len(signal))
            table[name] = as_covariate(np.where(pd.isna(np.asarray(values, object)), "", cells))
        return cls(signal, table, names, sfreq, {TARGET: predicted}, covariates=tuple(covariates))

    @cached_property
    def _content_digest(self) -> str:
        digest = hashlib.sha256(f"{self.digest}{self.channels}{dict(self.targets)}".encode())
        digest.update(
            self.table.drop(columns=["overlaps", AFTER_GAP, FAULTS, signatures.COLUMN], errors="ignore")
            .to_csv(index=False)
            .encode()
        )
        if not self.digest:
            for start in range(0, len(self), 256):
                digest.update(np.ascontiguousarray(self.x[start : start + 256]).data)
        return digest.hexdigest()[:32]


def content_digest(trials: Trials) -> str:
    """A hash that changes when a signal, a label or a row's identity does. Each `Trials` computes it once."""
    return trials._content_digest


def class_frequencies(classes: Sequence[str], recipe: Mapping[str, Any]) -> tuple[float | None, ...]:
    """`Trials.frequencies`, from a decoder's classes and recipe. Names such as 1, 2 or 769 are mere codes."""
    if given := recipe.get("frequencies"):
        return tuple(given.get(name) for name in classes)
    named = [re.fullmatch(r"([0-9]+\.?[0-9]*) ?(hz)?", name.strip().lower()) for name in classes]
    hertz = tuple((float(found[1]) or None) if found else None for found in named)
    bare = [value for value, found in zip(hertz, named, strict=True) if found and value and not found[2]]
    return hertz if all(_FLICKER[0] <= value <= _FLICKER[1] for value in bare) else (None,) * len(classes)


def group_codes(table: pd.DataFrame, per: str) -> np.ndarray:
    """Number each row's dataset, subject, session, run or trial, in order of first appearance."""
    codes = np.zeros(len(table), np.int64)
    for name in IDENTITY[: IDENTITY.index(per) + 1]:  # several times faster than `groupby` on small tables
        own, distinct = pd.factorize(np.asarray(table[name]), use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def rows_by_group(codes: np.ndarray) -> list[np.ndarray]:
    """The positions that hold each distinct code, in rising order of code and of position."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def natural_sorted(texts: Iterable[str]) -> list[str]:
    """Sort so that S2 comes before S10."""

    def key(text: str) -> tuple[list[Any], str]:
        parts = re.split(r"([0-9]+)", text)
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], text

    return sorted(texts, key=key)


def _class_indices(
    labels: pd.Series, subjects: pd.Series, classes: Sequence[object] | None
) -> tuple[Classes, np.ndarray]:
    """Return the classes, and each label's index among them."""
    if classes is None and are_measurements(labels, subjects):
        raise UserError(
            f"y holds {labels.nunique()} different numbers, which look like a continuous measurement. "
            'To predict it, name it, as in `target="age"`. If they are classes, list them in `classes`.'
        )
    known = Classes(natural_sorted(labels.unique()) if classes is None else map(str, classes))
    strange = sorted(set(labels) - set(known))
    if strange:
        raise UserError(f"y holds {listed(strange)}, which are not among the classes {listed(known)}.")
    return known, pd.Categorical(labels, list(known)).codes.astype(np.int64)


def _values(y: ArrayLike, n_trials: int) -> np.ndarray:
    try:
        values = np.asarray(y, np.float64)
    except (TypeError, ValueError) as error:
        raise UserError(f"With `target`, y must hold numbers, or NaN for none: {error}.") from None
    if np.isinf(values).any():
        raise UserError("y holds infinity. Use NaN for a trial that has no value.")
    return np.broadcast_to(values, n_trials).copy()


def _column(name: str, value: ArrayLike, n_trials: int) -> np.ndarray:
    array = np.asarray(value)
    if array.shape not in ((), (n_trials,)):
        raise UserError(f"{name} has shape {array.shape}, but there are {n_trials} trials.")
    return np.broadcast_to(array.astype(str), n_trials)
