"""An alignment reference that grows with the recording."""

from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from eegdg import Adapter, Aligner


class RunningAlignment(Adapter):
    """Align each trial by the mean of the trials so far, itself included, and of no later one.

    Trial `n` moves the reference `1 / n` of the way towards its own, along the aligner's geodesic
    (Xu et al., 2020). For the Euclidean aligner that is the exact mean.

    prior: how many trials a reference from calibration or training counts as, where there is one.
    memory: the step never falls below `1 / memory`, so the reference follows a drift. It then also
        follows a long block of one class, and whitens that class away. Null forgets nothing.
    """

    aligns = True

    def __init__(self, prior: NonNegativeFloat = 20, memory: PositiveInt | None = None) -> None:
        super().__init__()
        self.prior, self.memory = prior, memory
        self._means: dict[Aligner, tuple[Tensor, float]] = {}

    def reference(self, aligner: Aligner, x: Tensor, prior: Tensor | None) -> Tensor:
        mean, count = self._means.get(aligner, (prior, 0.0 if prior is None else self.prior))
        if not x.any():  # a dead amplifier says nothing about the person
            return aligner.estimate(x) if mean is None else mean
        if mean is None or not count:
            mean = aligner.estimate(x)
        else:
            mean = aligner.update(mean, x, 1 / min(count + 1, self.memory or count + 1))
        if mean.isfinite().all():
            self._means[aligner] = mean, count + 1
        return mean
