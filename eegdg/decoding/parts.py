"""What a decoder is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from eegdg.core.model import Model
from eegdg.core.registry import Spec
from eegdg.decoding.pipeline import Pipeline
from eegdg.decoding.references import References


@dataclass(frozen=True, kw_only=True, eq=False)
class Parts:
    """The whole path from raw signal to class.

    recipe: how a raw recording becomes trials.
    models: independently trained models, each with the number of domains it was built for.
    references: a personal decoder's alignment references, which hold for any recording; or a fold's, for
        those of its test subjects that had training or calibration trials.
    score: the cross-validated score with its access facts, where there is one.
    calibration: what `Decoder.calibrate` did, if it made this decoder.
    """

    recipe: Mapping[str, Any]
    lookahead: bool
    simulated: bool
    pipeline: Pipeline
    model: Spec
    models: tuple[tuple[Model, int], ...]
    adapters: tuple[Spec, ...] = ()
    references: References = field(default_factory=dict)
    score: Mapping[str, Any] | None = None
    calibration: Mapping[str, Any] | None = None

    @property
    def modules(self) -> set[str]:
        """What loading must allow: the modules of its `module:Class` plugins."""
        names = [spec.name for spec in (*self.pipeline.specs, self.model, *self.adapters)]
        return {name.partition(":")[0] for name in names if ":" in name}
