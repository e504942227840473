"""SPD batch norm with statistics for each domain (Kobler et al., 2022)."""

import torch
from torch import Tensor, nn

from eegdg.geometry import expm, invsqrtm, logm, upper
from eegdg.geometry.precision import full_precision
from eegdg.geometry.spectral import powers
from eegdg.models.spd.layers import NOISE, congruence, karcher_mean

#: Karcher steps towards the mean of a session in evaluation.
SESSION_STEPS = 5


class DomainTangents(nn.Module):
    """Computes `s / sqrt(v) upper(log(M^-1/2 P M^-1/2))`: the paper's batch norm and LogEig in one.

    `M` and `v` are the Riemannian mean and variance of the trial's domain, and `s` is learned. In training
    they are running values, which each batch moves at least `momentum` of the way towards its own, and
    trials of no domain (-1) share one more pair. In evaluation they are those of the trials given.
    """

    means: Tensor
    variances: Tensor
    batches: Tensor

    def __init__(self, size: int, n_domains: int, momentum: float = 0.2) -> None:
        super().__init__()
        self.size, self.slots, self.momentum = size, n_domains + 1, momentum
        self.log_scale = nn.Parameter(torch.zeros(()))
        self._forget()

    @full_precision
    def forward(self, matrices: Tensor, domain: Tensor | None = None) -> Tensor:
        if self.training:
            tangents, variance = self._by_domain(matrices, domain)
        else:
            mean = karcher_mean(matrices, SESSION_STEPS, matrices.mean(0))
            tangents = _tangents(matrices, invsqrtm(mean))
            variance = tangents.square().sum(1).mean()
        scale = self.log_scale.exp() * (variance + 1e-5).rsqrt()
        return tangents * scale.unsqueeze(-1)

    def _by_domain(self, matrices: Tensor, domain: Tensor | None) -> tuple[Tensor, Tensor]:
        """Move each domain's running statistics, and return each trial's tangent and its domain's variance.

        A domain's statistics are in a slot, and slot 0 is for trials of no domain. Every slot is computed,
        even with no trial in the batch, because finding that out would make the host wait for a GPU.
        """
        if len(self.means) != self.slots:  # the weights came from a stage with other domains
            self._forget()
        slots = torch.arange(self.slots, device=matrices.device)
        slot = slots.new_zeros(len(matrices)) if domain is None else domain + 1
        in_slot = (slots[:, None] == slot).to(matrices.dtype)  # (slot, trial)
        present = in_slot.amax(1)
        shares = in_slot / in_slot.sum(1, keepdim=True).clamp(min=1)
        rate = present * (1 / (self.batches + 1)).clamp(min=self.momentum)

        def slot_means(values: Tensor) -> Tensor:
            return torch.tensordot(shares, values, 1)

        # The batch's Riemannian means are one Karcher step from its arithmetic ones.
        start = slot_means(matrices) + (1 - present)[:, None, None] * self.means
        roots, whiteners = powers(torch.stack([start.detach(), self.means]), 0.5, -0.5)
        start_root, running_root = roots
        start_whitener, running_whitener = whiteners
        from_start = logm(congruence(matrices, start_whitener.index_select(0, slot)), floor=NOISE)
        batch_means = congruence(expm(slot_means(from_start)), start_root)

        # The running means move towards them along the geodesic.
        direction = logm(congruence(batch_means, running_whitener), floor=NOISE)
        means = congruence(expm(rate[:, None, None] * direction), running_root)
        tangents = _tangents(matrices, invsqrtm(means).index_select(0, slot))
        variances = (1 - rate) * self.variances + rate * slot_means(tangents.square().sum(1))
        with torch.no_grad():
            self.means.copy_(torch.where(present[:, None, None] > 0, means, self.means))
            self.variances.copy_(variances)
            self.batches.add_(present.long())
        return tangents, variances.index_select(0, slot)

    def _forget(self) -> None:
        """Start every slot at the identity, with a variance of 1."""
        ones = self.log_scale.new_ones(self.slots)
        self.register_buffer("means", ones[:, None].expand(-1, self.size).diag_embed())
        self.register_buffer("variances", ones)
        self.register_buffer("batches", torch.zeros_like(ones, dtype=torch.long))


def _tangents(matrices: Tensor, whiten: Tensor) -> Tensor:
    """Return the matrices as vectors in the tangent space of the mean that `whiten` whitens."""
    return upper(logm(congruence(matrices, whiten), floor=NOISE))
