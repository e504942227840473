"""The layout of `decoder.json`."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat

from eegdg.core.context import Shape
from eegdg.decoder.checks.expectations import Expectations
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


class Input(_Section):
    """One trial as the first preprocessor gets it."""

    size: Annotated[Size, Field(max_length=2)]
    channels: tuple[str, ...]
    sfreq: Annotated[float, Field(gt=0, le=limits.RATE)] | None
    targets: Annotated[dict[str, ClassNames | StoredValue], Field(min_length=1)]
    band: tuple[float, PositiveFloat] | None

    def shape(self) -> Shape:
        return Shape(**self.model_dump())


class Plugin(_Section):
    """distribution: the package that registered `name`, for whoever lacks it.

    code: a digest of a third party's code, as it was when the decoder was saved.
    """

    name: str
    options: dict[str, Any]
    key: str
    distribution: str | None
    code: str | None = None


class Step(Plugin):
    output: Size


class Voter(Plugin):
    """One of the models whose probabilities are averaged. domains: how many it was built for."""

    domains: NonNegativeInt


class Reference(_Section):
    """An alignment reference of the preprocessor `step`.

    of: its dataset, subject, session and run, as far as they matter, and hashed. Empty for any recording.
    """

    step: NonNegativeInt
    of: Annotated[tuple[str, ...], Field(max_length=4)]


class Source(_Section):
    """A recording that had a part in training. With no `subject`, it stands for unknown data."""

    dataset: str
    subject: str
    person: str
    signature: Annotated[str, Field(pattern="^[A-Za-z0-9+/=.]*$")]


class Description(_Section):
    format: Annotated[int, Field(ge=1, le=FORMAT)]
    eegdg: str
    input: Input
    recipe: dict[str, Any]
    lookahead: bool
    simulated: bool
    preprocess: Annotated[list[Step], Field(max_length=_MOST_PLUGINS)]
    models: Annotated[list[Voter], Field(min_length=1, max_length=_MOST_PLUGINS)]
    adapt: Annotated[list[Plugin], Field(max_length=_MOST_PLUGINS)]
    references: list[Reference] = []
    score: dict[str, Any] | None
    calibration: dict[str, Any] | None = None
    #: By target, each class's share of the training trials.
    class_shares: dict[str, list[float]] = {}
    #: The size of the tensors that the plugins make when they are built, and that the weights do not hold.
    unsaved_bytes: NonNegativeInt = 0
    trained_on: list[Source] | None = None
    init: list[str] = []
    expects: Expectations | None = None
    weights_sha256: str
