"""KnIFE's exchange of Fourier amplitudes between domains (Liang et al., 2024)."""

import math
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from eegdg import Batch, Context, Needs, NotApplicable, Notice, Transform, UserError, View
from eegdg_methods.shared.draws import draw_partners, same_class

Mask = Literal["centre", "low"]
# Keeps a product such as 0.29 * 100 from falling just short of its whole number.
_ROUNDING = 1e-9


def masked_bins(n_times: int, alpha: float, mask: Mask) -> range:
    """The bins of the one-sided spectrum that are swapped.

    centre: `floor(alpha p)` of its p bins, around the middle one. low: those up to `alpha * n_times`.
    """
    if mask == "low":
        return range(int(alpha * n_times + _ROUNDING) + 1)
    n_bins = n_times // 2 + 1
    width = int(alpha * n_bins + _ROUNDING)
    start = n_bins // 2 - width // 2
    return range(start, start + width)


def swap_amplitude(x: Tensor, takers: Tensor, donors: Tensor, bins: range) -> Tensor:
    """The trials `takers` of `x` (trial, channel, time), with the amplitudes of `donors` in `bins`."""
    band = slice(bins.start, bins.stop)
    spectra = torch.fft.rfft(x.to(torch.promote_types(x.dtype, torch.float32)))
    swapped = spectra.index_select(0, takers)
    swapped[..., band] = torch.polar(spectra[..., band].abs()[donors], swapped[..., band].angle())
    return torch.fft.irfft(swapped, x.shape[-1]).to(x.dtype)


class SpectralTransfer(Transform):
    """Add the view `swapped`: each trial with another domain's Fourier amplitudes in one band.

    `U' = (m |V| + (1 - m) |U|) exp(i angle(U))`, for the trial U, the donor V and the band's mask m.
    Liang et al., 2024, arXiv:2405.11163.

    alpha: the size of the band.
    mask: `centre` is that share of the spectrum around a quarter of the sampling rate, as in KnIFE's code;
        `low` is from 0 to alpha times the rate, as in its paper.
    band: the band in Hz, which takes the place of `alpha` and `mask`.
    partners: the donor domain's trial at the same `position`, or one of the `same_class` where it has one.
    pairs: each domain takes from `one` other, drawn anew each step, or from `all` others, one copy each.
    in_place: replace the training trials and add no view.
    """

    needs = Needs(domains=2, signal=True)
    order = 50

    def __init__(
        self,
        alpha: Annotated[float, Field(ge=0, le=0.5)] = 0.01,
        mask: Mask = "centre",
        band: tuple[NonNegativeFloat, NonNegativeFloat] | None = None,
        partners: Literal["position", "same_class"] = "position",
        pairs: Literal["one", "all"] = "one",
        in_place: bool = False,
    ) -> None:
        super().__init__()
        if band is not None and band[0] > band[1]:
            raise UserError(f"spectral_transfer.band cannot be {list(band)}: put the lower edge first.")
        self.alpha, self.mask, self.band = alpha, mask, band
        self.partners, self.pairs, self.in_place = partners, pairs, in_place
        self.needs = Needs(domains=2, signal=True, classes=partners == "same_class")
        self.adds = () if in_place else ("swapped",)
        self.bins = range(0)

    def setup(self, context: Context) -> None:
        n_times, sfreq, passed = context.shape.size[-1], context.shape.sfreq, context.shape.band
        if self.band is None:
            self.bins = masked_bins(n_times, self.alpha, self.mask)
        elif sfreq is None:
            raise NotApplicable("spectral_transfer.band is in Hz, but these trials have no rate. Use alpha.")
        else:
            low, high = (edge * n_times / sfreq for edge in self.band)
            self.bins = range(math.ceil(low - _ROUNDING), min(int(high + _ROUNDING), n_times // 2) + 1)
        fix = "Choose another with --transforms.spectral_transfer.band='[low, high]', in Hz."
        if not self.bins:
            text = "The band of spectral_transfer holds no frequency, so nothing is swapped."
            context.warn(Notice("empty_swap_band", text, fix))
        elif sfreq and passed:
            low, high = self.bins[0] * sfreq / n_times, self.bins[-1] * sfreq / n_times
            if high < passed[0] or low > passed[1]:
                text = (
                    f"spectral_transfer swaps {low:.1f}-{high:.1f} Hz, a band outside the pass band of "
                    f"{passed[0]:g}-{passed[1]:g} Hz, so it changes almost nothing."
                )
                context.warn(Notice("swap_outside_pass_band", text, fix))

    def forward(self, batch: Batch) -> Batch:
        main = batch.main
        takers, donors = self._match(main)
        copies = len(takers) // sum(main.blocks)
        # The signal is left out of the cut, which would copy it for nothing.
        swapped = main.replace(x=main.x[:, :0])[takers].replace(
            x=swap_amplitude(main.x[: sum(main.blocks)], takers, donors, self.bins),
            blocks=tuple(copies * size for size in main.blocks),
        )
        if not self.in_place:
            return batch.replace(swapped=swapped)
        return batch.replace(main=swapped.append(main[-main.appended :]) if main.appended else swapped)

    def _match(self, main: View) -> tuple[Tensor, Tensor]:
        """The rows that take amplitudes, still grouped by domain, and the row that each takes from."""
        device, count = main.x.device, len(main.blocks)
        rows = [torch.arange(part.start, part.stop, device=device) for part in main.domain_slices()]
        block = torch.cat([torch.full_like(own, index) for index, own in enumerate(rows)])
        if self.pairs == "all":
            hops = torch.arange(1, count, device=device)
        else:
            hops = torch.randint(1, count, (1,), device=device)
        takers = torch.cat([own.repeat(len(hops)) for own in rows])
        wanted = (
            block[takers] + torch.cat([hops[:, None].expand(-1, len(own)).flatten() for own in rows])
        ) % count
        if self.partners == "same_class":
            assert main.y is not None
            alike = same_class(main.y[: len(block)])
        else:
            position = torch.cat([own - own[0] for own in rows])
            alike = position[:, None] == position
        return takers, draw_partners(2 * (wanted[:, None] == block) + alike[takers])[:, 0]
