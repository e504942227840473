"""Give a compiled operator its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from eegdg.compiled.operators import Operator
from eegdg.ops.kernels import in_vectors

Gradients = tuple[Tensor | None, ...]


@dataclass(frozen=True)
class CompiledLayer:
    """An operator that autograd can differentiate.

    Attributes
    ----------
    forward : Operator
        Takes `n_tensors` tensors, the first of which is the signal `x`, and then plain settings. Its
        outputs are `n_results` results, and then what it keeps for the backward pass.
    gradients : callable
        `gradients(grads, inputs, later_outputs, for_x)` gives the gradients of the leading inputs through the
        kernels. It is shown every output but the first, which later layers may have overwritten.
    in_torch : callable
        Takes the inputs of `forward`, and computes its differentiable results by torch's own operations.
        Second derivatives and batches of gradients come from this.
    n_differentiable : int
        How many of the results have a gradient.
    """

    forward: Operator
    gradients: Callable[[Sequence[Any], Sequence[Any], Sequence[Any], bool], Gradients]
    in_torch: Callable[..., Sequence[Tensor]]
    n_tensors: int
    n_results: int = 1
    n_differentiable: int = 1

    def __post_init__(self) -> None:
        torch.library.register_autograd(self.forward.registered, self.backward, setup_context=self._save_all)

    def __call__(self, *inputs: Any) -> tuple[Any, ...]:
        """Return the results. Only a trace goes through torch's dispatcher, which takes time."""
        if torch.compiler.is_compiling():
            return _as_tuple(self.forward.registered(*inputs))[: self.n_results]
        if torch.is_grad_enabled():
            return _Direct.apply(*inputs, self)
        return _as_tuple(self.forward.compute(*inputs))[: self.n_results]

    def save(self, ctx: Any, inputs: Sequence[Any], outputs: Sequence[Any], laid_out: Tensor) -> None:
        """Keep what `backward` needs. `laid_out` holds the values of `x`, as the kernel has read them."""
        ctx.settings = inputs[self.n_tensors :]
        ctx.save_for_backward(laid_out, *inputs[: self.n_tensors], *outputs[1:])

    def backward(self, ctx: Any, *grads: Tensor) -> Gradients:
        """Return a gradient, or None, for each input."""
        laid_out, *saved = ctx.saved_tensors
        inputs = (*saved[: self.n_tensors], *ctx.settings)
        wanted = ctx.needs_input_grad
        if torch.is_grad_enabled() or _is_batch_of_gradients(grads[: self.n_differentiable]):
            return self._gradients_in_torch(inputs, wanted, grads)
        found = self.gradients(grads, (laid_out, *inputs[1:]), saved[self.n_tensors :], wanted[0])
        return found + (None,) * (len(wanted) - len(found))

    def _save_all(self, ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        outputs = _as_tuple(output)
        self.save(ctx, inputs, outputs, inputs[0])
        _mark_constant(ctx, outputs[self.n_differentiable :])

    def _gradients_in_torch(
        self, inputs: Sequence[Any], wanted: Sequence[bool], grads: Sequence[Tensor]
    ) -> Gradients:
        """Compute the results again by torch's operations, and differentiate those."""
        differentiated_again = torch.is_grad_enabled()
        places = [place for place, needed in enumerate(wanted) if needed]
        arguments = list(inputs)
        with torch.enable_grad():
            for place in places:  # fresh views, or what one input owes to another would be counted twice
                arguments[place] = inputs[place].view_as(inputs[place])
            results = self.in_torch(*arguments)
        leaves = [arguments[place] for place in places]
        found = torch.autograd.grad(results, leaves, grads[: len(results)], create_graph=differentiated_again)
        by_place = dict(zip(places, found, strict=True))
        return tuple(by_place.get(place) for place in range(len(wanted)))


class _Direct(torch.autograd.Function):
    """Calls a `CompiledLayer`, which is the last argument, without the dispatcher."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, *arguments: Any) -> tuple[Any, ...]:
        *others, layer = arguments
        # Maps that need copying into the kernels' layout are copied once for both passes.
        laid_out = in_vectors(x) if x.ndim == 4 else x
        outputs = _as_tuple(layer.forward.compute(laid_out, *others))
        ctx.layer = layer
        layer.save(ctx, (x, *others), outputs, laid_out)
        if layer.n_differentiable < layer.n_results:
            _mark_constant(ctx, outputs[layer.n_differentiable : layer.n_results])
        return outputs[: layer.n_results]

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> Gradients:
        return ctx.layer.backward(ctx, *grads)


def _as_tuple(outputs: Tensor | Sequence[Any]) -> tuple[Any, ...]:
    return (outputs,) if isinstance(outputs, Tensor) else tuple(outputs)


def _mark_constant(ctx: Any, outputs: Sequence[Tensor | None]) -> None:
    ctx.mark_non_differentiable(*(output for output in outputs if output is not None))


def _is_batch_of_gradients(grads: Sequence[Tensor | None]) -> bool:
    """Tell gradients from `is_grads_batched` or `vmap`, which have no memory that a kernel could read."""
    try:
        for grad in grads:
            if type(grad) is Tensor:
                grad.data_ptr()
    except RuntimeError:
        return True
    return False
