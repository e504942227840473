"""What a decoder is made of."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import torch

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.adapter import Adapter
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.model import Model
from eegdg.core.needs import Access, highest_access
from eegdg.core.preprocessor import Aligner
from eegdg.decoder.checks.expectations import Expectations
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.provenance import UNKNOWN, Source
from eegdg.decoder.references import References
from eegdg.decoder.voters import CPU, Scorer, device_of


@dataclass(frozen=True)
class AdapterTraits:
    """What an adapter says of itself once it has been set up and started."""

    access: Access
    aligns: bool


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
    trained_on: the data that had a part in it or in a decoder that it started from.
    init: sentences on what it took from such a decoder.
    expects: what its training data was like. Earlier releases stored none, and warn where this refuses.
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
    trained_on: tuple[Source, ...] = (UNKNOWN,)
    init: tuple[str, ...] = ()
    expects: Expectations | None = None
    #: Copies made by `dataclasses.replace` share it, so an adapter is examined once.
    _traits: list[tuple[Spec, AdapterTraits]] = field(default_factory=list, repr=False)

    @property
    def name(self) -> str:
        return " + ".join(dict.fromkeys(spec.name for spec in self.specs))

    @property
    def device(self) -> torch.device:
        """Where the networks are."""
        return next((where for model, _ in self.models if (where := device_of(model)) != CPU), CPU)

    @property
    def access(self) -> Access:
        """How much of a recording the models themselves read."""
        return highest_access(model.needs.access for model, _ in self.models)

    @property
    def keeps_references(self) -> bool:
        """Whether an adapter supplies the alignment references, trial by trial."""
        return any(self.traits(spec).aligns for spec in self.adapters)

    def access_levels(self, trained_on: Callable[[str], bool] = lambda per: False) -> dict[str, Access]:
        """How much test data each part reads, by config key, as the built parts declare it.

        `trained_on(per)`: whether every tested subject, session or run has training trials to align on.
        """
        levels = {spec.key: self.traits(spec).access for spec in self.adapters} | {"model": self.access}
        steps: list[Any] = list(self.pipeline.steps)
        for spec, step in zip(self.pipeline.specs, steps, strict=True):
            if not (isinstance(step, Aligner) and (self.keeps_references or trained_on(step.per))):
                levels[spec.key] = step.needs.access
        return levels

    def traits(self, spec: Spec) -> AdapterTraits:
        """Try an adapter in this decoder. Raises `NotApplicable` if it cannot work here."""
        for known, traits in self._traits:
            if known == spec:
                return traits
        adapter, shape = build(spec), self.pipeline.shapes[-1]
        if not isinstance(adapter, Adapter):
            raise UserError(f"{spec.key} must subclass eegdg.Adapter.")
        if adapter.aligns and not self.pipeline.aligners():
            raise NotApplicable("It keeps alignment references, and there is no alignment in `preprocess`.")
        if adapter.needs.signal and len(shape.size) < 2:
            raise NotApplicable("It needs signals, and the model's input is feature vectors.")
        adapter.setup(shape)
        adapter.start(deepcopy(self.models[0][0]))
        traits = AdapterTraits(adapter.needs.access, adapter.aligns)
        self._traits.append((spec, traits))
        return traits

    def scorer(self) -> Scorer:
        """For one recording: its adapters start afresh."""
        return Scorer([model for model, _ in self.models], self.adapters, self.pipeline.shapes[-1])

    @property
    def modules(self) -> set[str]:
        """What `allow` must hold to vouch for every plugin: its module, or its registered name."""
        return {spec.name.partition(":")[0] for spec in (*self.pipeline.specs, *self.specs, *self.adapters)}
