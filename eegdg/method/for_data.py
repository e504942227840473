"""The settings of a method that only the data can decide."""

from dataclasses import replace

from eegdg.config.options import options_of, prototype
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.targets.metrics import headline
from eegdg.core.targets.target import holds_values
from eegdg.core.trials import Trials
from eegdg.method.compatibility import model_needs
from eegdg.method.confounds import why_alignment_erases_label
from eegdg.method.for_target import for_target
from eegdg.method.init.adopt import at_decoders_rate
from eegdg.method.method import Method
from eegdg.method.model_input import with_models_input
from eegdg.method.settings.selection import Best


def for_dataset(method: Method, trials: Trials) -> Method:
    """Fit a method to the trials' target, rate and frequencies, and leave out aligners that would harm."""
    for target in trials.targets.values():
        method = for_target(method, target)
    method = at_decoders_rate(method, trials)
    stages = []
    for stage in method.stages:
        if holds_values(trials.y):
            _refuse_centring_model(stage.model, trials)
        preprocess = tuple(spec for spec in stage.preprocess if _stays(spec, trials))
        stages.append(replace(stage, preprocess=preprocess, model=_with_frequencies(stage.model, trials)))
    return with_models_input(replace(method, stages=tuple(stages)), trials)


def for_fold(method: Method, trials: Trials, fold: Fold) -> Method:
    """Choose epochs by the headline metric, where `selection` names none. No test label has a say in it."""
    stages = []
    for stage in method.stages:
        rule = stage.selection
        if isinstance(rule, Best) and rule.metric == "auto":
            name = headline(
                method.headline, trials.targets, trials.table.iloc[[*fold.train, *fold.validation]]
            )
            stage = replace(stage, selection=replace(rule, metric=name))
        stages.append(stage)
    return replace(method, stages=tuple(stages))


def _stays(spec: Spec, trials: Trials) -> bool:
    """Return whether a preprocessor stays. An optional aligner does not if it would erase the label."""
    if not spec.optional or not isinstance(prototype(spec), Aligner):
        return True
    reason = why_alignment_erases_label(trials, prototype(spec).per)
    if reason:
        warn(Notice("left_out", f"{spec.key} is left out: {reason}, so aligning each would erase the label."))
    return not reason


def _refuse_centring_model(model: Spec, trials: Trials) -> None:
    """Refuse a model that centres each session, as an aligner does, if that would erase the value."""
    takes_domain = getattr(resolve(model.group, model.name), "takes_domain", False)
    if not takes_domain or model_needs(model).access != "transductive":
        return
    reason = why_alignment_erases_label(trials, "session")
    if reason:
        raise UserError(
            f"The model '{model.name}' centres each session, and {reason}, so it would erase the value. "
            "Choose another, such as --model.name=shallow."
        )


def _with_frequencies(model: Spec, trials: Trials) -> Spec:
    """Give a model the classes' stimulus frequencies as an option, which the decoder then stores.

    A model that has a default of its own keeps that.
    """
    option = options_of(resolve(model.group, model.name)).get("frequencies")
    if option is None or model.options.get("frequencies", option.default) is not None:
        return model
    if not any(trials.frequencies):
        return model
    return replace(model, options={**model.options, "frequencies": list(trials.frequencies)})
