"""EEG decoders that work on a new person or a new day.

The names below, `eegdg.geometry` and `eegdg.testing` are the public API. Every other module is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegdg.core.adapter import Adapter as Adapter
    from eegdg.core.batch import Batch as Batch
    from eegdg.core.batch import Outputs as Outputs
    from eegdg.core.batch import View as View
    from eegdg.core.context import Context as Context
    from eegdg.core.context import Shape as Shape
    from eegdg.core.errors import NotApplicable as NotApplicable
    from eegdg.core.errors import UserError as UserError
    from eegdg.core.model import FittedModel as FittedModel
    from eegdg.core.model import Model as Model
    from eegdg.core.needs import Needs as Needs
    from eegdg.core.objective import LossTerm as LossTerm
    from eegdg.core.objective import Objective as Objective
    from eegdg.core.objective import TapTransform as TapTransform
    from eegdg.core.objective import Transform as Transform
    from eegdg.core.objective import Update as Update
    from eegdg.core.preprocessor import Aligner as Aligner
    from eegdg.core.preprocessor import Preprocessor as Preprocessor
    from eegdg.core.protocol import Fold as Fold
    from eegdg.core.protocol import Protocol as Protocol
    from eegdg.core.step import Step as Step
    from eegdg.core.trials import Trials as Trials
    from eegdg.data.module import DataModule as DataModule
    from eegdg.decoding.decoder import Decoder as Decoder
    from eegdg.experiment.classifier import EEGDGClassifier as EEGDGClassifier
    from eegdg.experiment.fit import fit as fit
    from eegdg.experiment.result import Result as Result
    from eegdg.models.create import create as create

__version__ = "0.1.0"

# Imported on first use: torch and Lightning take seconds to load.
_HOMES = {
    "Adapter": "core.adapter",
    "Batch": "core.batch",
    "Outputs": "core.batch",
    "View": "core.batch",
    "Context": "core.context",
    "Shape": "core.context",
    "NotApplicable": "core.errors",
    "UserError": "core.errors",
    "FittedModel": "core.model",
    "Model": "core.model",
    "Needs": "core.needs",
    "LossTerm": "core.objective",
    "Objective": "core.objective",
    "TapTransform": "core.objective",
    "Transform": "core.objective",
    "Update": "core.objective",
    "Aligner": "core.preprocessor",
    "Preprocessor": "core.preprocessor",
    "Fold": "core.protocol",
    "Protocol": "core.protocol",
    "Step": "core.step",
    "Trials": "core.trials",
    "DataModule": "data.module",
    "Decoder": "decoding.decoder",
    "EEGDGClassifier": "experiment.classifier",
    "fit": "experiment.fit",
    "Result": "experiment.result",
    "create": "models.create",
}
__all__ = sorted(_HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("geometry", "testing"):
            return _import_module(f"eegdg.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'eegdg' has no attribute {name!r}")
        return getattr(_import_module(f"eegdg.{_HOMES[name]}"), name)
