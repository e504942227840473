"""The config section `batch`: how many trials and domains a training batch has."""

from dataclasses import dataclass

from pydantic import PositiveInt

from eegdg.core.errors import UserError
from eegdg.core.needs import Needs

#: Domains per batch when a plugin compares domains and `batch.domains` is not set.
USUAL_DOMAINS = 4


@dataclass(frozen=True)
class Batching:
    """The config section `batch`."""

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
