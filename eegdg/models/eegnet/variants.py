"""What sets EEGNet's variants apart, and how each fits a short trial."""

from dataclasses import dataclass, replace
from typing import Literal

from eegdg.models.layers import too_short

VariantName = Literal["stock", "ensemble", "covmix", "knife"]


@dataclass(frozen=True)
class Variant:
    """The sizes and choices of one paper's EEGNet. A pair is for the first and the second block.

    Attributes
    ----------
    kernels, pools : pair of int
        Their lengths in samples.
    padded : bool
        Whether half a kernel of zeros is added at each end of a convolution's input.
    temporal_norm : bool
        Whether a batch norm follows the temporal convolution.
    max_pool : bool
        Whether a pool takes the maximum, and not the mean.
    ends_in_relu : bool
        Whether the last activation is ReLU, and not ELU.
    eps, momentum : float
        The batch norms' settings.
    input_dropout, dropout : float
        The rates on the signal, and after a block.
    drops_features : bool
        Whether dropout follows the second block too.
    hidden : tuple of int
        The widths of the head's hidden layers.
    """

    kernels: tuple[int, int] = (64, 16)
    pools: tuple[int, int] = (4, 8)
    padded: bool = True
    temporal_norm: bool = False
    max_pool: bool = True
    ends_in_relu: bool = False
    eps: float = 1e-3
    momentum: float = 0.1
    input_dropout: float = 0.0
    dropout: float = 0.1
    drops_features: bool = False
    hidden: tuple[int, ...] = ()

    def padding(self, block: int) -> int:
        """Return the zeros at each end of the input of block 0 or 1."""
        return self.kernels[block] // 2 if self.padded else 0

    def filtered(self, block: int, n_times: int) -> int:
        """Return the length of a block's input once it is convolved."""
        return max(n_times + 2 * self.padding(block) - self.kernels[block] + 1, 0)

    def steps(self, n_times: int) -> int:
        """Return the length of the last maps."""
        for block in (0, 1):
            n_times = self.filtered(block, n_times) // self.pools[block]
        return n_times

    def fitted(self, n_times: int, kernel: int | None) -> "Variant":
        """Halve unpadded kernels, then the last pool, until two steps are left. A given `kernel` stays."""
        fit = replace(self, kernels=(kernel or self.kernels[0], self.kernels[1]))
        while fit.steps(n_times) < 2:
            if not fit.padded and fit.kernels[1] > 4:
                fit = replace(fit, kernels=(kernel or fit.kernels[0] // 2, fit.kernels[1] // 2))
            elif fit.pools[1] > 2:
                fit = replace(fit, pools=(fit.pools[0], fit.pools[1] // 2))
            else:
                raise too_short("eegnet", n_times, None if fit.padded else kernel)
        return fit


_MEAN_POOLED = Variant(temporal_norm=True, max_pool=False, drops_features=True)
VARIANTS: dict[VariantName, Variant] = {
    "stock": replace(_MEAN_POOLED, momentum=0.01, dropout=0.25),
    "ensemble": Variant(ends_in_relu=True, input_dropout=0.4),
    "covmix": Variant(hidden=(128, 128)),
    "knife": replace(_MEAN_POOLED, kernels=(128, 64), padded=False, eps=1e-5, dropout=0.5),
}
