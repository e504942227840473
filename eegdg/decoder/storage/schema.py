"""The layout of `decoder.json`."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from eegdg.core.context import Shape
from eegdg.decoder.checks.expectations import Expectations
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.recording import limits

#: The newest format. It adds targets that are values, so a decoder of classes is still written as format 1.
FORMAT = 2
#: More models, preprocessors or adapters than any decoder has.
_MOST_PLUGINS = 1000
_MOST_TRIAL_VALUES = 100_000_000

Size = Annotated[tuple[Annotated[int, Field(gt=0, le=_MOST_TRIAL_VALUES)], ...], Field(min_length=1)]


class _Section(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class StoredValue(_Section):
    """A target that is a number, with the mean and standard deviation of its training labels."""

    name: str
    mean: float
    scale: PositiveFloat


ClassNames = Annotated[tuple[str, ...], Field(min_length=1)]


class StoredInput(_Section):
    """One trial as the first preprocessor gets it."""

    size: Annotated[Size, Field(max_length=2)]
    channels: tuple[str, ...]
    sfreq: Annotated[float, Field(gt=0, le=limits.RATE)] | None
    targets: Annotated[dict[str, ClassNames | StoredValue], Field(min_length=1)]
    band: tuple[float, PositiveFloat] | None

    def shape(self) -> Shape:
        return Shape(**self.model_dump())


class StoredPlugin(_Section):
    """distribution: the package that registered `name`, for whoever lacks it.

    code: a digest of a third party's code, as it was when the decoder was saved.
    """

    name: str
    options: dict[str, Any]
    key: str
    distribution: str | None
    code: str | None = None


class StoredStep(StoredPlugin):
    output: Size


class StoredModel(StoredPlugin):
    """One of the models whose answers are averaged. domains: how many it was built for."""

    domains: NonNegativeInt


class StoredTransform(StoredPlugin):
    optional: bool | Literal["quietly"]


class StoredOptimizerOptions(_Section):
    betas: tuple[float, float] = (0.9, 0.999)
    weight_decay: float = 0.0
    momentum: float = 0.0
    nesterov: bool = False


class StoredTuning(_Section):
    """The fields of `Tuning`."""

    optimizer: Literal["Adam", "AdamW", "SGD"]
    lr: PositiveFloat
    options: StoredOptimizerOptions
    schedule: Annotated[tuple[float, ...], Field(min_length=1)]
    epochs: PositiveInt
    patience: PositiveInt | None
    batch_size: PositiveInt
    transforms: Annotated[list[StoredTransform], Field(max_length=_MOST_PLUGINS)]
    continues_training: bool


class StoredReference(_Section):
    """An alignment reference of the preprocessor `step`.

    of: its dataset, subject, session and run, as far as they matter, and hashed. Empty for any recording.
    """

    step: NonNegativeInt
    of: Annotated[tuple[str, ...], Field(max_length=4)]


class StoredSource(_Section):
    """A recording that had a part in training. With no `subject`, it stands for unknown data."""

    dataset: str
    subject: str
    person: str
    signature: Annotated[str, Field(pattern="^[A-Za-z0-9+/=.]*$")]


class StoredDecoder(_Section):
    format: Annotated[int, Field(ge=1, le=FORMAT)]
    eegdg: str
    input: StoredInput
    recipe: dict[str, Any]
    lookahead: bool
    simulated: bool
    preprocess: Annotated[list[StoredStep], Field(max_length=_MOST_PLUGINS)]
    models: Annotated[list[StoredModel], Field(min_length=1, max_length=_MOST_PLUGINS)]
    adapt: Annotated[list[StoredPlugin], Field(max_length=_MOST_PLUGINS)]
    references: list[StoredReference] = []
    score: dict[str, Any] | None
    task: str | None = None
    tuning: StoredTuning | None = None
    calibration: dict[str, Any] | None = None
    #: By target, each class's share of the training trials.
    class_shares: dict[str, list[float]] = {}
    trained_on: list[StoredSource] | None = None
    init: list[str] = []
    expects: Expectations | None = None
    cleaning: SignalSummary | None = None
    weights_sha256: str
