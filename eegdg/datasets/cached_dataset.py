"""The base of every dataset of recordings: the options that they share, and loading through the cache."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from eegdg.config.ids import Ids, as_list, parse_ids, select
from eegdg.core.errors import UserError, unknown
from eegdg.core.notices import Notice, collected, warn
from eegdg.core.task import defines
from eegdg.core.trials import Trials, natural_sorted
from eegdg.datasets.cache import CachedSubject, SubjectSource, allow_open
from eegdg.datasets.datamodule import DataModule
from eegdg.datasets.unlabelled import without_labels
from eegdg.preprocessing.reference import warn_of_reference
from eegdg.preprocessing.study.agreement import agree
from eegdg.preprocessing.study.assembly import Frequencies, assemble, condensed
from eegdg.preprocessing.study.long_events import check_lone_markers, covering_long_events
from eegdg.preprocessing.study.study_channels import check_listed_channels, study_channels
from eegdg.preprocessing.study.study_units import inferred_units
from eegdg.preprocessing.study.subject import Prepared
from eegdg.preprocessing.trial_span import warn_of_clipping
from eegdg.recording.channels import normalise, normalise_all
from eegdg.recording.recipe import DEFAULT_WINDOW, REVISION, Recipe
from eegdg.recording.voltage import parse_unit
from eegdg.runtime.files import cache_folder, safe_name

MOVING_FACTOR = 1e-3
#: The numbers and words that stand for no value. A word that spells a number is that number.
_Code = Annotated[float | str, Field(union_mode="left_to_right")]
Missing = _Code | list[_Code] | None
#: What a subject gave up for trials of one shape. Preparing it again, to a settled shape, would not say so.
GIVEN_UP = ("lost_channels", "trial_length")


class CachedDataset(DataModule):
    """A dataset of recordings. A subclass sets `name` and defines `_sources`.

    title: what reports call the data. By default it is the name of the dataset, or of the study's folder.
    subjects: those to use, as lists and ranges such as `1-20`. By default all.
    classes: the classes to use, in this order. By default all.
    channels: the channels to use, in this order. By default the study's EEG channels; `common` is those that
        every recording has.
    rename: new channel names by old, such as `{A1: Fp1}`.
    interpolate: `auto` rebuilds a few missing or bad channels from the others. `true` rebuilds any number,
        a list rebuilds the listed channels too, and `false` rebuilds none.
    unit: V, mV, uV or nV; the microvolts in one stored number, such as 0.02235; or units by subject, such as
        `{1-4: V}`. By default the file's own.
    reference: `average`, the mean of the named channels, or null for the recorded reference. `auto` is the
        average with 16 or more channels that are not bipolar, and otherwise null.
    notch: a frequency in Hz to remove, such as that of the mains, or a list of them.
    band: the edges of the band-pass filter in Hz. Either edge, or the whole band, may be null.
    filter: `iir` is a Butterworth filter, and `fir` is MNE's default design.
    filter_order: the order of the Butterworth filter.
    causal: filter and resample forward only, as a live system must.
    sfreq: the sampling rate of the trials in Hz. With null it is the rate that most recordings have.
    moving_standardisation: exponential moving standardisation, with `true` for a factor of 0.001, or with
        the factor that you give.
    window: the start and end of a trial in seconds from its cue, without the end sample. With null a trial
        is the whole epoch, or lasts as long as its event.
    sliding: `[length, step]` in seconds, to cut each trial into windows.
    tiled: with `sliding` and a null `window`, windows run on from one event into the next, and each takes
        the class that lasts for most of it.
    long_events: `start` takes one `window` from each event, however long the event is.
    baseline: `[start, end]` in seconds from the cue. Each channel's mean over that span is subtracted.
    clip: `true` cuts `window` and `baseline` to what epoched files hold. `cues` also ends `window` with the
        events, or at the next cue.
    reject_amplitude: drop trials whose peak-to-peak amplitude in microvolts exceeds this, after filtering.
    reject_annotations: drop trials that span a break, or touch an annotation that starts with `bad` or with
        one of the words that you list. `false` keeps them.
    frequencies: for SSVEP, the rate in Hz at which each class's stimulus flickers, where its name does not.
    covariates: the names of columns, such as `[age, sex, site]`, to keep and to test as confounds.
    """

    name = ""
    simulated = False
    #: Whether an id names one person in every study that uses this dataset.
    _fixed_ids = True
    #: Whether to ignore its events, and cut each recording into windows without labels.
    _unlabelled = False
    #: Whether it is one of several datasets, which must all be cut in the same way.
    _is_part = False
    #: Where its options are in the config, for messages.
    _key = "data"

    def __init__(
        self,
        *,
        title: str | None = None,
        subjects: Ids | None = None,
        classes: list[str] | None = None,
        channels: list[str] | Literal["common"] | None = None,
        rename: dict[str, str] | None = None,
        interpolate: bool | Literal["auto"] | list[str] = "auto",
        unit: str | float | dict[str, str | float] | None = None,
        reference: str | list[str] | None = "auto",
        notch: float | list[float] | None = None,
        band: tuple[float | None, float | None] | None = (4, 38),
        filter: Literal["iir", "fir"] = "iir",
        filter_order: int = 4,
        causal: bool = False,
        sfreq: float | None = 100,
        moving_standardisation: bool | float = False,
        window: tuple[float, float] | None = (0, 4),
        sliding: tuple[float, float] | None = None,
        tiled: bool = False,
        long_events: Literal["auto", "start"] = "auto",
        baseline: tuple[float | None, float | None] | None = None,
        clip: bool | Literal["cues"] = False,
        reject_amplitude: float | None = None,
        reject_annotations: bool | Literal["auto"] | list[str] = "auto",
        frequencies: Frequencies | None = None,
        covariates: list[str] | str | None = None,
    ) -> None:
        super().__init__()
        self._title, self._frequencies = title, frequencies
        self._common_channels, self._long_events = channels == "common", long_events
        self.subjects = None if subjects is None else parse_ids(subjects, "data.subjects")
        if classes is not None and not 2 <= len(set(classes)) == len(classes):
            raise UserError(f"data.classes cannot be {classes}: it must name two or more classes, once each.")
        by_subject = unit if isinstance(unit, dict) else {}
        self._units = {subject: parse_unit(text, "data.unit") for subject, text in by_subject.items()}
        if moving_standardisation is True:
            moving_standardisation = MOVING_FACTOR
        if isinstance(covariates, str):
            covariates = covariates.split(",")
        settings = {
            "classes": classes,
            "channels": _names(None if self._common_channels else channels, "data.channels"),
            "rename": rename or {},
            "interpolate": _names(interpolate, "data.interpolate"),
            "unit": None if unit is None or isinstance(unit, dict) else parse_unit(unit, "data.unit"),
            "reference": _reference(reference),
            "notch": [notch] if isinstance(notch, int | float) else notch or [],
            "band": band,
            "filter": filter,
            "filter_order": filter_order,
            "causal": causal,
            "sfreq": sfreq,
            "moving_standardisation": moving_standardisation or None,
            "window": window,
            "sliding": sliding,
            "tiled": tiled,
            "baseline": baseline,
            "clip": clip,
            "reject_amplitude": reject_amplitude,
            "reject_annotations": reject_annotations,
            "revision": REVISION,
            "covariates": [name.strip() for name in covariates or []],
        }
        self.recipe = Recipe.from_json(settings)

    def _requested(self) -> Recipe:
        """The recipe, with the dataset's own defaults."""
        return self.recipe

    def _sources(self) -> Sequence[SubjectSource]:
        """One source for each chosen subject. Reads no signal."""
        raise NotImplementedError

    def _fetch(self, sources: Sequence[SubjectSource]) -> None:
        """Make sure that the files of these subjects, which are not in the cache, are on disk."""

    def load(self) -> Trials:
        """Give the trials of the chosen subjects, preparing those that are not in the cache."""
        with collected() as notices:
            trials = self._assembled()
        return replace(trials, warnings=condensed(notices), title=self._title or self._default_title())

    def _assembled(self) -> Trials:
        subjects, recipe = self._prepared(self._requested())
        keyed = {(self.name, subject): prepared for subject, prepared in subjects.items()}
        return replace(assemble(keyed, recipe, self._frequencies), simulated=self.simulated)

    def _default_title(self) -> str:
        return self.name

    def _prepared(self, requested: Recipe) -> tuple[dict[str, Prepared], Recipe]:
        """Return each subject's trials in one shape, and the recipe that gives that shape.

        Each subject is first prepared alone. Those are prepared again that the whole study then changes.
        """
        sources = self._sources()
        if self._unlabelled:
            sources = [without_labels(source, requested) for source in sources]
        allow_open(len(sources))
        units = _by_subject(self._units, [source.subject for source in sources])
        subjects = self._through_cache(sources, requested, units)

        inferred = {} if requested.unit else _inferred_units(subjects, units)
        if len(inferred) == len(subjects) and len(set(inferred.values())) == 1:
            requested = replace(requested, unit=next(iter(inferred.values())))  # for new recordings too
        units |= inferred
        subjects |= self._through_cache([s for s in sources if s.subject in inferred], requested, units)

        with collected() as given_up:
            recipe = self._agreed(subjects, requested)
        if covering := self._covering_long_events(subjects, requested, recipe):
            requested = replace(requested, window=covering.window, sliding=covering.sliding)
            subjects = self._through_cache(sources, requested, units)
            recipe = self._agreed(subjects, requested)
        else:
            _replay(given_up)

        odd = [s for s in sources if replace(subjects[s.subject].recipe, unit=requested.unit) != recipe]
        for source in odd:
            _replay(notice for notice in subjects[source.subject].notices if notice.kind in GIVEN_UP)
        subjects |= self._through_cache(odd, recipe, units)
        if requested.clip:
            warn_of_clipping(requested, recipe)
        if not self.simulated:
            warn_of_reference(recipe)
        for prepared in subjects.values():
            _replay(prepared.notices)

        if self._fixed_ids and not self.simulated:
            subjects = {s: replace(one, person=f"{self.name}/{s}") for s, one in subjects.items()}
        if recipe.target and not recipe.chooses_events:
            recipe = _with_events_of(subjects, recipe)
        return subjects, recipe

    def _covering_long_events(
        self, subjects: Mapping[str, Prepared], requested: Recipe, agreed: Recipe
    ) -> Recipe | None:
        """Return the recipe with windows side by side, if events last much longer than one window."""
        if self._long_events != "auto" or self._unlabelled:
            return None
        surveys = [one for prepared in subjects.values() for one in prepared.surveys]
        by_default = requested.window == DEFAULT_WINDOW
        if by_default and not self._fixed_ids:  # A named dataset knows its trials.
            check_lone_markers(surveys, agreed)
        return covering_long_events(surveys, agreed, may_slide=by_default and not self._is_part)

    def _choose_target(self, target: str | None, missing: Missing = None) -> None:
        """Put `data.target` and `data.missing` in the recipe."""
        if target is not None and not target.strip():
            raise UserError("data.target is empty. Name the column, array or rating to predict.")
        codes = missing if missing is None or isinstance(missing, list) else [missing]
        self.recipe = replace(self.recipe, target=target, missing=None if codes is None else tuple(codes))
        self.recipe.check()

    def _agreed(self, subjects: Mapping[str, Prepared], requested: Recipe) -> Recipe:
        """Return the recipe for all of the subjects, who were prepared one by one."""
        recipes = {f"subject {s}": replace(p.recipe, unit=requested.unit) for s, p in subjects.items()}
        surveys = {subject: prepared.surveys for subject, prepared in subjects.items()}
        if all(surveys.values()) and not requested.channels:
            channels = study_channels(surveys, requested, common=self._common_channels)
            recipes = {who: replace(recipe, channels=channels) for who, recipe in recipes.items()}
        elif all(surveys.values()) and requested.interpolate == "auto":
            check_listed_channels(surveys, requested)
        return agree(recipes, quiet=bool(requested.clip))

    def _choose_classes(self, known: Sequence[str], default: Sequence[str] | None = None) -> tuple[str, ...]:
        """Check `data.classes` against the dataset's, and put the choice in the recipe."""
        classes = self.recipe.classes or tuple(default or known)
        for name in classes:
            if name not in known:
                raise unknown("class in data.classes", name, known)
        self.recipe = replace(self.recipe, classes=classes)
        return classes

    def _through_cache(
        self, sources: Sequence[SubjectSource], recipe: Recipe, units: Mapping[str, str]
    ) -> dict[str, Prepared]:
        folder = cache_folder(self.cache) / safe_name(self.name)
        task = self._task if defines(self._task, "cues") and not self._unlabelled else None
        entries = {}
        for source in sources:
            own = replace(recipe, unit=units.get(source.subject, recipe.unit))
            entries[source] = CachedSubject(folder, source, own, task)
        found = {source: entry.read() for source, entry in entries.items()}
        if missing := [source for source in sources if found[source] is None]:
            self._fetch(missing)
        return {source.subject: found[source] or entries[source].get() for source in sources}


def _replay(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warn(notice)


def _with_events_of(subjects: Mapping[str, Prepared], recipe: Recipe) -> Recipe:
    """Write down which events had a value, or that none did, so that recordings without it can be cut."""
    events: set[str] = set()
    for prepared in subjects.values():
        if not all(one["already_cut"] for one in prepared.surveys):
            events.update(prepared.table["label"])
    names = natural_sorted(events - {""})
    return replace(recipe, events={name: name for name in names} or None, whole=not names)


def _inferred_units(subjects: Mapping[str, Prepared], given: Mapping[str, str]) -> dict[str, str]:
    """Return the units of the subjects whose amplitude shows one, and say so."""
    units = inferred_units({s: prepared.surveys for s, prepared in subjects.items() if s not in given})
    for subject, unit in units.items():
        for notice in subjects[subject].notices:
            if notice.kind == "amplitude":
                text = f"{notice.text} Its numbers are taken to be in {unit}."
                warn(Notice("inferred_unit", text, f"To say so yourself, set --data.unit={unit}."))
    return units


def _names(value: object, key: str) -> object:
    """Spell the channels of an option in the standard way, if it lists any."""
    return normalise_all(value, key) if isinstance(value, list | tuple) else value


def _reference(value: str | list[str] | None) -> str | list[str] | None:
    if value is None or (isinstance(value, str) and value.casefold() == "none"):
        return None
    if isinstance(value, str) and value.casefold() in ("auto", "average"):
        return value.casefold()
    return [normalise(name) for name in as_list(value)]


def _by_subject(units: Mapping[str, str], subjects: Sequence[str]) -> dict[str, str]:
    return {
        subject: unit
        for ids, unit in units.items()
        for subject in select(parse_ids(ids, "data.unit"), subjects, "data.unit")
    }
