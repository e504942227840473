"""The plugin under test, and generated trials to try it on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.batch import View
from eegdg.core.context import Shape
from eegdg.core.targets.classes import Classes
from eegdg.models.create import create_model
from eegdg.runtime.seeds import reseed
from eegdg.runtime.state import restore, snapshot

SHAPE = Shape(
    size=(6, 400),
    channels=("FC3", "FC4", "C3", "Cz", "C4", "Pz"),
    sfreq=100.0,
    targets={"label": Classes(["left_hand", "right_hand"])},
    band=(4.0, 38.0),
)
DOMAINS, PER_DOMAIN = 3, 6


@dataclass(frozen=True)
class Case:
    spec: Spec
    shape: Shape

    def build(self, seed: int = 0) -> Any:
        reseed(seed)
        if self.spec.group == "models":
            return create_model(self.spec, self.shape, DOMAINS)
        return build(self.spec)

    def trials(self, seed: int = 0, domains: int = DOMAINS, per_domain: int = PER_DOMAIN) -> View:
        """Return noise in blocks of one domain each. Labels and domains make some channels louder."""
        generator = torch.Generator().manual_seed(seed)
        row = torch.arange(domains * per_domain)
        domain = row // per_domain
        # A value is drawn as three levels, which are then blurred.
        counts = self.shape.class_counts if self.shape.has_classes else (3,)
        levels = torch.stack([(row + shift) % count for shift, count in enumerate(counts)], 1)
        channel = torch.arange(self.shape.size[0])
        of_label = channel == levels[:, :1] % len(channel)
        of_domain = channel == len(channel) - 1 - domain[:, None] % len(channel)
        gain = 1 + of_label + 0.5 * of_domain
        x = torch.randn(len(row), *self.shape.size, generator=generator)
        x *= gain.reshape(*gain.shape, *[1] * (x.ndim - 2))
        ratings = 1 + 8 * (levels + torch.rand(levels.shape, generator=generator)) / torch.tensor(counts)
        y = levels if self.shape.has_classes else (ratings - ratings.mean()) / ratings.std()
        return View(
            x,
            y.squeeze(1),
            subject=domain,
            domain=domain,
            extras={"row": row, "reference": domain, "ratings": ratings},
            blocks=(per_domain,) * domains,
            class_counts=self.shape.class_counts,
        )


def require(condition: object, complaint: str) -> None:
    """`assert`, but also under `python -O`."""
    if not condition:
        raise AssertionError(complaint)


def same(first: Tensor, second: Tensor) -> bool:
    return first.shape == second.shape and torch.allclose(first, second, rtol=1e-4, atol=1e-5)


@contextmanager
def unchanged(*tensors: Tensor) -> Iterator[None]:
    before = [tensor.clone() for tensor in tensors]
    yield
    require(all(map(torch.equal, before, tensors)), "It overwrites its input. Return new tensors.")


def copy_through_file(source: nn.Module, destination: nn.Module) -> None:
    restore(destination, safetensors.torch.load(safetensors.torch.save(snapshot(source))))
