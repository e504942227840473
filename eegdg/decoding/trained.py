"""What a decoder is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from eegdg.core.model import Model
from eegdg.core.needs import Access, highest_access
from eegdg.core.registry import Spec
from eegdg.decoding.pipeline import Pipeline
from eegdg.decoding.references import References


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainedDecoder:
    """The whole path from raw signal to class.

    recipe: how a raw recording becomes trials.
    models: whose probabilities are averaged, each with the number of domains it was built for.
    specs: what each of them is.
    references: a personal decoder's alignment references, which hold for any recording; or a fold's, for
        those of its test subjects that had training or calibration trials.
    score: the cross-validated score with its access facts, where there is one.
    calibration: what `Decoder.calibrate` did, if it made this decoder.
    """

    recipe: Mapping[str, Any]
    lookahead: bool
    simulated: bool
    pipeline: Pipeline
    specs: tuple[Spec, ...]
    models: tuple[tuple[Model, int], ...]
    adapters: tuple[Spec, ...] = ()
    references: References = field(default_factory=dict)
    score: Mapping[str, Any] | None = None
    calibration: Mapping[str, Any] | None = None

    @property
    def name(self) -> str:
        return " + ".join(dict.fromkeys(spec.name for spec in self.specs))

    @property
    def access(self) -> Access:
        """How much of a recording the models themselves read."""
        return highest_access(model.needs.access for model, _ in self.models)

    @property
    def modules(self) -> set[str]:
        """What loading must allow: the modules of its `module:Class` plugins."""
        names = [spec.name for spec in (*self.pipeline.specs, *self.specs, *self.adapters)]
        return {name.partition(":")[0] for name in names if ":" in name}
