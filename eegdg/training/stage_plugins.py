"""Build a stage's loss terms, transforms and update for the data at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.batch import Batch, View
from eegdg.core.context import Context
from eegdg.core.errors import NotApplicable, UserError, unknown
from eegdg.core.model import Model
from eegdg.core.needs import ClassesNeeded, Needs
from eegdg.core.notices import warn
from eegdg.core.objective import LossTerm, TapTransform, TrainingPlugin, Transform, Update
from eegdg.core.targets.classes import Classes
from eegdg.method.method import Stage, sampling_needs, serves_fitted_models
from eegdg.training.fold_data import FoldData
from eegdg.training.weighted_loss import TaskLoss, WeightedLoss


@dataclass(frozen=True, kw_only=True, eq=False)
class StagePlugins:
    """The plugins of a stage, set up. Those that stepped aside are not among them.

    objective: the model with its loss terms.
    transforms: by config key, in the config's order.
    needs: of the model and of each plugin, by config key.
    """

    objective: WeightedLoss
    transforms: dict[str, Transform | TapTransform]
    update: Update | None
    needs: dict[str, Needs]
    has_classes: bool

    @property
    def by_key(self) -> dict[str, TrainingPlugin]:
        """The transforms, the loss terms and the update, in that order, by config key."""
        found: dict[str, Any] = dict(self.transforms)
        for spec, term in zip(self.objective.specs, self.objective.terms, strict=True):
            found[spec.key] = term
        if self.update is not None:
            found["update"] = self.update
        return found

    @property
    def sampling(self) -> Needs:
        """What the batches must be like."""
        return sampling_needs(self.needs.values())

    def transformed(self, batch: Batch) -> Batch:
        """Return a batch after each transform in turn."""
        for key, transform in self._on_batches:
            try:
                batch = transform(batch)
                if not self.has_classes:
                    refuse_class_labels(batch)
            except ClassesNeeded as error:
                raise error.naming(key) from None
        return batch

    def hook_taps(self) -> list[torch.utils.hooks.RemovableHandle]:
        """Attach each `TapTransform` to its tap in the model, and return the handles that detach them."""
        taps, handles = self.objective.model.taps, []
        for transform in self.transforms.values():
            if isinstance(transform, TapTransform):
                tap = taps[transform.tap or list(taps)[-1]]
                handles.append(tap.register_forward_hook(_in_training(transform)))
        return handles

    @cached_property
    def _on_batches(self) -> list[tuple[str, Transform]]:
        found = [(key, each) for key, each in self.transforms.items() if isinstance(each, Transform)]
        return sorted(found, key=lambda pair: pair[1].order)


def set_up_plugins(
    stage: Stage, data: FoldData, model: Model, teachers: Mapping[str, nn.Module], seed: int
) -> tuple[StagePlugins, View]:
    """Return a network's plugins, and its training trials with their subjects and domains."""
    with torch.no_grad():
        features = model.eval()(data.train.x[:8]).features
    context = _context(stage, data, model, features.shape[1:], seed)
    shape = context.shape
    if not shape.has_classes:
        _check_output_can_vary(stage.model, model, features)
    terms, transforms, update, needs = [], {}, None, {"model": model.needs}
    for spec in stage.plugins:
        plugin = _set_up(spec, context, model)
        if plugin is None:
            continue
        needs[spec.key] = plugin.needs
        if isinstance(plugin, LossTerm):
            terms.append((spec, plugin))
        elif isinstance(plugin, Update):
            update = plugin
        else:
            transforms[spec.key] = plugin
    if not any(term.task and spec.view == "main" for spec, term in terms):
        name = "cross_entropy" if shape.has_classes else "squared_error"
        terms.insert(0, (Spec("losses", name, key=f"losses.{name}"), TaskLoss()))
    objective = WeightedLoss(model, terms, teachers, shape.targets, _class_weights(stage, context), seed)
    plugins = StagePlugins(
        objective=objective, transforms=transforms, update=update, needs=needs, has_classes=shape.has_classes
    )
    return plugins, context.train


def whole_training_set(stage: Stage, data: FoldData, model: Model, seed: int) -> View:
    """Return the training trials and what transforms add to them, for a model that is fitted in one call."""
    context = _context(stage, data, model, (0,), seed)
    train = context.train
    for spec in stage.plugins:
        if not serves_fitted_models(spec):
            reason = f"acts in gradient steps, and the model '{stage.model.name}' is fitted without any"
            if not spec.optional:
                raise UserError(f"{spec.key} {reason}. Remove it with --{spec.key}=false.")
            warn(spec.steps_aside(f"it {reason}."))
            continue
        plugin = _set_up(spec, context, model)
        if isinstance(plugin, Transform):
            train = plugin.extend(train)
    return train


def refuse_class_labels(batch: Batch) -> None:
    """Raise `ClassesNeeded` if a transform has given trials of a value the labels that classes have."""
    for view in batch.values():
        if view.soft is not None:
            raise ClassesNeeded("It gives trials soft labels.")
        if view.y is not None and not view.y.is_floating_point():
            raise ClassesNeeded("It turns the values into class indices.")


def _context(stage: Stage, data: FoldData, model: Model, features: Sequence[int], seed: int) -> Context:
    """Return what the plugins are told. `features` is the size of the model's features for one trial."""
    subject, subjects = data.table["subject"].factorize()
    domain, domains = stage.domains.assign(data.table)
    train = data.train.replace(
        subject=torch.tensor(subject),
        domain=torch.tensor(domain),
        extras={**data.train.extras, "row": torch.arange(len(data.train))},
    )
    one_matrix = data.references is not None and data.pipeline.steps[-1].one_matrix
    return Context(
        shape=data.pipeline.shapes[-1],
        n_features=features[-1],
        members=features[0] if len(features) == 2 else 1,
        subjects=tuple(subjects),
        domains=domains,
        train=train,
        references=data.references if one_matrix else None,
        model=model,
        seed=seed,
    )


def _set_up(spec: Spec, context: Context, model: Model) -> Any:
    """Return the plugin, set up, or None if it is optional and does not fit the data."""
    plugin = build(spec)
    try:
        _check_needs(plugin, context, model)
        plugin.setup(context)
    except UserError as reason:
        if not (spec.optional and isinstance(reason, NotApplicable)):
            raise type(reason)(f"{spec.key}: {reason}") from reason
        warn(spec.steps_aside(reason))
        return None
    return plugin


def _check_needs(plugin: Any, context: Context, model: Model) -> None:
    """Check the needs that only the fold's data or the built model can answer."""
    needs = plugin.needs
    if needs.signal and len(context.shape.size) < 2:
        raise NotApplicable("It needs signals, and the model's input is feature vectors.")
    if needs.ratings and "ratings" not in context.train.extras:
        raise NotApplicable("It needs ratings, and this data has none.")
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


@torch.enable_grad()
def _check_output_can_vary(spec: Spec, model: Model, features: Tensor) -> None:
    """Refuse a head that ends in a softmax, which makes a single output a constant."""
    features = features.detach().requires_grad_()
    inputs = [features, *(weight for weight in model.parameters() if weight.requires_grad)]
    gradients = torch.autograd.grad(model.head(features).sum(), inputs, materialize_grads=True)
    if not any(gradient.any() for gradient in gradients):
        raise UserError(
            f"The model '{spec.name}' cannot predict a value: no weight changes its one output, as happens "
            "after a softmax. Let its `head` end in a linear layer, or choose another model."
        )


def _class_weights(stage: Stage, context: Context) -> Tensor | None:
    """Return a weight for each class, scaled so that the mean weight of a training trial is 1."""
    given = stage.class_weights
    if given is None:
        return None
    assert context.train.y is not None
    targets = [target for target in context.shape.targets.values() if isinstance(target, Classes)]
    if isinstance(given, Mapping):
        names = {name for classes in targets for name in classes}
        for name in set(given) - names:
            raise unknown("class in class_weights", name, names)
    parts = []
    for classes, y in zip(targets, context.train.y.reshape(len(context.train), -1).T, strict=True):
        counts = torch.bincount(y[y >= 0], minlength=len(classes)).float()
        if isinstance(given, Mapping):
            weights = torch.tensor([given.get(name, 1.0) for name in classes])
        else:
            weights = 1 / counts.clamp(min=1)
        parts.append(weights * counts.sum() / (weights * counts).sum())
    return torch.cat(parts)


def _in_training(transform: TapTransform) -> Any:
    return lambda tap, inputs, hidden: transform(hidden) if tap.training else None
