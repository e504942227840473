"""Which member of an ensemble owns which training subject."""

import torch
from torch import Tensor

from eegdg import Context, NotApplicable


def deal_subjects(n_subjects: int, members: int, seed: int) -> Tensor:
    """Each subject's member: a seeded shuffle dealt out in turn, so that no member is left without one."""
    return torch.randperm(n_subjects, generator=torch.Generator().manual_seed(seed)) % members


def ownership(context: Context) -> Tensor:
    """Each member's share of each subject, (subject + 1, member), to index with `View.subject`.

    The last row serves subject -1: a made-up trial belongs to all members equally.
    """
    n_subjects, members = len(context.subjects), context.members
    if members > n_subjects:
        fix = f"set --model.members={n_subjects}" if n_subjects > 1 else "use a protocol that pools subjects"
        raise NotApplicable(
            f"model.members is {members}, but each member needs a training subject of its own and this "
            f"fold has {n_subjects}. Load more subjects, or {fix}."
        )
    owned = torch.eye(members)[deal_subjects(n_subjects, members, context.seed)]
    return torch.cat([owned, torch.full((1, members), 1 / members)])
