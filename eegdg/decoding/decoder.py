"""A trained decoder, as users hold it."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import PositiveFloat, PositiveInt

from eegdg.core.errors import UserError
from eegdg.core.options import convert
from eegdg.decoding import calibration, prediction
from eegdg.decoding.adapters import Choice, with_chosen_adapters
from eegdg.decoding.storage import files as decoder_files
from eegdg.decoding.stream import Stream
from eegdg.decoding.trained import TrainedDecoder

#: Events to score without labels, or the class of each event.
Events = Sequence[str] | Mapping[str, str] | None


class Decoder:
    """The whole path from raw signal to class. Get one from `Decoder.load`. No method changes it."""

    def __init__(self, trained: TrainedDecoder) -> None:
        self._parts = trained

    @classmethod
    def load(cls, path: str | PathLike[str], *, allow: Collection[str] = ()) -> "Decoder":
        """Open a decoder folder. `allow` lists the modules that its `module:Class` plugins may import."""
        return cls(decoder_files.read(Path(path).expanduser(), [allow] if isinstance(allow, str) else allow))

    def save(self, path: str | PathLike[str]) -> None:
        decoder_files.write(self._parts, Path(path).expanduser())

    @property
    def info(self) -> dict[str, Any]:
        """`channels`, `sfreq`, `targets`, `recipe`, `lookahead`, `simulated`, `score` and `calibration`."""
        trained, shape = self._parts, self._parts.pipeline.shapes[0]
        targets = {target: list(classes) for target, classes in shape.targets.items()}
        facts = ("recipe", "lookahead", "simulated", "score", "calibration")
        kept = {name: deepcopy(getattr(trained, name)) for name in facts}
        return {"channels": list(shape.channels), "sfreq": shape.sfreq, "targets": targets, **kept}

    def predict(
        self,
        recordings: Any,
        *,
        step: float | None = None,
        events: Events = None,
        subject: str = "new",
        rename: Mapping[str, str] | None = None,
        interpolate: bool = False,
        unit: str | None = None,
        adapt: Choice = None,
    ) -> pd.DataFrame:
        """A row per trial and target, with `onset`, `prediction`, `p_<class>` and any known `label`.

        recordings: files, as `data.path` takes them; MNE's Raw or Epochs; a list of either; or an array of
            trials that are already filtered and cut. Those that name no subject are one session of `subject`.
        step: score a window every so many seconds, in place of the events.
        events: the class of each event, or just the events to score, where they are not those of training.
        rename, interpolate, unit: new names for channels; rebuild missing ones; the stored numbers' unit.
        adapt: adapters in place of the decoder's own: names, or options by name. `[]` is none.
        """
        trained = with_chosen_adapters(self._parts, adapt, _warn)
        options = _reading(step, events, rename, interpolate, unit)
        trials = prediction.read(trained, recordings, _warn, subject=str(subject), **options)
        return prediction.predict(trained, trials, options["step"], _warn)

    def calibrate(
        self,
        recordings: Any,
        *,
        labels: bool = True,
        epochs: int = 30,
        lr: float = 1e-3,
        step: float | None = None,
        events: Events = None,
        rename: Mapping[str, str] | None = None,
        interpolate: bool = False,
        unit: str | None = None,
    ) -> "Decoder":
        """A new decoder for the one person in `recordings`, which are read as `predict` reads them.

        It fits the alignment reference. If the trials have labels, and `labels` is true, it also fine-tunes
        for up to `epochs`, as far as held-out trials gain by it. `info["calibration"]` says what was done.
        """
        options = _reading(step, events, rename, interpolate, unit)
        trained = calibration.calibrate(
            self._parts,
            labels=convert(bool, labels, "labels"),
            epochs=convert(PositiveInt, epochs, "epochs"),
            lr=convert(PositiveFloat, lr, "lr"),
            trials=prediction.read(self._parts, recordings, _warn, subject="own", distinct=True, **options),
            step=options["step"],
            notify=_warn,
        )
        return Decoder(trained)

    def stream(
        self,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        *,
        step: float = 0.25,
        unit: str = "uV",
        rename: Mapping[str, str] | None = None,
        interpolate: bool = False,
        adapt: Choice = None,
    ) -> Stream:
        """Begin a live recording, whose `push(chunk)` returns a prediction every `step` seconds.

        channels, sfreq, unit: those of the chunks. The first two default to the decoder's own.
        """
        shape = self._parts.pipeline.shapes[0]
        return Stream(
            with_chosen_adapters(self._parts, adapt, _warn),
            shape.channels if channels is None else convert(list[str], channels, "channels"),
            (shape.sfreq or 1) if sfreq is None else convert(PositiveFloat, sfreq, "sfreq"),
            step=convert(PositiveFloat, step, "step"),
            unit=convert(str, unit, "unit"),
            rename=convert(dict[str, str] | None, rename, "rename"),
            interpolate=interpolate,
            notify=_warn,
        )

    def export(self, path: str | PathLike[str]) -> float:
        """Write ONNX to `path`, and a description of its inputs to the `.json` beside it.

        Returns the largest difference between its probabilities in onnxruntime and the decoder's.
        """
        from eegdg.decoding.to_onnx import export

        return export(self._parts, Path(path).expanduser(), _warn)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the stored form, since models may hold caches and hooks that pickle refuses.
        return _unpickled, (*decoder_files.pack(self._parts), self._parts.modules)

    def __repr__(self) -> str:
        shape = self._parts.pipeline.shapes[0]
        return f"Decoder(model={self._parts.name!r}, size={shape.size}, targets={dict(shape.targets)})"


def _unpickled(description: dict[str, Any], weights: bytes, allow: Collection[str]) -> Decoder:
    return Decoder(decoder_files.unpack(description, weights, allow))


def _reading(step: Any, events: Any, rename: Any, interpolate: Any, unit: Any) -> dict[str, Any]:
    if step is not None and events is not None:
        raise UserError("Give either step, for sliding windows, or events, not both.")
    events = [events] if isinstance(events, str | int) else events
    return {
        "step": convert(PositiveFloat | None, step, "step"),
        "events": convert(dict[str, str] | list[str] | None, events, "events"),
        "rename": convert(dict[str, str] | None, rename, "rename"),
        "interpolate": convert(bool, interpolate, "interpolate"),
        "unit": convert(str | None, unit, "unit"),
    }


def _warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=2)
