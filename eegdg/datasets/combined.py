"""Several datasets as one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

from eegdg.config.options import build, convert, options_of
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, collected, warn
from eegdg.core.trials import Trials, natural_sorted
from eegdg.datasets.cached_dataset import GIVEN_UP, CachedDataset, Missing
from eegdg.preprocessing.study.agreement import common_baseline
from eegdg.preprocessing.study.assembly import assemble
from eegdg.preprocessing.study.study_channels import without_lost_bads
from eegdg.preprocessing.study.survey import Survey
from eegdg.recording.carried import cue_column
from eegdg.recording.recipe import Recipe

#: A decoder has one recipe, so these cannot differ between the datasets.
_SHARED = (
    *("reference", "band", "filter", "filter_order", "causal"),
    *("sfreq", "moving_standardisation", "sliding", "tiled", "baseline", "clip"),
)
_OF_LABELS = ("classes", "target", "missing")


class Combined(CachedDataset):
    """Several datasets with the channels, classes and window that all have, for `cross_dataset`.

    datasets: names, or options by name. In the options, `name` gives the dataset where the key is your own,
        and `unlabelled: true` cuts its recordings into trials with no label, for a self-supervised stage.
    window: `auto` is the part that the datasets' own windows share.
    target, missing: the value to predict, and what stands for none. A dataset may have its own name for it.
    Every other option applies to all. A subject's id is `<key>-<subject>`.
    """

    name = "combined"

    def __init__(
        self,
        *,
        datasets: dict[str, dict[str, Any] | None] | list[str],
        window: tuple[float, float] | Literal["auto"] | None = "auto",
        target: str | None = None,
        missing: Missing = None,
        **options: Any,
    ) -> None:
        usual = {key: option.default for key, option in options_of(CachedDataset).items()}
        # An option at its default says nothing, so that each dataset keeps its own default.
        options = {key: value for key, value in options.items() if value != usual.get(key)}
        if window != "auto":
            options["window"] = window
        super().__init__(**options)
        named = dict.fromkeys(datasets) if isinstance(datasets, list) else datasets
        if len(named) < 2:
            raise UserError("data.datasets must name two or more, as in '[bnci2014_001, physionet]'.")
        self._choose_target(target, missing)
        shared = {key: usual[key] for key in _SHARED} | options
        if target:
            shared["target"] = target
        if missing is not None:
            shared["missing"] = missing
        self._parts = {key: _part(key, dict(own or {}), shared) for key, own in named.items()}
        if all(part._unlabelled for part in self._parts.values()):
            raise UserError(
                "All of data.datasets are unlabelled. One needs labels, so that a run can be scored."
            )

    def _assembled(self) -> Trials:
        requested, alone, labels = {}, {}, {}
        surveys: list[Survey] = []
        for key, part in self._parts.items():
            part.cache, part._task = self.cache, self._task
            requested[key] = part._requested()
            with _notices_of(key, kinds=(*GIVEN_UP, "clipped_window")):
                prepared, alone[key] = part._prepared(requested[key])
            own_surveys = [one for subject in prepared.values() for one in subject.surveys]
            surveys += own_surveys
            if not requested[key].channels and requested[key].interpolate == "auto":
                alone[key] = _without_rebuilt_everywhere(alone[key], own_surveys)
            found = natural_sorted({label for one in prepared.values() for label in one.table["label"]})
            if not part._unlabelled:
                labels[key] = [name for name in requested[key].classes or found if name in found]
        labelled = {key: alone[key] for key in labels}
        target = self.recipe.target or next(iter(labelled.values())).target
        common = _common(alone, labels)
        if self._common_channels and self.recipe.interpolate == "auto":
            common["channels"] = tuple(without_lost_bads(common["channels"], surveys)) or common["channels"]

        subjects = {}
        for key, part in self._parts.items():
            # Prepared again, since the average reference is over the channels that are kept.
            with _notices_of(key):
                prepared, _ = part._prepared(replace(requested[key], **common))
            for subject, one in prepared.items():
                table = one.table
                if target and one.recipe.target:
                    table = table.rename(columns={cue_column(one.recipe.target): cue_column(target)})
                subjects[key, f"{key}-{subject}"] = replace(one, table=table)
        ratings, events = next(iter(alone.values())).ratings, _events(labelled, common.get("classes"))
        recipe = replace(self.recipe, **common, ratings=ratings, events=events)
        if target:
            recipe = _with_target(recipe, target, list(labelled.values()))
        simulated = any(part.simulated for part in self._parts.values())
        return replace(assemble(subjects, recipe, self._frequencies), simulated=simulated)

    def _default_title(self) -> str:
        return " + ".join(self._parts)


def _with_target(recipe: Recipe, target: str, parts: Sequence[Recipe]) -> Recipe:
    """Return the recipe for new recordings, with the events and the codes for no value of any dataset."""
    events: dict[str, str] = {}
    missing = recipe.missing
    for part in parts:
        events |= part.events or {name: name for name in part.classes or ()}
        if part.missing is not None:
            missing = tuple(dict.fromkeys([*(missing or ()), *part.missing]))
    whole = any(part.whole for part in parts)
    return replace(recipe, target=target, missing=missing, events=events or None, whole=whole)


def _without_rebuilt_everywhere(recipe: Recipe, surveys: Sequence[Survey]) -> Recipe:
    """Leave out the channels that a dataset always marks as bad. Rebuilt, they would give it away."""
    kept = [name for name in recipe.channels or () if not all(name in one["bads"] for one in surveys)]
    return replace(recipe, channels=tuple(kept))


@contextmanager
def _notices_of(key: str, kinds: Sequence[str] | None = None) -> Iterator[None]:
    """Pass on the notices of one dataset under its key: those of these `kinds`, or all."""
    with collected() as notices:
        yield
    for notice in notices:
        if kinds is None or notice.kind in kinds:
            warn(Notice(notice.kind, f"{key}: {notice.text}", notice.fix))


def _part(key: str, own: dict[str, Any], shared: Mapping[str, Any]) -> CachedDataset:
    name, where = str(own.pop("name", key)), f"data.datasets.{key}"
    kind = resolve("datasets", name)
    if not (isinstance(kind, type) and issubclass(kind, CachedDataset)) or kind is Combined:
        raise UserError(
            f"{where} cannot be combined. Make it an eegdg.RecordingDataset, or save its trials as .npz and "
            "name them through `files`."
        )
    if clash := [option for option in own if option in (*_SHARED, "window")]:
        raise UserError(f"{where}.{clash[0]} must be the same for all datasets. Set data.{clash[0]} instead.")
    unlabelled = convert(bool, own.pop("unlabelled", False), f"{where}.unlabelled")
    usual = {option: value for option, value in shared.items() if not (unlabelled and option in _OF_LABELS)}
    part = build(Spec("datasets", name, {**usual, **own}, where))
    part._unlabelled, part._is_part = unlabelled, True
    part._key = where
    return part


def _common(alone: Mapping[str, Recipe], labels: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    recipes = list(alone.values())
    if any(recipe.features or recipe.ratings != recipes[0].ratings for recipe in recipes):
        raise UserError("data.datasets must all hold signals, and all have classes or the same data.ratings.")
    valued = [key for key in labels if alone[key].target]
    if valued and len(valued) < len(labels):
        raise UserError(f"Only {listed(valued)} of data.datasets has a target. Set data.target for all.")
    common: dict[str, Any] = {} if valued else {"classes": None}
    lists = {"channels": {key: recipe.channels or () for key, recipe in alone.items()}}
    if not (recipes[0].ratings or valued):
        lists["classes"] = {key: tuple(names) for key, names in labels.items()}
    for what, names in lists.items():
        common[what] = tuple(n for n in next(iter(names.values())) if all(n in own for own in names.values()))
        if len(common[what]) < 2:
            each = "; ".join(f"{key} has {listed(own, 8)}" for key, own in names.items())
            fix = "rename" if what == "channels" else "events"
            raise UserError(f"The datasets share fewer than two {what}: {each}. Match the names with {fix}.")
        if any(len(own) > len(common[what]) for own in names.values()):
            text = f"Kept the {len(common[what])} {what} that all have: {listed(common[what], 30)}."
            warn(Notice(f"lost_{what}", text))
    windows = [recipe.window for recipe in recipes if recipe.window]
    common["window"] = (max(w[0] for w in windows), min(w[1] for w in windows)) if windows else None
    common["baseline"], common["clip"] = common_baseline(alone), False
    common["sfreq"] = min(recipe.sfreq or 0 for recipe in recipes)
    return common


def _events(alone: Mapping[str, Recipe], classes: Sequence[str] | None) -> dict[str, str] | None:
    """For new recordings: the class names, and the events that mean one class wherever they occur."""
    pairs = {pair for recipe in alone.values() for pair in (recipe.events or {}).items()}
    codes = [event for event, _ in pairs]
    clear = {event: name for event, name in sorted(pairs) if codes.count(event) == 1}
    return clear | {name: name for name in classes} if classes else None
