"""Four jobs' training steps in one batched model, beside the same four in turn, on one thread.

A step is forward, backward and AdamW on 64 channels by 400 samples. Each job has batches of its own, and
`torch.vmap` keeps those apart. The other two rows change the jobs' results, and so only bound what a batched
kernel could win: one network on all four batches, and an ensemble whose members share one batch.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator

import torch
import torch.nn.functional as F
from _timing import duration, interleaved, sized, table
from torch import Tensor, nn

import eegdg
from eegdg.method.settings.optimizers import AdamW, make_optimizer

JOBS = 4
CHANNELS, TIMES = sized((64, 400), quick=(4, 128))
#: The members, their options, and the trials in a step. `recommended` doubles its batch by recombining.
NETWORKS = {"`erm`": (1, {}, 32), "`recommended`": (4, {"kernel": 32, "input_dropout": 0.2}, 64)}


def network(members: int, options: dict) -> nn.Module:
    sizes = {"n_channels": CHANNELS, "n_times": TIMES, "n_classes": 2}
    return eegdg.create("models", "eegnet", **sizes, variant="ensemble", members=members, **options)


def step_of(weights: Iterable[Tensor], logits: Callable[[], Tensor]) -> Callable[[], None]:
    optimizer = make_optimizer(AdamW(), weights)

    def step() -> None:
        optimizer.zero_grad()
        outputs = logits()
        F.cross_entropy(outputs, torch.arange(len(outputs)) % 2).backward()
        optimizer.step()

    return step


def single(model: nn.Module, trials: int) -> Callable[[], None]:
    x = torch.randn(trials, CHANNELS, TIMES)
    return step_of(model.parameters(), lambda: model(x).logits)


def mapped(models: list[nn.Module], trials: int) -> Callable[[], None]:
    weights, buffers = torch.func.stack_module_state(models)
    x = torch.randn(JOBS, trials, CHANNELS, TIMES)

    def logits(state: dict[str, Tensor], batch: Tensor) -> Tensor:
        return torch.func.functional_call(models[0], state, (batch,)).logits

    of_all = torch.vmap(logits, randomness="different")
    return step_of(weights.values(), lambda: of_all(weights | buffers, x).flatten(0, 1))


def rows() -> Iterator[list[str]]:
    for method, (members, options, trials) in NETWORKS.items():
        models = [network(members, options) for _ in range(JOBS)]
        steps = [single(model, trials) for model in models]
        rivals = {
            "in turn": lambda steps=steps: [step() for step in steps],
            "`torch.vmap`": mapped(models, trials),
            "one network on four batches": single(network(members, options), JOBS * trials),
            "one ensemble on one batch": single(network(JOBS * members, options), trials),
        }
        seconds = interleaved(rivals, rounds=5, turn=0.05)
        for way, taken in seconds.items():
            yield [method, way, duration(taken), f"{seconds['in turn'] / taken:.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    table(["Network of", "Four jobs", "A step of each", "Times faster"], rows())
