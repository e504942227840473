"""Several datasets as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from eegdg.core.errors import UserError, listed
from eegdg.core.options import build, options_of
from eegdg.core.registry import Spec, resolve
from eegdg.core.trials import Trials, natural_sorted
from eegdg.data.prepare.assembly import assemble
from eegdg.data.recipe import Recipe
from eegdg.data.recording_dataset import RecordingDataset

#: A decoder has one recipe, so these cannot differ between the datasets.
_SHARED = (
    *("reference", "band", "filter", "filter_order", "causal"),
    *("sfreq", "moving_standardisation", "sliding", "baseline"),
)


class Combined(RecordingDataset):
    """Several datasets with the channels, classes and window that all have, for `cross_dataset`.

    datasets: names, or options by name. In the options, `name` gives the dataset where the key is your own.
    Every other option applies to all. A subject's id is `<key>-<subject>`.
    """

    name = "combined"

    def __init__(self, *, datasets: dict[str, dict[str, Any] | None] | list[str], **options: Any) -> None:
        super().__init__(**options)
        named = dict.fromkeys(datasets) if isinstance(datasets, list) else datasets
        if len(named) < 2:
            raise UserError("data.datasets must name two or more, as in '[bnci2014_001, physionet]'.")
        shared = {key: options_of(RecordingDataset)[key].default for key in _SHARED} | options
        self._parts = {key: _part(key, dict(own or {}), shared) for key, own in named.items()}

    def load(self) -> Trials:
        requested, alone, labels = {}, {}, {}
        for key, part in self._parts.items():
            part.cache = self.cache
            requested[key] = part.requested()
            prepared, alone[key], _ = part.prepared(requested[key])
            found = natural_sorted({label for one in prepared.values() for label in one.table["label"]})
            labels[key] = [name for name in requested[key].classes or found if name in found]
        common, warnings = _common(alone, labels)
        subjects = {}
        for key, part in self._parts.items():
            # Prepared again, since the average reference is over the channels that are kept.
            prepared, _, said = part.prepared(replace(requested[key], **common))
            warnings += [f"{key}: {text}" for text in said]
            for subject, one in prepared.items():
                own = tuple(f"{key}: {text}" for text in one.warnings)
                subjects[key, f"{key}-{subject}"] = replace(one, warnings=own)
        ratings = next(iter(alone.values())).ratings
        recipe = replace(self.recipe, **common, ratings=ratings, events=_events(alone, common["classes"]))
        trials = assemble(subjects, recipe, warnings)
        return replace(trials, simulated=any(part.simulated for part in self._parts.values()))


def _part(key: str, own: dict[str, Any], shared: Mapping[str, Any]) -> RecordingDataset:
    name, where = str(own.pop("name", key)), f"data.datasets.{key}"
    kind = resolve("datasets", name)
    if not (isinstance(kind, type) and issubclass(kind, RecordingDataset)) or kind is Combined:
        raise UserError(
            f"{where} cannot be combined. Save its trials as .npz, and name them through `files`."
        )
    if clash := [option for option in own if option in (*_SHARED, "window")]:
        raise UserError(f"{where}.{clash[0]} must be the same for all datasets. Set data.{clash[0]} instead.")
    return build(Spec("datasets", name, {**shared, **own}, where))


def _common(
    alone: Mapping[str, Recipe], labels: Mapping[str, Sequence[str]]
) -> tuple[dict[str, Any], list[str]]:
    recipes, warnings = list(alone.values()), []
    if any(recipe.features or recipe.ratings != recipes[0].ratings for recipe in recipes):
        raise UserError("data.datasets must all hold signals, and all have classes or the same data.ratings.")
    common: dict[str, Any] = {"classes": None}
    lists = {"channels": {key: recipe.channels or () for key, recipe in alone.items()}}
    if not recipes[0].ratings:
        lists["classes"] = {key: tuple(names) for key, names in labels.items()}
    for what, names in lists.items():
        common[what] = tuple(n for n in next(iter(names.values())) if all(n in own for own in names.values()))
        if len(common[what]) < 2:
            each = "; ".join(f"{key} has {listed(own, 8)}" for key, own in names.items())
            fix = "rename" if what == "channels" else "events"
            raise UserError(f"The datasets share fewer than two {what}: {each}. Match the names with {fix}.")
        if any(len(own) > len(common[what]) for own in names.values()):
            warnings.append(f"Kept the {len(common[what])} {what} that all have: {listed(common[what], 30)}.")
    windows = [recipe.window for recipe in recipes if recipe.window]
    common["window"] = (max(w[0] for w in windows), min(w[1] for w in windows)) if windows else None
    common["sfreq"] = min(recipe.sfreq or 0 for recipe in recipes)
    return common, warnings


def _events(alone: Mapping[str, Recipe], classes: Sequence[str] | None) -> dict[str, str] | None:
    """For new recordings: the class names, and the events that mean one class wherever they occur."""
    pairs = {pair for recipe in alone.values() for pair in (recipe.events or {}).items()}
    codes = [event for event, _ in pairs]
    clear = {event: name for event, name in sorted(pairs) if codes.count(event) == 1}
    return clear | {name: name for name in classes} if classes else None
