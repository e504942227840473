"""A training step around one plugin, without Lightning."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from eegdg.config.options import build
from eegdg.config.registry import Spec, entry_points
from eegdg.core.batch import Batch, View
from eegdg.core.context import Context, Shape
from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.core.objective import LossTerm, TapTransform, Transform, Update
from eegdg.runtime.seeds import reseed
from eegdg.testing.sample import DOMAINS, PER_DOMAIN, Case, require
from eegdg.training.stage_plugins import refuse_class_labels
from eegdg.training.weighted_loss import TaskLoss, WeightedLoss

_WIDTH = 5


class Probe(Model):
    """The smallest model with a tap and, if asked, members."""

    def __init__(self, shape: Shape, members: int = 1) -> None:
        super().__init__()
        self.members = members
        self.mix = nn.Sequential(
            nn.Conv1d(shape.size[0], members * _WIDTH, 1), nn.BatchNorm1d(members * _WIDTH)
        )
        self.taps["block1"] = nn.Identity()
        self.classifier = nn.Linear(_WIDTH, shape.n_classes)

    def encode(self, x: Tensor) -> Tensor:
        features = self.taps["block1"](self.mix(torch.atleast_3d(x))).square().mean(-1)
        return features.unflatten(1, (self.members, _WIDTH)) if self.members > 1 else features

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)


class StepHarness(nn.Module):
    """The plugin, with whatever it needs around it: a model, a task loss, a teacher, other views.

    A loss term stands alone, so that every gradient is its own.
    """

    def __init__(self, case: Case, members: int = 1) -> None:
        super().__init__()
        plugin = case.build()
        views = {*plugin.needs.views, case.spec.view}
        plugins: list[Any] = [] if isinstance(plugin, Model) else [*_suppliers(views), plugin]
        self.plugins = nn.ModuleList(plugins)
        self.has_classes = case.shape.has_classes
        needs: list[Needs] = [Needs(views=tuple(views)), *(each.needs for each in (plugin, *plugins))]
        members = max(members, *(need.members for need in needs))
        model = plugin if isinstance(plugin, Model) else Probe(case.shape, members)
        domains = max(DOMAINS, *(need.domains for need in needs))
        per_domain = max(PER_DOMAIN, *(need.trials_per_domain for need in needs))
        train, self.target = (case.trials(seed, domains, per_domain) for seed in (0, 1))
        by_domain = any(need.domains > 1 or need.trials_per_domain > 1 for need in needs)
        self.batch = Batch(train if by_domain else train.replace(blocks=()))
        if any("target" in need.views for need in needs):
            self.batch = self.batch.replace(target=View(self.target.x))
        context = _context(case.shape, train, model, members, any(need.alignment for need in needs))
        for each in plugins:
            each.setup(context)
        term = plugin if isinstance(plugin, LossTerm) else TaskLoss()
        teachers = {n.teacher: Probe(case.shape).eval().requires_grad_(False) for n in needs if n.teacher}
        spec = Spec("losses", case.spec.name, key="It", view=case.spec.view)
        self.objective = WeightedLoss(model, [(spec, term)], teachers, case.shape.targets)
        self.train()

    @property
    def model(self) -> Model:
        return self.objective.model

    def transformed(self, batch: Batch) -> Batch:
        for plugin in self.plugins:
            if isinstance(plugin, Transform):
                batch = plugin(batch)
                if not self.has_classes and isinstance(batch, Batch):
                    refuse_class_labels(batch)
        return batch

    def forward(self, batch: Batch, index: int = 1) -> Tensor:
        """The scalar that step `index` of four differentiates. Its random draws depend on `index` alone."""
        reseed(index)
        self.objective.timeline.index, self.objective.timeline.progress = index, index / 4
        batch = self.transformed(batch)
        last = self.plugins[-1] if self.plugins else None
        with ExitStack() as hooks:
            if isinstance(last, TapTransform):
                hook = self.model.taps["block1"].register_forward_hook(lambda *given: _at_tap(last, given[2]))
                hooks.callback(hook.remove)
            return last(batch, self.objective) if isinstance(last, Update) else self.objective(batch)

    def gradients(self, batch: Batch, index: int = 1) -> dict[str, Tensor]:
        """The gradients of a step, for the weights that get one."""
        return self.differentiate(self(batch, index))

    def differentiate(self, loss: Tensor) -> dict[str, Tensor]:
        require(loss.requires_grad, "The loss has no gradient. Look for .detach(), .item() or NumPy.")
        weights = {name: weight for name, weight in self.named_parameters() if weight.requires_grad}
        found = torch.autograd.grad(loss, list(weights.values()), allow_unused=True)
        return {name: gradient for name, gradient in zip(weights, found, strict=True) if gradient is not None}

    def everything(self) -> Iterator[nn.Module]:
        for root in (self, *self.objective.teachers.values()):
            yield from root.modules()


def tensors_of(view: View) -> Mapping[str, Tensor]:
    fields = {name: getattr(view, name) for name in ("x", "y", "soft", "subject", "domain")}
    return {name: tensor for name, tensor in {**view.extras, **fields}.items() if tensor is not None}


def _at_tap(transform: TapTransform, hidden: Tensor) -> Tensor:
    changed = transform(hidden)
    require(getattr(changed, "shape", None) == hidden.shape, "It must return a tensor of its input's shape.")
    return changed


def _context(shape: Shape, train: View, model: Model, members: int, aligned: bool) -> Context:
    names = tuple(str(number + 1) for number in range(len(train.blocks)))
    return Context(
        shape=shape,
        n_features=_WIDTH,
        members=members,
        subjects=names,
        domains=names,
        train=deepcopy(train).replace(blocks=()),
        references=torch.eye(shape.size[0]).repeat(len(names), 1, 1) if aligned else None,
        model=model,
        warn=lambda text: None,
    )


def _suppliers(views: set[str]) -> list[Any]:
    """For each view that the plugin needs, an installed transform that adds it."""
    wanted, found = views - {"main", "target"}, []
    for name in entry_points("transforms"):
        if not wanted:
            break
        with suppress(UserError):  # a broken plugin, or one with required options
            transform = build(Spec("transforms", name))
            if wanted & set(getattr(transform, "adds", ())):
                wanted -= set(transform.adds)
                found.append(transform)
    require(not wanted, f"It needs the view {', '.join(sorted(wanted))}, which no installed transform adds.")
    return sorted(found, key=lambda transform: transform.order)
