"""MACNet's contrast between a trial's signal and its covariance (Asgarian, 2023)."""

from typing import Any

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

import eegdg
from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.members import member_features
from eegdg_methods.shared.option_types import ShareBelowOne

_HIDDEN, _PROJECTED = 136, 64


def nt_xent(first: Tensor, second: Tensor, temperature: float) -> Tensor:
    """The mean over all 2N vectors of `-log(exp(s_ij / t) / sum_{k != i} exp(s_ik / t))`.

    `first` and `second` are two views (..., N, d) of N trials, j is i's other view, s the cosine similarity.
    """
    count = first.shape[-2]
    unit = nn.functional.normalize(torch.cat([first, second], -2).float(), dim=-1)
    similarity = (unit @ unit.mT).float() / temperature
    itself = torch.eye(2 * count, dtype=torch.bool, device=unit.device)
    against_all = similarity.masked_fill(itself, -torch.inf).logsumexp(-1)
    return against_all.mean(-1) - similarity.diagonal(count, -2, -1).mean(-1)


def spd_sizes(n_channels: int) -> tuple[int, int]:
    """The matrix sizes after each BiMap: half and three eighths of the channels, and at least 18 and 16."""
    return min(n_channels, max(18, n_channels // 2)), min(n_channels, max(16, 3 * n_channels // 8))


class Contrastive(LossTerm):
    """Pull each trial's features towards an SPD network's encoding of its covariance.

    The term owns that network and both projection heads, so it suits any backbone and the decoder holds
    none of them. NT-Xent is taken within the source and within the target, and the two are added.
    Asgarian, 2023, after Chen et al., 2020, arXiv:2002.05709.

    temperature: divides the cosine similarities.
    target: whether to use the unlabelled test trials too.
    dropout: on the SPD network's features.
    """

    def __init__(
        self, temperature: PositiveFloat = 0.07, target: bool = True, dropout: ShareBelowOne = 0.5
    ) -> None:
        super().__init__()
        self.temperature, self.target, self.dropout = temperature, target, dropout
        self.needs = Needs(signal=True, float64=True)
        if target:
            self.needs = Needs(signal=True, float64=True, views=("target",), access="transductive")
        self.register_load_state_dict_pre_hook(_take_stored_sizes)

    def setup(self, context: Context) -> None:
        n_channels = context.shape.size[0]
        self.encoder = self._encoder(n_channels, spd_sizes(n_channels))
        self.covariance_head = nn.Sequential(nn.ReLU(), nn.Linear(_HIDDEN, _PROJECTED))
        self.signal_head = nn.Sequential(
            nn.Linear(context.n_features, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, _PROJECTED)
        )

    def forward(self, step: Step) -> Tensor:
        sides = [step, step.view("target")] if self.target else [step]
        signals = [side.batch.x[: n_real(side.batch)] for side in sides]
        encoded = self.encoder(torch.cat(signals) if self.target else signals[0]).logits
        projections = self.covariance_head(encoded).split([len(x) for x in signals])
        losses = []
        for side, of_covariance in zip(sides, projections, strict=True):
            of_signal = self.signal_head(member_features(side.outputs)[: len(of_covariance)]).transpose(0, 1)
            losses.append(nt_xent(of_signal, of_covariance.expand_as(of_signal), self.temperature))
        return torch.stack(losses).sum()

    def _encoder(self, n_channels: int, sizes: tuple[int, int]) -> nn.Module:
        # The network's linear head serves as the first layer of its projection, so no weight goes unused.
        options = {"sizes": sizes, "batch_norm": True, "dropout": self.dropout}
        return eegdg.create("models", "spdnet", n_channels=n_channels, n_classes=_HIDDEN, **options)


def _take_stored_sizes(term: Contrastive, state: dict[str, Any], prefix: str, *others: Any) -> None:
    """Resume with the checkpoint's own sizes: version 0.1.0 had 18 and 16 on any number of channels."""
    first = state.get(f"{prefix}encoder.layers.1.weight")
    if first is None:
        return
    sizes = tuple(state[f"{prefix}encoder.layers.4.weight"].shape)
    if sizes != term.encoder.get_parameter("layers.4.weight").shape:
        term.encoder = term._encoder(len(first), sizes).to(next(term.parameters()).device)
