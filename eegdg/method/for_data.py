"""The settings of a method that only the data can decide."""

from collections.abc import Callable
from dataclasses import replace

from eegdg.config.options import options_of, prototype
from eegdg.config.registry import Spec, resolve
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.targets.metrics import headline
from eegdg.core.trials import Trials
from eegdg.method.confounds import mixed_share
from eegdg.method.init.adopt import at_decoders_rate
from eegdg.method.method import Method
from eegdg.method.settings.metrics import with_metric
from eegdg.method.settings.selection import Best

#: An optional aligner stays if at least this share of its recordings hold two classes or more.
LEAST_MIXED = 0.8


def for_dataset(method: Method, trials: Trials, note: Callable[[str], None] = lambda text: None) -> Method:
    """Give models their rate and frequencies, and leave out optional aligners that would erase the label."""

    def stays(spec: Spec) -> bool:
        if not (spec.optional and isinstance(aligner := prototype(spec), Aligner)):
            return True
        if (share := mixed_share(trials, aligner.per)) < LEAST_MIXED:
            note(
                f"{spec.key} is left out: {1 - share:.0%} of the {aligner.per}s hold one class, so aligning "
                "each would erase the label."
            )
        return share >= LEAST_MIXED

    method, notes = at_decoders_rate(method, trials)
    for text in notes:
        note(text)
    stages = [
        replace(
            stage,
            preprocess=tuple(filter(stays, stage.preprocess)),
            model=_with_frequencies(stage.model, trials),
        )
        for stage in method.stages
    ]
    return replace(method, stages=tuple(stages))


def for_fold(method: Method, trials: Trials, fold: Fold) -> Method:
    """Choose epochs by the headline metric, where `selection` names none. No test label has a say in it."""
    stages = list(method.stages)
    for at, stage in enumerate(stages):
        if isinstance(rule := stage.selection, Best):
            wanted = method.headline if rule.metric == "auto" else rule.metric
            name = headline(wanted, trials.targets, trials.table.iloc[[*fold.train, *fold.validation]])
            stages[at] = replace(
                stage, selection=replace(rule, metric=name), metrics=with_metric(stage.metrics, name)
            )
    return replace(method, stages=tuple(stages))


def _with_frequencies(model: Spec, trials: Trials) -> Spec:
    """As an option they are saved in the decoder. A model that has a default of its own keeps that."""
    option = options_of(resolve(model.group, model.name)).get("frequencies")
    if option is None or model.options.get("frequencies", option.default) is not None:
        return model
    frequencies = list(trials.frequencies)
    return (
        replace(model, options={**model.options, "frequencies": frequencies}) if any(frequencies) else model
    )
