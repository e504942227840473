"""Every setting that turns a recording into trials."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, Final, Literal

from pydantic import TypeAdapter, ValidationError

from eegdg.core.covariates import check_names
from eegdg.core.errors import UserError
from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.core.trials import TARGET
from eegdg.recording import limits

DEFAULT_WINDOW = (0.0, 4.0)
#: Stored only when set, so that a recipe without them has the digest that format 1 gave it.
_OPTIONAL = (
    "filter",
    "baseline",
    "stepped",
    "layout",
    "revision",
    "clip",
    "frequencies",
    "target",
    "missing",
    "tiled",
    "covariates",
)
#: The revision of new recipes.
REVISION: Final = 3


@dataclass(frozen=True)
class Recipe:
    """The data options of the same names. In `Trials.recipe` none is left to the data.

    events: class name by annotation or trigger code; None where the labels are class names already.
    whole: whether each continuous recording is one trial, as when a table gives its label.
    ratings: by target, the threshold above which a rating is `high`.
    target: the name of the column, array or rating whose value is predicted, in place of classes.
    missing: the numbers and words that stand for no value; None where the user has not said.
    covariates: the names of further columns to carry to the trials. A decoder's recipe has none.
    targets: class names by target, once they are known. With `target` there are none.
    features: whether a trial is a ready feature vector, which no other setting touches.
    tiled: whether sliding windows lie side by side across events, each with the class that lasts most of it.
    stepped: whether windows slide over a recording with no cues, each with a baseline of its own.
    layout: where a file keeps its signal, trigger, labels, rate and channel names.
    frequencies: by class, the rate in Hz at which its stimulus flickers, where the user gave any.
    revision: which rules apply, so that a stored decoder keeps those that it was trained with. From 2 on,
        projectors are applied, channels keep their own rate, bad channels stay out of the average reference,
        a cap's own names are not taken for 10-05 sites, and the stretches between breaks are filtered apart.
        From 3 on, rebuilt channels have full rank, and an event that is a class marks nothing as bad.
    """

    channels: tuple[str, ...] | None = None
    rename: dict[str, str] = field(default_factory=dict)
    interpolate: bool | Literal["auto"] | tuple[str, ...] = False
    unit: str | None = None
    reference: str | tuple[str, ...] | None = None
    notch: tuple[float, ...] = ()
    band: tuple[float | None, float | None] | None = None
    filter: Literal["iir", "fir"] = "iir"
    filter_order: int = 4
    causal: bool = False
    sfreq: float | None = None
    moving_standardisation: float | None = None
    window: tuple[float, float] | None = None
    sliding: tuple[float, float] | None = None
    baseline: tuple[float | None, float | None] | None = None
    reject_amplitude: float | None = None
    reject_annotations: bool | Literal["auto"] | tuple[str, ...] = False
    events: dict[str, str] | None = None
    labels: str | None = None
    whole: bool = False
    classes: tuple[str, ...] | None = None
    ratings: dict[str, float] = field(default_factory=dict)
    targets: dict[str, tuple[str, ...]] = field(default_factory=dict)
    features: bool = False
    stepped: bool = False
    tiled: bool = False
    layout: dict[str, Any] | None = None
    revision: Literal[1, 2, 3] = 1
    clip: bool | Literal["cues"] = False
    frequencies: dict[str, float] | None = None
    target: str | None = None
    missing: tuple[float | str, ...] | None = None
    covariates: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        unset = [key for key in _OPTIONAL if getattr(self, key) == getattr(Recipe, key)]
        return json.loads(json.dumps({key: v for key, v in asdict(self).items() if key not in unset}))

    @classmethod
    def from_json(cls, value: Mapping[str, Any]) -> "Recipe":
        try:
            recipe = _adapter().validate_python(dict(value))
        except ValidationError as error:
            fault = error.errors()[0]
            raise UserError(f"The recipe is damaged at {fault['loc'][0]}: {fault['msg']}.") from None
        recipe.check()
        return recipe

    @property
    def predicted(self) -> dict[str, Target]:
        """What is predicted, as `Trials.targets` holds it."""
        return {TARGET: Value(self.target)} if self.target else as_targets(self.targets)

    @property
    def chooses_events(self) -> bool:
        """Whether the user has said which events are trials."""
        return bool(self.events or self.classes)

    @property
    def carried(self) -> tuple[str, ...]:
        """The names of the columns that are looked for in tables and files, and carried to the trials."""
        return (*self.label_columns, *self.covariates)

    @property
    def label_columns(self) -> tuple[str, ...]:
        """The names of the carried columns whose numbers are the labels: the ratings, or the target."""
        # `data.events` may turn events into numbers, and then those are the target `label`.
        if not self.target or (self.events and self.names_labels(self.target)):
            return tuple(self.ratings)
        return (*self.ratings, self.target)

    def names_labels(self, name: str) -> bool:
        """Return whether a rating or target of this name is the labels themselves, read as numbers."""
        return name.casefold() == (self.labels or TARGET).casefold()

    @property
    def seconds(self) -> float | None:
        """The length of what a model is given, where the recipe fixes it."""
        if self.sliding:
            return self.sliding[0]
        return self.window[1] - self.window[0] if self.window else None

    def baseline_from(self, begin: float) -> tuple[float, float]:
        """The baseline in seconds from the start of a trial that starts `begin` seconds after its cue."""
        first, last = self.baseline or (None, None)
        if self.sfreq:  # a trial starts on a sample
            begin = math.floor(begin * self.sfreq + 0.501) / self.sfreq
        return 0.0 if first is None else first - begin, (self.seconds or 0) if last is None else last - begin

    def check(self) -> None:
        """Refuse settings that no recording could meet."""
        low, high = self.band or (None, None)
        start, stop = self.window or (0, float("inf"))
        length, step = self.sliding or (stop - start, 1)
        first, last = self.baseline or (None, None)
        rises = (start if first is None else first) <= (stop if last is None else last)
        rules = {
            "baseline": (
                not self.baseline or rises or (not self.window and None in (first, last)),
                "rise, as in [-0.2, 0]",
            ),
            "band": (0 <= (low or 0) < (float("inf") if high is None else high), "rise, as in [4, 38]"),
            "window": (start < stop, "rise, as in [0, 4]"),
            "sliding": (0 < length <= stop - start and step > 0, "be [length, step], within data.window"),
            "sfreq": (self.sfreq is None or 0 < self.sfreq <= limits.RATE, f"be from 0 to {limits.RATE:,}"),
            "notch": (all(frequency > 0 for frequency in self.notch), "be above 0"),
            "filter_order": (1 <= self.filter_order <= 16, "be from 1 to 16"),
            "moving_standardisation": (0 <= (self.moving_standardisation or 0) < 1, "be from 0 to 1"),
            "reject_amplitude": (self.reject_amplitude is None or self.reject_amplitude > 0, "be above 0"),
            "channels": (self.channels != (), "name a channel"),
            "reference": (self.reference != (), "be auto, average, null or channel names"),
        }
        for key, (holds, rule) in rules.items():
            if not holds:
                raise UserError(f"data.{key} cannot be {self.to_json()[key]}: it must {rule}.")
        check_names(self.covariates, filter(None, [*self.ratings, self.target, self.labels]))
        if self.target and self.ratings:
            raise UserError("Set data.target to predict a value, or data.ratings to split it, but not both.")
        if self.target and self.target.casefold() in [name.casefold() for name in self.channels or ()]:
            raise UserError(f"data.channels has {self.target}, which is the target. Leave it out there.")
        if self.sfreq and max(low or 0, high or 0) > self.sfreq / 2:
            raise UserError(
                f"data.band reaches {high or low:g} Hz, but data.sfreq={self.sfreq:g} holds only "
                f"{self.sfreq / 2:g} Hz. Raise data.sfreq or lower data.band."
            )
        if self.sfreq and self.seconds:
            samples = self.seconds * self.sfreq
            limits.check_size("Samples in a trial", samples, limits.TRIAL_SAMPLES, "Shorten data.window.")
            if samples < 1.5 or step * self.sfreq < 1 - 1e-9:
                key = "sliding" if self.sliding else "window"
                raise UserError(f"data.{key} is too short for {self.sfreq:g} Hz. It is in seconds.")


@cache
def _adapter() -> TypeAdapter[Recipe]:
    return TypeAdapter(Recipe)
