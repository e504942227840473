"""A trained decoder, as users hold it."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from pydantic import PositiveFloat, PositiveInt

from eegdg.config.options import convert
from eegdg.core.errors import UserError
from eegdg.core.notices import warn
from eegdg.decoder import calibration, prediction
from eegdg.decoder.adapters import Choice, with_chosen_adapters
from eegdg.decoder.inputs.finished_trials import finished_trials
from eegdg.decoder.placement import Device, on_device
from eegdg.decoder.provenance import subjects_of
from eegdg.decoder.storage import files as decoder_files
from eegdg.decoder.stream import Stream
from eegdg.decoder.trained import TrainedDecoder
from eegdg.recording.voltage import parse_unit

#: Events to score without labels, or the class of each event.
Events = Sequence[str] | Mapping[str, str] | None


class Decoder:
    """The whole path from raw signal to class: channels, filters, window, alignment, weights and names.

    Get one from `Decoder.load`, or as `EEGDGClassifier.decoder_`. No method changes it. It can be pickled,
    and is a frozen transformer in a scikit-learn pipeline.

    Examples
    --------
    >>> import numpy as np, eegdg
    >>> X, y = np.random.default_rng(0).normal(0, 10, (40, 3, 200)), ["left", "right"] * 20
    >>> eegdg.EEGDGClassifier("methods/tangent-space").fit(X, y).decoder_.save("decoder")
    >>> decoder = eegdg.Decoder.load("decoder")
    >>> decoder.predict(X)[["prediction", "p_left", "p_right"]].shape
    (40, 3)
    >>> decoder.embed(X).shape
    (40, 6)
    >>> decoder.calibrate(X).info["calibration"]
    {'trials': 40, 'aligned': True, 'tuning': None}
    """

    def __init__(self, trained: TrainedDecoder) -> None:
        self._trained = trained

    @classmethod
    def load(
        cls, path: str | PathLike[str], *, allow: Collection[str] = (), device: Device = "cpu"
    ) -> "Decoder":
        """Open a decoder folder. No code from it is run.

        Parameters
        ----------
        path : str or path
            A folder with `decoder.json` and `weights.safetensors`.
        allow : list of str
            The plugins that you trust: modules that `module:Class` names may import, and installed plugins
            that may take far more memory than their weights.
        device : str or torch.device
            Where the networks run, as in `to`.

        Returns
        -------
        Decoder
        """
        allowed = [allow] if isinstance(allow, str) else allow
        trained = decoder_files.read(Path(path).expanduser(), allowed, warn)
        return cls(on_device(trained, device, warn))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the decoder, in a form that does not depend on its device.

        Parameters
        ----------
        path : str or path
            A folder that is new, is empty, or holds only a decoder as eegdg wrote it, which is replaced.
        """
        decoder_files.write(self._trained, Path(path).expanduser(), protect=True)

    def to(self, device: Device) -> "Decoder":
        """A decoder whose networks and adapters run on another device. This one stays where it is.

        Filters, alignment and classical models always run on the CPU. So does a network that needs what the
        device lacks, such as float64 on `mps`, with a warning. A pickled decoder opens on the CPU.

        Parameters
        ----------
        device : str or torch.device
            Such as `cpu`, `cuda`, `cuda:1` or `mps`. `auto` is a CUDA GPU if there is one.

        Returns
        -------
        Decoder
        """
        return Decoder(on_device(self._trained, device, warn))

    @property
    def device(self) -> torch.device:
        """Where its networks run."""
        return self._trained.device

    @property
    def info(self) -> dict[str, Any]:
        """What the decoder takes and where it came from, as a new dict.

        `channels`, `sfreq` (Hz), `targets` (class names by target), `recipe` (how a recording becomes
        trials), `lookahead`, `simulated`, `score` (from cross-validation, or None), `calibration`,
        `trained_on` (pseudonyms by dataset; None if that is not wholly known) and `init` (sentences on what
        it took from another decoder).
        """
        shape = self._trained.pipeline.shapes[0]
        targets = {target: list(classes) for target, classes in shape.targets.items()}
        facts = ("recipe", "lookahead", "simulated", "score", "calibration")
        kept = {name: deepcopy(getattr(self._trained, name)) for name in facts}
        kept |= {"trained_on": subjects_of(self._trained.trained_on), "init": list(self._trained.init)}
        return {"channels": list(shape.channels), "sfreq": shape.sfreq, "targets": targets, **kept}

    def predict(
        self,
        recordings: Any,
        *,
        step: float | None = None,
        events: Events = None,
        subject: str | None = None,
        rename: Mapping[str, str] | None = None,
        interpolate: bool = False,
        unit: str | float | None = None,
        layout: Mapping[str, Any] | None = None,
        annotations: str | PathLike[str] | None = None,
        adapt: Choice = None,
        align_anyway: bool = False,
    ) -> pd.DataFrame:
        """Give each trial's class probabilities.

        Parameters
        ----------
        recordings : path, mne.io.Raw, mne.Epochs, a list of these, or array
            Paths are whatever `data.path` takes. An array holds trials that are already filtered and cut,
            shape (trial, channel, time), in microvolts.
        step : float, optional
            Score a window every so many seconds, in place of the events.
        events : dict or list, optional
            The class of each event, or just the events to score, where they are not those of training.
        subject : str, optional
            Recordings that name no subject are one session of this person. Without it, several files that
            are named as those of training get the ids in their names, and others are one session of `new`.
        rename : dict, optional
            New names for channels.
        interpolate : bool
            Rebuild missing and bad channels from the others even where they are more than one in five.
        unit : {"V", "mV", "uV", "nV"} or float, optional
            The unit of the stored numbers, or the microvolts in one, where none or a wrong one is stated.
        layout : dict, optional
            `data.layout` for these files, where it is not that of training.
        annotations : str or path, optional
            A file of events for each recording, as a pattern such as `night/{subject}-Hypnogram.edf`.
        adapt : str, list or dict, optional
            Adapters in place of the decoder's own: names, or options by name. `[]` is none.
        align_anyway : bool
            Go on where the alignment seems to lack a class, or to mix people, in place of a refusal.

        Returns
        -------
        pandas.DataFrame
            A row per trial and target, with `onset` (seconds), `prediction`, `p_<class>`, and `label`
            where it is known.
        """
        trained = with_chosen_adapters(self._trained, adapt, warn)
        options = _reading(step, events, rename, interpolate, unit, layout, annotations)
        trials = prediction.read(trained, recordings, warn, **_person(subject, align_anyway), **options)
        return prediction.predict(trained, trials, options["step"], warn, align_anyway)

    def embed(
        self,
        recordings: Any,
        *,
        step: float | None = None,
        events: Events = None,
        subject: str | None = None,
        rename: Mapping[str, str] | None = None,
        interpolate: bool = False,
        unit: str | float | None = None,
        layout: Mapping[str, Any] | None = None,
        annotations: str | PathLike[str] | None = None,
        adapt: Choice = None,
        align_anyway: bool = False,
    ) -> np.ndarray:
        """Give each trial's features: what the model's last layer classifies.

        Trials are aligned as in `predict`. Adapters that change the model or its logits do not apply.

        Parameters
        ----------
        recordings, step, events, subject, rename, interpolate, unit, layout, annotations, adapt, align_anyway
            As in `predict`.

        Returns
        -------
        ndarray of float32, shape (trial, feature)
            In the order of the rows of `predict`. The features of an ensemble's members, and of averaged
            models, lie side by side.
        """
        trained = with_chosen_adapters(self._trained, adapt, warn)
        options = _reading(step, events, rename, interpolate, unit, layout, annotations)
        trials = prediction.read(trained, recordings, warn, **_person(subject, align_anyway), **options)
        return prediction.embed(trained, trials, options["step"], warn, align_anyway)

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
        unit: str | float | None = None,
        layout: Mapping[str, Any] | None = None,
        annotations: str | PathLike[str] | None = None,
        subject: str | None = None,
        align_anyway: bool = False,
    ) -> "Decoder":
        """Make a personal decoder: fit the alignment reference, and fine-tune if the trials have labels.

        Parameters
        ----------
        recordings, step, events, rename, interpolate, unit, layout, annotations, subject, align_anyway
            As in `predict`. The recordings are of one person.
        labels : bool
            Whether to use the trials' labels. Fine-tuning needs four trials of each class.
        epochs : int
            The most epochs of fine-tuning. The latest fifth of each class is held out, and chooses one.
        lr : float
            Adam's learning rate.

        Returns
        -------
        Decoder
            A new one, on the same device. Its `info["calibration"]` says what was done.
        """
        options = _reading(step, events, rename, interpolate, unit, layout, annotations)
        options |= _person(subject, align_anyway)
        personal = calibration.calibrate(
            self._trained,
            labels=convert(bool, labels, "labels"),
            epochs=convert(PositiveInt, epochs, "epochs"),
            lr=convert(PositiveFloat, lr, "lr"),
            trials=prediction.read(
                replace(self._trained, references={}), recordings, warn, distinct=True, **options
            ),
            align_anyway=align_anyway,
            step=options["step"],
            notify=warn,
        )
        return Decoder(personal)

    def stream(
        self,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        *,
        step: float | None = 0.25,
        unit: str | float = "uV",
        bads: Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
        interpolate: bool = False,
        adapt: Choice = None,
        align_anyway: bool = False,
    ) -> Stream:
        """Begin a live recording.

        Parameters
        ----------
        channels : list of str, optional
            The names of a chunk's rows. By default the decoder's own.
        sfreq : float, optional
            The chunks' sampling rate in Hz. By default the decoder's own.
        step : float or None
            Seconds from one prediction to the next. With None, it predicts where `Stream.mark` says.
        unit : {"V", "mV", "uV", "nV"} or float
            The unit of the chunks, or the microvolts in one of their numbers.
        bads : list of str
            Those of `channels` that are bad. They are rebuilt as missing ones are.
        rename, interpolate, adapt, align_anyway
            As in `predict`.

        Returns
        -------
        Stream
        """
        shape = self._trained.pipeline.shapes[0]
        return Stream(
            with_chosen_adapters(self._trained, adapt, warn),
            shape.channels if channels is None else convert(list[str], channels, "channels"),
            (shape.sfreq or 1) if sfreq is None else convert(PositiveFloat, sfreq, "sfreq"),
            step=convert(PositiveFloat | None, step, "step"),
            unit=parse_unit(unit, "unit"),
            bads=convert(list[str], bads, "bads"),
            rename=convert(dict[str, str] | None, rename, "rename"),
            interpolate=convert(bool, interpolate, "interpolate"),
            align_anyway=convert(bool, align_anyway, "align_anyway"),
        )

    def export(self, path: str | PathLike[str]) -> float:
        """Write the network as ONNX, and a description of its inputs to the `.json` beside it.

        Parameters
        ----------
        path : str or path
            A file name that ends in `.onnx`.

        Returns
        -------
        float
            The largest difference between its probabilities in onnxruntime and the decoder's.
        """
        from eegdg.decoder.storage.to_onnx import export

        return export(self._trained, Path(path).expanduser(), warn)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Do nothing, so that a scikit-learn pipeline keeps the decoder as it was trained.

        Parameters
        ----------
        X, y
            Ignored.
        """
        return self

    def transform(self, X: Any) -> np.ndarray:
        """`embed`, for a scikit-learn pipeline. All the trials of a call count as one person's.

        Parameters
        ----------
        X : array of shape (trial, channel, time), or mne.Epochs
            Trials that are already filtered and cut. An array is in microvolts.

        Returns
        -------
        ndarray of float32, shape (trial, feature)
        """
        x = finished_trials(X).for_decoder(self._trained, warn)
        if len(found := self.embed(x, align_anyway=True)) != len(x):
            raise UserError(
                "This decoder spends the first trials on its alignment, and a pipeline needs a row for "
                "each. Use a calibrated decoder."
            )
        return found

    def __sklearn_clone__(self) -> Self:
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(None, TargetTags(False), TransformerTags([]), input_tags=InputTags(three_d_array=True))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the stored form, since models may hold caches and hooks that pickle refuses.
        return _unpickled, (*decoder_files.pack(self._trained), self._trained.modules)

    def __repr__(self) -> str:
        shape = self._trained.pipeline.shapes[0]
        return f"Decoder(model={self._trained.name!r}, size={shape.size}, targets={dict(shape.targets)})"


def _unpickled(description: dict[str, Any], weights: bytes, allow: Collection[str]) -> Decoder:
    """Stored pickles name this function, so it keeps its path and arguments."""
    return Decoder(decoder_files.unpack(description, weights, allow, warn))


def _person(subject: Any, align_anyway: Any) -> dict[str, Any]:
    return {
        "subject": None if subject is None else str(subject),
        "align_anyway": convert(bool, align_anyway, "align_anyway"),
    }


def _reading(
    step: Any, events: Any, rename: Any, interpolate: Any, unit: Any, layout: Any, annotations: Any
) -> dict[str, Any]:
    if step is not None and events is not None:
        raise UserError("Give either step, for sliding windows, or events, not both.")
    events = [events] if isinstance(events, str | int) else events
    return {
        "step": convert(PositiveFloat | None, step, "step"),
        "events": convert(dict[str, str] | list[str] | None, events, "events"),
        "rename": convert(dict[str, str] | None, rename, "rename"),
        "interpolate": convert(bool, interpolate, "interpolate"),
        "unit": None if unit is None else parse_unit(unit, "unit"),
        "layout": convert(dict[str, Any] | None, layout, "layout"),
        "annotations": None if annotations is None else str(annotations),
    }
