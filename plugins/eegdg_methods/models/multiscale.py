"""Ridge regression on covariances in several frequency bands and time windows."""

from collections.abc import Iterator
from typing import Annotated, Literal

import torch
import torch.nn.functional as F
from pydantic import Field, PositiveFloat
from torch import Tensor

from eegdg import FittedModel, Needs, UserError, View
from eegdg.geometry import covariance
from eegdg_methods.shared.bands import EDGES, Edges, band_gains, padded_size, split_bands

#: More trials than this are fitted in parts whose weights are averaged, so the cost grows in proportion.
PART = 2048
#: The blocks of consecutive trials that stand in for subjects where there is only one.
BLOCKS = 5
#: `edges: auto` takes these bands for a cap of up to so many channels, on which they cost little.
FINE_EDGES, SMALL_CAP = (8.0, 10.5, 13.0, 17.0, 22.0, 28.0), 32
#: So many trials are split into bands at a time, which keeps them in the processor's cache.
_CHUNK = 4


def windows(n_times: int, levels: int) -> list[slice]:
    """The whole trial, its halves, its quarters and so on, each of four samples or more."""
    counts = [2**level for level in range(levels) if not level or n_times >> level >= 4]
    return [slice(i * n_times // n, (i + 1) * n_times // n) for n in counts for i in range(n)]


def in_all_windows(shortest: Tensor, dim: int) -> list[Tensor]:
    """From sums over the shortest windows along `dim`, return those of each level, the whole trial first."""
    levels = [shortest]
    while levels[0].shape[dim] > 1:
        first, second = levels[0].unflatten(dim, (-1, 2)).unbind(dim + 1)
        levels.insert(0, first + second)
    return levels


def gram(block: Tensor) -> Tensor:
    """Return the products of all pairs of rows. NumPy computes only half of them, and torch all."""
    rows = block.numpy()
    return torch.from_numpy(rows @ rows.T)


def relevance(kernel: Tensor, agreement: Tensor, apart: Tensor) -> Tensor:
    """The least-squares slope of label `agreement` on `kernel` over the pairs that are `apart`, or 0."""
    kept = (kernel * apart).flatten()
    return (kept @ agreement.flatten() / (kept @ kept).clamp(min=1e-30)).clamp(min=0)


def held_out_predictions(inverse: Tensor, y: Tensor, groups: Tensor) -> Tensor:
    """What a ridge fit without each group would say of it, from the `inverse` of `K + penalty I`."""
    dual, predictions = inverse @ y, y.clone()
    for group in groups.unique():
        rows = (groups == group).nonzero()[:, 0]
        predictions[rows] -= torch.linalg.solve(inverse[rows][:, rows], dual[rows])
    return predictions


class Multiscale(FittedModel):
    """A linear classifier on the covariances of every frequency band in every time window.

    Each band and window gives a block of features: its covariance at unit Frobenius norm, centred and scaled
    to unit variance in all. A block is weighed by its `relevance` to pairs of trials from different subjects,
    so it counts as far as it carries over between people. Ridge regression on the one-hot labels gives the
    logits, which are scaled to fit the subjects when each is left out.

    edges: between the bands, in Hz. `auto` gives seven bands on a cap of up to 32 channels, and else four.
    levels: 1 is the whole trial; each further level adds windows of half the length.
    penalty: the ridge, for a kernel whose mean diagonal is 1. Of several, it takes the one that best fits
        the training subjects when each is left out.
    """

    reads_validation = False
    deterministic = True
    needs = Needs(signal=True, classes=True)
    gains: Tensor
    upper: Tensor
    copies: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        *,
        edges: Edges | Literal["auto"] = EDGES,
        levels: Annotated[int, Field(ge=1, le=6)] = 4,
        penalty: PositiveFloat | Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = 1.0,
    ) -> None:
        super().__init__()
        if sfreq is None:
            raise UserError("The model 'multiscale' needs the sampling rate, which these trials lack.")
        if edges == "auto":
            edges = FINE_EDGES if n_channels <= SMALL_CAP else EDGES
        self.windows = windows(n_times, levels)
        self.penalties = penalty if isinstance(penalty, tuple) else (penalty,)
        self.class_counts = class_counts or (n_classes,)
        self.register_buffer("gains", band_gains(padded_size(n_times), sfreq, edges), persistent=False)
        rows, columns = torch.triu_indices(n_channels, n_channels)
        self.register_buffer("upper", rows * n_channels + columns, persistent=False)
        # How often each entry of the upper triangle stands in the whole matrix.
        self.register_buffer("copies", 1.0 + (rows != columns), persistent=False)
        blocks = len(self.gains) * len(self.windows)
        self.register_buffer("weight", torch.zeros(blocks, len(rows), n_classes))
        self.register_buffer("bias", torch.zeros(n_classes))

    def fit(self, train: View, validation: View | None) -> None:
        assert train.y is not None
        columns = zip(train.y.reshape(len(train), -1).T, self.class_counts, strict=True)
        y = torch.cat([F.one_hot(column, count) for column, count in columns], 1).double()
        trial = train.extras.get("row", torch.arange(len(train)))
        groups = trial * BLOCKS // (trial.max() + 1)
        if train.subject is not None and len(train.subject.unique()) > 1:
            groups = train.subject
        parts = -(-len(train) // PART)
        # Dealt by a hash of the trial, which keeps a trial with its copies and follows no order of classes.
        part = (trial * 2654435761 >> 8) % parts
        fits = []
        for number in range(parts):
            rows = (part == number).nonzero()[:, 0]
            fits.append(self._ridge(self._products_of(train.x, rows), y[rows], groups[rows]))
        self.weight, self.bias = (torch.stack(each).mean(0).float() for each in zip(*fits, strict=True))

    def encode(self, x: Tensor) -> Tensor:
        """Each block's share of the logits. All are computed at once, which keeps an ONNX graph small."""
        blocks = torch.cat(in_all_windows(self._products(x), 1), 1).flatten(0, 1)
        norms = (blocks.square() @ self.copies[:, None]).sqrt().clamp(min=1e-30)
        return (blocks @ self.weight / norms).transpose(0, 1).flatten(1)

    def head(self, features: Tensor) -> Tensor:
        return features.unflatten(1, (len(self.weight), -1)).sum(1) + self.bias

    def _products(self, x: Tensor) -> Tensor:
        """Return the sums of products in the shortest windows, as (band, window, trial, pair of channels).

        A longer window's are sums of these.
        """
        bands, sums = split_bands(x, self.gains), []
        for window in self.windows[len(self.windows) // 2 :]:
            matrices = covariance(bands[..., window]).flatten(2)
            sums.append(matrices.index_select(2, self.upper) * (window.stop - window.start))
        return torch.stack(sums).permute(2, 0, 1, 3)

    def _products_of(self, x: Tensor, rows: Tensor) -> Tensor:
        """Return `_products` for some of many trials."""
        shortest = len(self.windows) // 2 + 1
        products = torch.empty(len(self.gains), shortest, len(rows), len(self.upper))
        for start in range(0, len(rows), _CHUNK):
            products[:, :, start : start + _CHUNK] = self._products(x[rows[start : start + _CHUNK]])
        return products

    def _blocks(self, products: Tensor) -> Iterator[Tensor]:
        """Yield the sums of products, (trial, pair of channels), for each band and then each window."""
        for band in products:
            for level in in_all_windows(band, 0):
                yield from level

    def _ridge(self, products: Tensor, labels: Tensor, groups: Tensor) -> tuple[Tensor, Tensor]:
        prior = labels.mean(0)
        y = labels - prior
        agreement, apart = (y @ y.T).float(), (groups[:, None] != groups).float()
        kernel, shares, scalings = torch.zeros_like(apart), [], []
        centred = torch.empty_like(products[0, 0])  # one for all blocks, since fresh memory is slow
        for block in self._blocks(products):
            norms = (torch.square(block, out=centred) @ self.copies).sqrt().clamp(min=1e-30)[:, None]
            mean = torch.div(block, norms, out=centred).mean(0)
            own = gram(centred.sub_(mean))
            variance = own.diagonal().mean().clamp(min=1e-12)
            shares.append(relevance(own.div_(variance), agreement, apart) + 1e-9)  # equal if none is relevant
            kernel.addcmul_(own, shares[-1])
            scalings.append((norms, mean, shares[-1] / variance))
        total = torch.stack(shares).sum()
        kernel = kernel.double() / total
        fits = [self._solve(kernel, each, labels, groups) for each in self.penalties]
        dual, weights, bias = max(fits, key=lambda fit: fit[0])[1], [], prior.clamp(min=1e-9).log().float()
        for block, (norms, mean, scale) in zip(self._blocks(products), scalings, strict=True):
            torch.div(block, norms, out=centred).sub_(mean)
            weights.append((dual.T @ centred).T * (scale / total))
            bias = bias - mean @ weights[-1]
        return torch.stack(weights), bias

    def _solve(self, kernel: Tensor, penalty: float, labels: Tensor, groups: Tensor) -> tuple[float, Tensor]:
        """The log-likelihood of held-out groups, and the dual weights at the scale that makes it largest."""
        y, inverse = labels - labels.mean(0), torch.linalg.inv(kernel + penalty * torch.eye(len(kernel)))
        predictions = held_out_predictions(inverse, y, groups)
        scales = torch.logspace(0, 2, 41, dtype=predictions.dtype)
        logits = scales[:, None, None] * predictions + labels.mean(0).clamp(min=1e-9).log()
        log_p = torch.cat([part.log_softmax(-1) for part in logits.split(list(self.class_counts), -1)], -1)
        likelihood, best = (log_p * labels).sum((1, 2)).max(0)
        return float(likelihood), (scales[best] * inverse @ y).float()
