"""An alignment reference that grows with the recording."""

from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from eegdg import Adapter, Aligner
from eegdg_methods.preprocessors.alignment import DEAD

#: In squared microvolts, less than any EEG has.
QUIET = 0.01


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
        self._powers: dict[Aligner, float] = {}

    def reference(self, aligner: Aligner, x: Tensor, prior: Tensor | None) -> Tensor:
        mean, count = self._means.get(aligner, (prior, 0.0 if prior is None else self.prior))
        power, usual = float(x.square().mean()), self._powers.get(aligner, 0.0)
        # A dead amplifier says nothing about the person. Both tests, since an artefact can raise `usual`.
        if not power or power < min(QUIET, DEAD * usual):
            return aligner.estimate(x) if mean is None else mean
        if 0 < usual < min(QUIET, DEAD * power):  # it was dead until now
            mean, count, usual = prior, 0.0 if prior is None else self.prior, 0.0
        self._powers[aligner] = usual**0.9 * power**0.1 if usual else power
        if mean is None or not count:
            mean = aligner.estimate(x)
        else:
            mean = aligner.update(mean, x, 1 / min(count + 1, self.memory or count + 1))
        if mean.isfinite().all():
            self._means[aligner] = mean, count + 1
        return mean
