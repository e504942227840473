"""The one decoder, which runs, files, streams and `eegdg live` all predict with."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import torch
from pydantic import PositiveFloat, PositiveInt

from eegdg.config.options import convert, prototype
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Access, highest_access
from eegdg.core.notices import warn
from eegdg.core.targets.target import Target
from eegdg.decoder import prediction
from eegdg.decoder.adapters import Choice, adapter_access, with_chosen_adapters
from eegdg.decoder.calibration import calibrate
from eegdg.decoder.checks.expectations import Expectations
from eegdg.decoder.fine_tuning import Tuning
from eegdg.decoder.inputs.finished_trials import finished_trials
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.placement import Device, on_device, usable_device
from eegdg.decoder.provenance import UNKNOWN, Source, subjects_of
from eegdg.decoder.references import References
from eegdg.decoder.storage import files as decoder_files
from eegdg.decoder.storage import to_onnx
from eegdg.decoder.stream import Stream
from eegdg.decoder.voters import CPU, Voters, device_of
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.recording.voltage import parse_unit

if TYPE_CHECKING:
    from eegdg.results.result import Result

#: Events to score without labels, or the class of each event.
Events = Sequence[str] | Mapping[str, str] | None


@dataclass(kw_only=True, eq=False, repr=False)  # not frozen, since scikit-learn sets attributes on a step
class Decoder:
    """The whole path from raw signal to class or value: channels, filters, window, alignment and weights.

    Get one from `Decoder.load`, or as a fitted estimator's `decoder_`. A run scores its test trials with
    this same class. No method changes it. It can be pickled, and is a frozen transformer in a scikit-learn
    pipeline.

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

    #: How a raw recording becomes trials.
    recipe: Mapping[str, Any]
    lookahead: bool
    simulated: bool
    pipeline: Pipeline
    #: What each model is.
    specs: tuple[Spec, ...]
    #: The models whose answers are averaged, each with the number of domains that it was built for.
    models: tuple[tuple[Model, int], ...]
    adapters: tuple[Spec, ...] = ()
    #: A personal decoder's alignment references, which hold for any recording; or a fold's, for those of
    #: its test subjects that had training or calibration trials.
    references: References = field(default_factory=dict)
    #: The cross-validated score, with its access facts.
    score: Mapping[str, Any] | None = None
    #: The name of its run's task.
    task: str | None = None
    #: How its run fine-tuned on each test subject, if it did. `calibrate` does the same.
    tuning: Tuning | None = None
    #: What the calibration did, if one made this decoder.
    calibration: Mapping[str, Any] | None = None
    #: The data that had a part in it, or in a decoder that it started from.
    trained_on: tuple[Source, ...] = (UNKNOWN,)
    #: Sentences on what it took from such a decoder.
    init: tuple[str, ...] = ()
    #: What its training data was like. Earlier releases stored none, and warn where this refuses.
    expects: Expectations | None = None
    #: What it judges and repairs trials by. With None, it answers every trial as it comes.
    cleaning: SignalSummary | None = None

    @classmethod
    def load(
        cls, path: str | PathLike[str], *, allow: Collection[str] = (), device: Device = "cpu"
    ) -> "Decoder":
        """Open a decoder folder. No code from it is run.

        It warns if a third party's plugin was edited after the decoder was saved. It refuses a decoder
        that needs over 512 MB beyond twice its stored weights, unless `allow` names the plugin.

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
        return cls(**decoder_files.read(Path(path).expanduser(), allowed)).to(device)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the decoder, in a form that does not depend on its device.

        Parameters
        ----------
        path : str or path
            A folder that is new, is empty, or holds only a decoder as eegdg wrote it, which is replaced.
        """
        decoder_files.write(self, Path(path).expanduser(), protect=True)

    def to(self, device: Device) -> "Decoder":
        """Return a decoder whose networks and adapters run on another device. This one stays where it is.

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
        return on_device(self, usable_device(device))

    def without_cleaning(self) -> "Decoder":
        """Return a decoder that looks for no faulty channel, and answers every trial.

        Returns
        -------
        Decoder
        """
        return replace(self, cleaning=None)

    @property
    def device(self) -> torch.device:
        """Where its networks run."""
        devices = [device_of(model) for model, _ in self.models]
        return next((device for device in devices if device != CPU), CPU)

    @property
    def info(self) -> dict[str, Any]:
        """What the decoder takes and where it came from, as a new dict.

        `channels`, `sfreq` (Hz), `targets` (by target its class names, or a value's `name` and its `mean` and
        `scale` in training), `recipe` (how a recording becomes trials), `lookahead`, `simulated`, `task`,
        `score` (from cross-validation, or None), `calibration`, `trained_on` (pseudonyms by dataset; None if
        that is not wholly known) and `init` (sentences on what it took from another decoder).
        """
        shape = self.pipeline.shapes[0]
        info = {
            "channels": list(shape.channels),
            "sfreq": shape.sfreq,
            "targets": {name: target.to_json() for name, target in self.targets.items()},
        }
        for name in ("recipe", "lookahead", "simulated", "task", "score", "calibration"):
            info[name] = deepcopy(getattr(self, name))
        return info | {"trained_on": subjects_of(self.trained_on), "init": list(self.init)}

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
        """Give each trial's class and class probabilities, or its value.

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
            A row per trial and target, with `onset` (seconds), `prediction`, `p_<class>` for classes,
            `label` where it is known, and `quality`: `ok`, `repaired`, `bad_signal` or `unfamiliar`. With the
            last two, `prediction` is empty and the probabilities are those of a guess.
        """
        decoder = with_chosen_adapters(self, adapt)
        options = checked_reading(
            step, events, subject, rename, interpolate, unit, layout, annotations, align_anyway
        )
        trials = prediction.read(decoder, recordings, **options)
        return prediction.predict(decoder, trials, options["step"], options["align_anyway"])

    def evaluate(
        self,
        recordings: Any,
        *,
        out: str | PathLike[str] | None = None,
        as_live: bool = False,
        threshold: float | None = None,
        dwell: float | None = None,
        positive: str | None = None,
        adapt: Choice = None,
        **reading: Any,
    ) -> "Result":
        """Score the decoder on labelled recordings, with the metrics, intervals and report of a run.

        Parameters
        ----------
        recordings, adapt, **reading
            As in `predict`, with all its other keywords. With `as_live`, `step` is that of the stream.
        out : str or path, optional
            The folder for `results.json`, `predictions.csv` and `report.html`. By default one in `runs/`.
        as_live : bool
            Run the recordings through the code of `eegdg live`, and score its windows.
        threshold, dwell : float, optional
            With `as_live`, the probability that a class must keep, and for how many seconds, to be a command.
        positive : str, optional
            The class whose recall is the sensitivity, where each person has one class.

        Returns
        -------
        Result
            Its `overlap` is `session` if the recordings trained the decoder. With `as_live`, `["in_use"]`
            has the delay, the changes of class and the false commands.
        """
        from eegdg.evaluation.evaluate import Evaluation, evaluate

        evaluation = Evaluation(reading, convert(bool, as_live, "as_live"), threshold, dwell, positive)
        result = evaluate(with_chosen_adapters(self, adapt), recordings, out, evaluation)
        for notice in result.notices:
            warn(notice)
        return result

    def embed(self, recordings: Any, *, adapt: Choice = None, **reading: Any) -> np.ndarray:
        """Give each trial's features: what the model's last layer is given.

        Trials are aligned as in `predict`. Adapters that change the model or its logits do not apply.

        Parameters
        ----------
        recordings, adapt, **reading
            As in `predict`, with all its other keywords.

        Returns
        -------
        ndarray of float32, shape (trial, feature)
            In the order of the rows of `predict`. The features of an ensemble's members, and of averaged
            models, lie side by side.
        """
        decoder, options = with_chosen_adapters(self, adapt), checked_reading(**reading)
        trials = prediction.read(decoder, recordings, **options)
        return prediction.embed(decoder, trials, options["step"], options["align_anyway"])

    def calibrate(
        self,
        recordings: Any,
        *,
        labels: bool = True,
        epochs: int | None = None,
        lr: float | None = None,
        **reading: Any,
    ) -> "Decoder":
        """Make a personal decoder: fit the alignment reference, and fine-tune if the trials have labels.

        Fine-tuning uses Adam. It keeps the epoch with the least held-out loss, among those that are no less
        accurate there than the given weights. A rare class counts as much as a common one. Batch-norm
        statistics, weights on manifolds and models without gradient steps stay as they were trained.

        If the decoder's run had a stage on calibration trials, this repeats that stage. A stage with `init`
        follows its `optimizer` (`sgd`, `adam` or `adamw`), a built-in `scheduler`, `batch.size`,
        `trainer.max_epochs`, `selection.patience` and the transforms that need only the batch. Dropout is
        then on, batch-norm statistics move, and only an aligner with `reference: calibration` is fixed.

        Parameters
        ----------
        recordings, **reading
            As in `predict`, with all its keywords but `adapt`. The recordings are of one person.
        labels : bool
            Whether to use the trials' labels. Fine-tuning needs four trials of each class, or ten of a value.
        epochs : int, optional
            The most epochs of fine-tuning: by default the stage's, or 30. The latest fifth of the trials of
            each class is held out, and chooses one.
        lr : float, optional
            The learning rate: by default the stage's, or 0.001.

        Returns
        -------
        Decoder
            A new one, on the same device. Its `info["calibration"]` says what was done.
        """
        options, changes = checked_reading(**reading), {}
        if epochs is not None:
            changes["epochs"] = convert(PositiveInt, epochs, "epochs")
        if lr is not None:
            changes["lr"] = convert(PositiveFloat, lr, "lr")
        labels = convert(bool, labels, "labels")
        trials = prediction.read(replace(self, references={}), recordings, distinct=True, **options)
        step, align_anyway = options["step"], options["align_anyway"]
        return calibrate(self, trials, labels=labels, step=step, align_anyway=align_anyway, **changes)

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
        shape, unit = self.pipeline.shapes[0], parse_unit(unit, "unit")
        stream = Stream(
            with_chosen_adapters(self, adapt),
            convert(PositiveFloat | None, step, "step"),
            align_anyway=convert(bool, align_anyway, "align_anyway"),
        )
        stream.connect(
            shape.channels if channels is None else convert(list[str], channels, "channels"),
            (shape.sfreq or 1) if sfreq is None else convert(PositiveFloat, sfreq, "sfreq"),
            unit=unit,
            bads=convert(list[str], bads, "bads"),
            rename=convert(dict[str, str] | None, rename, "rename"),
            interpolate=convert(bool, interpolate, "interpolate"),
        )
        stream.check_unit(unit)
        return stream

    def export(self, path: str | PathLike[str], *, network_only: bool = False) -> float:
        """Write the decoder as ONNX, and a description of its inputs to the `.json` beside it.

        The graph of a calibrated decoder takes filtered trials in microvolts, and aligns them itself. It
        neither repairs the signal nor abstains.

        Parameters
        ----------
        path : str or path
            A file name that ends in `.onnx`.
        network_only : bool
            Leave alignment and the other steps of `preprocess` out of the graph.

        Returns
        -------
        float
            The largest difference between its probabilities or values in onnxruntime and the decoder's.
        """
        return to_onnx.export(self, Path(path).expanduser(), convert(bool, network_only, "network_only"))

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
        x = finished_trials(X).for_decoder(self)
        found = self.embed(x, align_anyway=True)
        if len(found) != len(x):
            raise UserError(
                "This decoder spends the first trials on its alignment, and a pipeline needs a row for "
                "each. Use a calibrated decoder."
            )
        return found

    @property
    def targets(self) -> Mapping[str, Target]:
        """What it predicts, as fitted on its training trials."""
        return self.pipeline.shapes[0].targets

    @property
    def name(self) -> str:
        """The names of its models."""
        return " + ".join(dict.fromkeys(spec.name for spec in self.specs))

    @property
    def access(self) -> Access:
        """How much of a recording the models themselves read."""
        return highest_access(model.needs.access for model, _ in self.models)

    @property
    def keeps_references(self) -> bool:
        """Whether an adapter supplies the alignment references, trial by trial."""
        return any(prototype(spec).aligns for spec in self.adapters)

    @property
    def lacks_references(self) -> bool:
        """Whether an aligner has no calibrated reference, which would hold for any recording."""
        return any((position, ()) not in self.references for position in self.pipeline.aligners())

    def access_levels(self, trained_on: Callable[[str], bool] = lambda per: False) -> dict[str, Access]:
        """Return how much test data each part reads, by config key.

        Parameters
        ----------
        trained_on : callable
            Says whether every tested `subject`, `session` or `run` has training trials to align on.
        """
        levels = adapter_access(self) | {"model": self.access}
        aligners = self.pipeline.aligners()
        steps: list[Any] = list(self.pipeline.steps)
        for position, (spec, step) in enumerate(zip(self.pipeline.specs, steps, strict=True)):
            if position not in aligners or not (self.keeps_references or trained_on(step.per)):
                levels[spec.key] = step.needs.access
        return levels

    def voters(self) -> Voters:
        """Return the models for one recording, with adapters that start afresh."""
        return Voters([model for model, _ in self.models], self.adapters, self.pipeline.shapes[-1])

    def __sklearn_clone__(self) -> Self:
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(None, TargetTags(False), TransformerTags([]), input_tags=InputTags(three_d_array=True))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the stored form, since models may hold caches and hooks that pickle refuses.
        transforms = self.tuning.transforms if self.tuning else ()
        plugins = (*self.pipeline.specs, *self.specs, *self.adapters, *transforms)
        return _unpickled, (*decoder_files.pack(self), {spec.name.partition(":")[0] for spec in plugins})

    def __repr__(self) -> str:
        size = self.pipeline.shapes[0].size
        return f"Decoder(model={self.name!r}, size={size}, targets={dict(self.targets)})"


def _unpickled(description: dict[str, Any], weights: bytes, allow: Collection[str]) -> Decoder:
    """Rebuild a pickled decoder. Stored pickles name this function, so it keeps its path and arguments."""
    return Decoder(**decoder_files.unpack(description, weights, allow))


def checked_reading(
    step: Any = None,
    events: Any = None,
    subject: Any = None,
    rename: Any = None,
    interpolate: Any = False,
    unit: Any = None,
    layout: Any = None,
    annotations: Any = None,
    align_anyway: Any = False,
) -> dict[str, Any]:
    """Check the arguments that say how recordings are read."""
    if step is not None and events is not None:
        raise UserError("Give either step, for sliding windows, or events, not both.")
    if isinstance(events, str | int):
        events = [events]
    return {
        "step": convert(PositiveFloat | None, step, "step"),
        "events": convert(dict[str, str] | list[str] | None, events, "events"),
        "subject": None if subject is None else str(subject),
        "rename": convert(dict[str, str] | None, rename, "rename"),
        "interpolate": convert(bool, interpolate, "interpolate"),
        "unit": None if unit is None else parse_unit(unit, "unit"),
        "layout": convert(dict[str, Any] | None, layout, "layout"),
        "annotations": None if annotations is None else str(annotations),
        "align_anyway": convert(bool, align_anyway, "align_anyway"),
    }
