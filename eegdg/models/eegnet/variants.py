"""What sets EEGNet's variants apart, and how each fits a short trial."""

from dataclasses import dataclass, replace
from typing import Literal

from eegdg.core.errors import UserError
from eegdg.ops.norm_pool import Pool

VariantName = Literal["stock", "ensemble", "covmix", "knife"]


@dataclass(frozen=True)
class Variant:
    """Pairs are for the first and the second block. `hidden` is the widths of the head's hidden layers."""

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
        return self.kernels[block] // 2 if self.padded else 0

    def filtered(self, block: int, n_times: int) -> int:
        """The length of a block's input once it is convolved."""
        return max(n_times + 2 * self.padding(block) - self.kernels[block] + 1, 0)

    def steps(self, n_times: int) -> int:
        """The length of the last maps."""
        return self.filtered(1, self.filtered(0, n_times) // self.pools[0]) // self.pools[1]

    def pool(self, block: int) -> Pool:
        """What follows a block's last batch norm."""
        return Pool("relu" if block and self.ends_in_relu else "elu", self.pools[block], self.max_pool)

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


def too_short(model: str, n_times: int, kernel: int | None) -> UserError:
    fix = f", or shorten model.kernel ({kernel})" if kernel else ""
    return UserError(
        f"Trials of {n_times} samples are too short for {model}. "
        f"Lengthen data.window or raise data.sfreq{fix}."
    )


_MEAN_POOLED = Variant(temporal_norm=True, max_pool=False, drops_features=True)
VARIANTS: dict[VariantName, Variant] = {
    "stock": replace(_MEAN_POOLED, momentum=0.01, dropout=0.25),
    "ensemble": Variant(ends_in_relu=True, input_dropout=0.4),
    "covmix": Variant(hidden=(128, 128)),
    "knife": replace(_MEAN_POOLED, kernels=(128, 64), padded=False, eps=1e-5, dropout=0.5),
}
