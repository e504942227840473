"""The contract of a task: a kind of study, with the defaults and the report that suit it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Literal

if TYPE_CHECKING:
    import pandas as pd

    from eegdg.core.trials import Trials


@dataclass(frozen=True, eq=False)
class Section:
    """A figure or a table that a task adds to the report of a run.

    Parameters
    ----------
    name : str
        A figure is also saved as `report/<name>.svg`, `.pdf` and `.png`.
    title, caption : str
        Plain text.
    content : matplotlib.figure.Figure or pandas.DataFrame
        A figure of up to 7.2 inches in width, or a table, whose index is not shown. In a figure, the `urls`
        of a scatter plot are the texts that its dots show under the pointer.

    Examples
    --------
    >>> import eegdg, pandas as pd
    >>> scores = pd.DataFrame({"Class": ["left", "right"], "F1": [0.81, 0.78]})
    >>> eegdg.Section("f1", "F1 by class", "Over all test trials.", scores).title
    'F1 by class'
    """

    name: str
    title: str
    caption: str
    content: Any


class Task:
    """A kind of study, such as P300 or diagnosis. Set or define only what differs from this class.

    Register it in the entry-point group `eegdg.tasks`, and `--task=NAME` or `--config tasks/NAME` chooses
    it. `task: 'my_module:MyTask'` needs no registration. A task takes no options and keeps no state.

    Attributes
    ----------
    config : mapping, str or path
        Its defaults, in any form that `eegdg.fit` takes. The user's own settings are laid on them.
    chosen_by : tuple of str
        Options of the section `data`. Setting one chooses this task, unless the config names a task.
    precedence : int
        Where data looks like several tasks, the highest wins. The tasks of eegdg are all below 0.
    headline : str
        The metric by which a run is judged, unless the config key `metric` names another. With `auto` the
        labels decide.
    labels_people : bool
        Whether recordings that have no label take their person's, from a table of people or their folder.
    maps_labels : bool
        Whether `events` is also asked about the labels that a table, an array or `data.labels` gives.
    averages : {"erd", "erp", "spectrum"}
        What the report draws of each class. Sliding windows have no cue, and always get a spectrum.
    average_channels : tuple of str
        The averages are those of the first three of these channels that the data has.
    skipped_controls : mapping of str to str
        The controls of `eegdg audit` that would take this task's own signal for a fault, each with the
        reason that the audit gives for leaving it out.
    rapid_stimuli : bool
        Whether one response runs into the next trial, and a class seldom follows itself. The audit then
        expects some of the label to show before the cue and in the order of trials.
    slow_waves : bool
        Whether slow waves are part of the brain's signal. The audit then blames the eyes only if the front
        of the head scores higher than the crown.
    occipital_harmonics : bool
        Whether high frequencies at the back of the head are the brain's signal. The audit then looks for
        muscle activity elsewhere.

    Examples
    --------
    >>> import eegdg
    >>> class EyesClosed(eegdg.Task):
    ...     config = {"include": ["methods/spectral"], "data": {"window": None, "sliding": [2, 2]}}
    ...     headline = "kappa"
    ...
    ...     def looks_like(self, trials):
    ...         if set(trials.classes) == {"open", "closed"}:
    ...             return "The classes are open and closed."
    ...
    ...     def events(self, counts):
    ...         return {"EO": "open", "EC": "closed"} if {"EO", "EC"} <= set(counts) else None
    >>> EyesClosed().events({"EO": 5.0, "EC": 5.0, "start": 1.0})
    {'EO': 'open', 'EC': 'closed'}
    """

    config: ClassVar[Mapping[str, Any] | str | PathLike[str]] = {}
    chosen_by: ClassVar[tuple[str, ...]] = ()
    precedence: ClassVar[int] = 0
    headline: ClassVar[str] = "auto"
    labels_people: ClassVar[bool] = False
    maps_labels: ClassVar[bool] = False
    averages: ClassVar[Literal["erd", "erp", "spectrum"]] = "erd"
    average_channels: ClassVar[tuple[str, ...]] = ("C3", "C4")
    skipped_controls: ClassVar[Mapping[str, str]] = {}
    rapid_stimuli: ClassVar[bool] = False
    slow_waves: ClassVar[bool] = False
    occipital_harmonics: ClassVar[bool] = False

    def looks_like(self, trials: Trials) -> str | None:
        """Say why the trials plainly belong to this task, or return None.

        Where the user names no task, `fit` asks every installed task, about any kind of data. So claim only
        what leaves no doubt.

        Parameters
        ----------
        trials : Trials

        Returns
        -------
        str or None
            A sentence for the run's notes.
        """
        return None

    def events(self, counts: Mapping[str, float]) -> Mapping[str, str] | None:
        """Choose the events that are trials, where the user's files come without `data.events`.

        Parameters
        ----------
        counts : mapping of str to float
            The annotations and trigger codes of a sample of the recordings, each with the mean number of
            times that it comes in one.

        Returns
        -------
        mapping of str to str, or None
            The class of each event that is a trial, in the order of the classes. None if that is not plain.
            It may add other names for those classes, which further files and a decoder then know too.
        """
        return None

    def cues(self, cues: pd.DataFrame) -> pd.DataFrame:
        """Drop, shorten or split the labelled events of one continuous recording, before trials are cut.

        This decides what a run learns from and is scored on. A decoder does not repeat it, and predicts on
        all of a new recording, so the length of a trial belongs in `data.window` or `data.sliding`.

        Parameters
        ----------
        cues : DataFrame
            A row for each event in time order, with its class in `label`, and `onset` and `duration` in
            seconds.

        Returns
        -------
        DataFrame
            With the same columns, in time order.
        """
        return cues

    def report(self, result: Any) -> Iterable[Section]:
        """Make the figures and tables that the task adds to a run's report.

        Figures that are made here get the report's style.

        Parameters
        ----------
        result : Result
            A run that has scored at least one person.

        Returns
        -------
        iterable of Section
        """
        return ()

    def summaries(self, predictions: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
        """Sum up a decoder's predictions in the tables that a user of this task wants.

        `eegdg predict --out new.csv` writes each as `new-<name>.csv`.

        Parameters
        ----------
        predictions : DataFrame
            What `Decoder.predict` returned.

        Returns
        -------
        mapping of str to DataFrame
        """
        return {}


def defines(task: Task, method: str) -> bool:
    """Return whether a task has its own version of one of the methods of `Task`."""
    return getattr(type(task), method) is not getattr(Task, method)
