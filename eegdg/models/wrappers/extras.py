"""Import the optional libraries, or say what to install."""

import traceback
import warnings
from importlib import import_module
from types import ModuleType

from eegdg.core.errors import UserError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, which comes with `pip install 'eegdg[<extra>]'`."""
    package, install = module.partition(".")[0], f"pip install 'eegdg[{extra}]'"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError):
            raise UserError(
                f"This model needs {package}, and {error.name} is missing. Run: {install}"
            ) from error
        fix = f"Run: {install} --upgrade"
        if any("torchaudio" in frame.filename for frame in traceback.extract_tb(error.__traceback__)):
            fix = (
                "Its dependency torchaudio does not match torch. Install torchaudio from the index that "
                "torch came from, or delete the .so files in torchaudio/lib, which the models do not use"
            )
        raise UserError(f"{package} fails to load ({type(error).__name__}: {error}). {fix}") from error
