"""Build a stage's plugins for the data at hand, and put them into the LightningModule."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.batch import View
from eegdg.core.context import Context
from eegdg.core.errors import NotApplicable, UserError, unknown
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.core.notices import Notify
from eegdg.core.objective import LossTerm, TapTransform, Transform, Update
from eegdg.method.method import Stage, sampling_needs, serves_fitted_models
from eegdg.training.fold_data import FoldData
from eegdg.training.lightning_module import TrainingModule
from eegdg.training.weighted_loss import WeightedLoss

#: The term that is added when no other is a task loss.
DEFAULT_TERM = Spec("losses", "cross_entropy", key="losses.cross_entropy")


def _with_domains(stage: Stage, data: FoldData) -> tuple[View, tuple[str, ...], tuple[str, ...]]:
    """The training trials with their subjects and domains, and the names of both."""
    subject, subjects = data.table["subject"].factorize()
    domain, domains = stage.domains.assign(data.table)
    train = data.train.replace(
        subject=torch.tensor(subject),
        domain=torch.tensor(domain),
        extras={**data.train.extras, "row": torch.arange(len(data.train))},
    )
    return train, tuple(subjects), domains


def assemble(
    stage: Stage,
    data: FoldData,
    model: Model,
    teachers: Mapping[str, nn.Module],
    seed: int,
    warn: Notify,
) -> tuple[TrainingModule, View, Needs]:
    """The module, its training trials, and what its batches must be like."""
    with torch.no_grad():
        features = model.eval()(data.train.x[:8]).features
    context = _context(stage, data, features.shape[1:], seed, warn)
    plugins = [
        (spec, plugin) for spec in stage.plugins if (plugin := _set_up(spec, context, model)) is not None
    ]
    terms = [(spec, plugin) for spec, plugin in plugins if isinstance(plugin, LossTerm)]
    if not any(term.task and spec.view == "main" for spec, term in terms):
        terms.insert(0, (DEFAULT_TERM, _set_up(DEFAULT_TERM, context, model)))
    built = [plugin for _, plugin in plugins]
    module = TrainingModule(
        stage,
        WeightedLoss(model, terms, teachers, context.shape.class_counts, _class_weights(stage, context)),
        [plugin for plugin in built if isinstance(plugin, Transform | TapTransform)],
        next((plugin for plugin in built if isinstance(plugin, Update)), None),
        seed,
        {"model": model.needs, **{spec.key: plugin.needs for spec, plugin in plugins}},
    )
    return module.train(), context.train, sampling_needs([model, *built])


def whole_training_set(stage: Stage, data: FoldData, model: Model, seed: int, warn: Notify) -> View:
    """For a model that is fitted in one call: the training trials, and what transforms add to them."""
    context = _context(stage, data, (0,), seed, warn)
    train = context.train
    for spec in stage.plugins:
        if not serves_fitted_models(spec):
            reason = f"acts in gradient steps, and the model '{stage.model.name}' is fitted without any"
            if not spec.optional:
                raise UserError(f"{spec.key} {reason}. Remove it with --{spec.key}=false.")
            warn(spec.steps_aside(f"it {reason}."))
        elif isinstance(plugin := _set_up(spec, context, model), Transform):
            train = plugin.extend(train)
    return train


def _class_weights(stage: Stage, context: Context) -> Tensor | None:
    """Scaled so that the mean weight of a training trial is 1, which keeps the loss at its usual size."""
    if (given := stage.class_weights) is None:
        return None
    assert context.train.y is not None
    targets, parts = context.shape.targets, []
    names = {name for classes in targets.values() for name in classes}
    for name in set(given) - names if isinstance(given, Mapping) else ():
        raise unknown("class in class_weights", name, names)
    for classes, y in zip(targets.values(), context.train.y.reshape(len(context.train), -1).T, strict=True):
        counts = torch.bincount(y[y >= 0], minlength=len(classes)).float()
        if isinstance(given, Mapping):
            weights = torch.tensor([given.get(name, 1.0) for name in classes])
        else:
            weights = 1 / counts.clamp(min=1)
        parts.append(weights * counts.sum() / (weights * counts).sum())
    return torch.cat(parts)


def _context(stage: Stage, data: FoldData, features: Sequence[int], seed: int, warn: Notify) -> Context:
    """`features` is the size of the model's features for one trial."""
    train, subjects, domains = _with_domains(stage, data)
    one_matrix = data.references is not None and data.pipeline.steps[-1].one_matrix
    return Context(
        shape=data.pipeline.shapes[-1],
        n_features=features[-1],
        members=features[0] if len(features) == 2 else 1,
        subjects=subjects,
        domains=domains,
        train=train,
        references=data.references if one_matrix else None,
        seed=seed,
        warn=warn,
    )


def _set_up(spec: Spec, context: Context, model: Model) -> Any:
    plugin = build(spec)
    try:
        _check(plugin, context, model)
        plugin.setup(context)
    except UserError as reason:
        if not (spec.optional and isinstance(reason, NotApplicable)):
            raise type(reason)(f"{spec.key}: {reason}") from reason
        context.warn(spec.steps_aside(reason))
        return None
    return plugin


def _check(plugin: Any, context: Context, model: Model) -> None:
    """The needs that only the data or the built model can answer."""
    needs = plugin.needs
    if needs.signal and len(context.shape.size) < 2:
        raise NotApplicable("It needs signals, and the model's input is feature vectors.")
    if needs.ratings and "ratings" not in context.train.extras:
        raise NotApplicable("It needs ratings, and this data has classes only.")
    if needs.alignment and context.references is None:
        raise NotApplicable("It needs an alignment by one matrix as the last preprocessor.")
    if needs.members > context.members:
        raise NotApplicable(f"It needs an ensemble of {needs.members} members or more. Set model.members.")
    if needs.domains > len(context.domains):
        raise NotApplicable(
            f"It needs {needs.domains} domains, and the training data of a fold has {len(context.domains)}. "
            "Add subjects, or use finer domains: --domains=session or --domains=run."
        )
    if isinstance(plugin, TapTransform):
        if not len(model.taps):
            raise NotApplicable("It acts inside the model, and this model has no tap.")
        if plugin.tap is not None and plugin.tap not in model.taps:
            raise unknown("tap", plugin.tap, model.taps)
