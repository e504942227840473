"""The model and its loss terms as one function of a batch."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

import torch
from torch import Tensor, nn

from eegdg.config.registry import Ramp, Spec
from eegdg.core.batch import Batch, Outputs
from eegdg.core.errors import RunError, UserError
from eegdg.core.model import Model
from eegdg.core.needs import ClassesNeeded
from eegdg.core.objective import LossTerm
from eegdg.core.step import Step, no_optimizer
from eegdg.core.targets.target import Target
from eegdg.runtime.seeds import derive, reseed
from eegdg.training.distributed import Shard
from eegdg.training.plugins.replay import Replay
from eegdg.training.timeline import Timeline


class TaskLoss(LossTerm):
    """The mean task loss. It is added to a stage in which no term is a task loss."""

    task = True

    def forward(self, step: Step) -> Tensor:
        return step.task_loss().mean()


class WeightedLoss(nn.Module):
    """Runs all views through the model in one pass and sums the terms. It is an `eegdg.Objective`."""

    def __init__(
        self,
        model: Model,
        terms: Sequence[tuple[Spec, LossTerm]],
        teachers: Mapping[str, nn.Module],
        targets: Mapping[str, Target],
        class_weights: Tensor | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.model = model
        self.terms = nn.ModuleList(term for _, term in terms)
        self.specs = [spec for spec, _ in terms]
        # A plain dict, which keeps teachers out of the optimiser, the checkpoint and training mode.
        self.teachers = dict(teachers)
        self.targets, self.seed = targets, seed
        self.class_counts = tuple(target.width for target in targets.values())
        self.class_weights: Tensor | None
        self.register_buffer("class_weights", class_weights, persistent=False)
        self.shard = Shard()
        self.timeline = Timeline()
        self.reset_optimizer: Callable[[], None] = no_optimizer
        self.names = [spec.key.removeprefix("losses.") for spec in self.specs]
        # Call by call, and left on the device until the epoch ends: the terms' unweighted values, what
        # they log by name, and the outputs and labels of the main view.
        self.values: list[Tensor] = []
        self.logged: dict[str, list[Tensor]] = {}
        self.predictions: list[tuple[Tensor, Tensor]] = []

    @property
    def weights(self) -> dict[str, Tensor]:
        return {name: weight for name, weight in self.named_parameters() if weight.requires_grad}

    def forward(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> Tensor:
        if parameters is not None:
            return torch.func.functional_call(self, self._by_place(parameters), (batch,), tie_weights=False)
        step = Step(
            views=batch,
            view_outputs=self._outputs(batch),
            model=self.model,
            teachers=self.teachers,
            targets=self.targets,
            class_counts=self.class_counts,
            class_weights=self.class_weights,
            progress=self.timeline.progress,
            index=self.timeline.index,
            reset_optimizer=self.reset_optimizer,
        )
        values = []
        for spec, name, term in zip(self.specs, self.names, self.terms, strict=True):
            try:
                value = term(step if spec.view == "main" else step.view(spec.view))
            except ClassesNeeded as error:
                raise error.naming(spec.key) from None
            if not isinstance(value, Tensor) or value.numel() != 1:
                got = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
                raise UserError(f"{spec.key} must return a tensor of one number, and returned {got}.")
            values.append(value.reshape(()) if value.ndim else value)
            if step._logged:
                self._keep_logged(name, step._logged)
        if batch.main.y is not None:
            self.predictions.append((step.outputs.logits.detach(), batch.main.y))
        self.values.append(torch.stack([value.detach().float() for value in values]))
        weighted = []
        for spec, name, value in zip(self.specs, self.names, values, strict=True):
            weight = spec.weight
            if isinstance(weight, Ramp):
                weight = weight.at(self.timeline.position)
                self._keep_logged(name, {"weight": weight})
            weighted.append(value if weight == 1 else weight * value)
        return sum(weighted[1:], weighted[0])

    def gradients(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> dict[str, Tensor]:
        return self.gradients_of(self, batch, parameters)

    def replay(self) -> Replay:
        return Replay(self)

    def gradients_of(
        self, loss_of: Callable[..., Tensor], batch: Batch, parameters: Mapping[str, Tensor] | None
    ) -> dict[str, Tensor]:
        """Return the gradients of one pass of `loss_of`, which is this objective or a replay of it."""
        if parameters is not None:
            parameters = {name: value.detach().requires_grad_() for name, value in parameters.items()}
        weights = {**self.weights, **(parameters or {})}
        loss = loss_of(batch, parameters)
        gradients = torch.autograd.grad(loss, list(weights.values()), materialize_grads=True)
        found = [gradient.contiguous() for gradient in gradients]
        self.shard.average(found)
        return dict(zip(weights, found, strict=True))

    def surrogate(self, gradients: Mapping[str, Tensor]) -> Tensor:
        weights = self.weights
        products = [(weights[name] * gradient.detach()).sum() for name, gradient in gradients.items()]
        return sum(products[1:], products[0])

    def epoch_means(self) -> dict[str, float]:
        """Return the mean of each term, of their weighted sum, and of what they logged."""
        if not self.values:
            return {}
        by_call = torch.stack(self.values)
        means = by_call.mean(0).tolist()
        total = 0.0
        for spec, name, mean, column in zip(self.specs, self.names, means, by_call.T, strict=True):
            if isinstance(spec.weight, Ramp):
                total += float((torch.stack(self.logged[f"{name}/weight"]) * column.cpu()).mean())
            else:
                total += spec.weight * mean
        return {
            **{f"loss/{name}": mean for name, mean in zip(self.names, means, strict=True)},
            **{name: float(torch.stack(values).mean()) for name, values in self.logged.items()},
            "train/loss": total,
        }

    def forget_epoch(self) -> None:
        for kept in (self.values, self.logged, self.predictions):
            kept.clear()

    def refuse_non_finite(self, stage: str, epoch: int) -> None:
        """Stop the run if a term was not finite in this epoch. Looking once an epoch spares a GPU waits."""
        if not self.values:
            return
        is_bad = ~torch.stack(self.values).isfinite()
        if not is_bad.any():
            return
        first_bad_step = is_bad[is_bad.any(1).nonzero()[0, 0]].tolist()
        terms = [repr(name) for name, bad in zip(self.names, first_bad_step, strict=True) if bad]
        raise RunError(
            f"The loss term {' and '.join(terms)} became non-finite (NaN or infinite) in epoch {epoch} of "
            f"stage '{stage}'. Lower optimizer.lr or the term's weight, or check the data."
        )

    def _by_place(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Give each value to every module that holds the tensor which it replaces, and to each only once.

        Torch's own rule fails to restore a module with two names, such as a model that a term has kept.
        """
        places: dict[str, Tensor] = {}
        for prefix, module in self.named_modules():
            places.update(module.named_parameters(prefix, recurse=False, remove_duplicate=False))
            places.update(module.named_buffers(prefix, recurse=False, remove_duplicate=False))
        replacements = {places[name]: value for name, value in values.items()}
        return {name: replacements[tensor] for name, tensor in places.items() if tensor in replacements}

    def _keep_logged(self, term: str, logged: dict[str, Tensor | float]) -> None:
        for name, given in logged.items():
            value = torch.as_tensor(given)
            if value.numel() != 1:
                raise UserError(
                    f"losses.{term} logs '{name}' with shape {tuple(value.shape)}. Log one number."
                )
            self.logged.setdefault(f"{term}/{name}", []).append(value.detach().float().reshape(()).clone())
        logged.clear()

    def _outputs(self, batch: Batch) -> dict[str, Outputs]:
        views = list(batch.values())
        x = views[0].x if len(views) == 1 else torch.cat([view.x for view in views])
        domain = None
        if self.model.takes_domain:
            nobody = torch.full((len(x),), -1, device=x.device)
            domain = torch.cat([nobody[: len(v)] if v.domain is None else v.domain for v in views])
        # Dropout differs between ranks, while loss terms must draw the same numbers on all.
        self._reseed(x.device, self.shard.rank)
        outputs = self.shard.run(self.model, x, domain)
        self._reseed(x.device, "all")
        if len(views) == 1:
            return {"main": outputs}
        ends = list(accumulate(map(len, views), initial=0))
        return {name: _rows(outputs, slice(ends[i], ends[i + 1])) for i, name in enumerate(batch)}

    def _reseed(self, device: torch.device, who: object) -> None:
        if self.shard.ranks > 1:
            reseed(derive(self.seed, self.timeline.index, len(self.values), who), device)


def _rows(outputs: Outputs, rows: slice) -> Outputs:
    return outputs.map(lambda tensor: tensor[rows])
