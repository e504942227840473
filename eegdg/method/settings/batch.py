"""The config section `batch`: how many trials and domains a training batch has."""

from dataclasses import dataclass

from pydantic import PositiveInt

from eegdg.core.errors import UserError
from eegdg.core.needs import Needs

#: Domains per batch when a plugin compares domains and `batch.domains` is not set.
USUAL_DOMAINS = 4


@dataclass(frozen=True)
class Batching:
    """The config section `batch`.

    size: the number of trials in a training batch.
    domains: how many domains a batch is drawn from, in equal blocks. By default batches are a plain shuffle,
        or hold 4 domains if the method compares domains.
    steps_per_epoch: the number of batches in an epoch. By default an epoch is one pass over the trials.
    balance: draw each subject's classes equally often.
    """

    size: PositiveInt = 64
    domains: PositiveInt | None = None
    steps_per_epoch: PositiveInt | None = None
    balance: bool = False

    def domains_per_batch(self, needs: Needs, available: int) -> int:
        """How many domains a batch is drawn from; 0 for a plain shuffle."""
        if self.domains is None and needs.domains <= 1 and needs.trials_per_domain <= 1:
            return 0
        fitting = min(USUAL_DOMAINS, available, self.size // needs.trials_per_domain)
        count = self.domains or max(needs.domains, fitting)
        if count > available:
            raise UserError(
                f"Each batch needs {count} domains, but the training data of a fold has {available}. "
                "Add subjects, lower batch.domains, or use finer domains: --domains=session or --domains=run."
            )
        if count < needs.domains or self.size // count < needs.trials_per_domain:
            raise UserError(
                f"The method needs {needs.domains} domains of {needs.trials_per_domain} trials in each "
                f"batch, but batch.size={self.size} and batch.domains={self.domains} forbid it. Raise them."
            )
        return count
