"""Checks on what runs inside a training step: loss terms, transforms, updates and networks."""

import torch
from torch import Tensor

from eegdg.core.batch import Batch, View
from eegdg.core.objective import Transform
from eegdg.testing.pretend_device import reads_values, step_on_meta
from eegdg.testing.sample import Case, copy_through_file, require, same, unchanged
from eegdg.testing.step_harness import StepHarness, tensors_of


def shapes(case: Case) -> None:
    harness = StepHarness(case)
    with unchanged(*(tensor for view in harness.batch.values() for tensor in tensors_of(view).values())):
        if isinstance(plugin := harness.plugins[-1], Transform):
            _check_views(plugin, harness)
        loss = harness(harness.batch)
    require(isinstance(loss, Tensor) and loss.numel() == 1, "It must return a tensor of one number.")


def gradients(case: Case) -> None:
    harness = StepHarness(case)
    steps = []
    for index in range(4):
        steps.append(_finite_step(harness, index))
        for weight in harness.model.parameters():  # a term may compare the weights with earlier ones
            if not hasattr(weight, "manifold"):
                weight.data.mul_(0.99)
    require(any(g.any() for step in steps for g in step.values()), "Every gradient is zero.")


def ensemble(case: Case) -> None:
    try:
        _finite_step(StepHarness(case, members=3))
    except Exception as error:
        raise AssertionError(
            f"It fails on an ensemble, whose features are (trial, member, feature): {error}"
        ) from error


def device(case: Case) -> None:
    error = step_on_meta(StepHarness(case))
    if error is not None and not reads_values(error):
        raise AssertionError(
            f"It fails on a device other than the CPU ({error}). Keep tensors in buffers or parameters, "
            "and make new ones with device=x.device."
        ) from error


def synchronisation(case: Case) -> None:
    error = step_on_meta(StepHarness(case))
    if error is not None and reads_values(error):
        raise AssertionError(
            f"It reads a tensor's values in a step, which stalls a GPU ({error}). Replace .item(), boolean "
            "masks and `if tensor` with torch.where, products and step.by_domain."
        ) from error


def autocast(case: Case) -> None:
    _finite_step(StepHarness(case), half=True)


def saving(case: Case) -> None:
    harness = StepHarness(case)
    for index in range(2):
        harness.gradients(harness.batch, index)
    resumed = StepHarness(case)
    copy_through_file(harness, resumed)
    require(
        _agree(harness.gradients(harness.batch, 2), resumed.gradients(resumed.batch, 2)),
        "After saving and loading its step differs. Keep state in buffers, and draw from torch's generator.",
    )


def labels(case: Case) -> None:
    """A run gives the `target` view no labels. Here it has some, and they must change nothing."""

    def step(shift: int) -> dict[str, Tensor]:
        harness = StepHarness(case)
        assert harness.target.y is not None
        return harness.gradients(
            harness.batch.replace(target=View(harness.target.x, harness.target.y.roll(shift, 0)))
        )

    first = step(0)
    # A step that does not repeat is for `saving` to report.
    require(
        _agree(first, step(1)) or not _agree(first, step(0)),
        "The labels of test trials change its gradients.",
    )


def _finite_step(harness: StepHarness, index: int = 1, half: bool = False) -> dict[str, Tensor]:
    with torch.autocast("cpu", torch.bfloat16, enabled=half):
        loss = harness(harness.batch, index)
    require(loss.isfinite(), f"The loss is {loss.item()}.")
    found = harness.differentiate(loss)
    require(all(gradient.isfinite().all() for gradient in found.values()), "A gradient is NaN or infinite.")
    return found


def _agree(first: dict[str, Tensor], second: dict[str, Tensor]) -> bool:
    return first.keys() == second.keys() and all(same(first[name], second[name]) for name in first)


def _check_views(transform: Transform, harness: StepHarness) -> None:
    before, after = harness.batch, harness.transformed(harness.batch)
    require(isinstance(after, Batch), "It must return a Batch: `batch.replace(main=...)`.")
    declared = {*before, *transform.needs.views, *transform.adds}
    require(set(after) == declared, f"It returns the views {sorted(after)}. List those it adds in `adds`.")
    for name, view in after.items():
        require(view.x.shape[1:] == before.main.x.shape[1:], f"It changes the shape of a trial in '{name}'.")
        for field, tensor in tensors_of(view).items():
            require(
                len(tensor) == len(view),
                f"'{name}' has {len(view)} trials and {len(tensor)} rows of {field}.",
            )
    require(
        len(after.main) - after.main.appended == len(before.main)
        and (transform.appends or not after.main.appended),
        "It changes the number of trials. Add trials with `View.append`, and set `appends = True`.",
    )
    require(
        after.main.blocks == before.main.blocks
        and tensors_of(before.main).keys() <= tensors_of(after.main).keys(),
        "It drops what was known of the trials. Change a view with `View.replace`.",
    )


NETWORK = {
    "gradients": gradients,
    "device": device,
    "synchronisation": synchronisation,
    "autocast": autocast,
}
PLUGIN = {"shapes": shapes, **NETWORK, "ensemble": ensemble, "saving": saving, "labels": labels}
