"""Which member of an ensemble owns which training subject."""

import numpy as np
import torch
from torch import Tensor

from eegdg import Context, NotApplicable
from eegdg.geometry import invsqrtm, logm, upper


def deal_subjects(n_subjects: int, members: int, seed: int) -> Tensor:
    """Each subject's member: a seeded shuffle dealt out in turn, so that no member is left without one."""
    return torch.randperm(n_subjects, generator=torch.Generator().manual_seed(seed)) % members


def cluster_subjects(points: Tensor, members: int, seed: int) -> Tensor:
    """Each subject's member, by k-means on `points` (subject, feature), with group sizes as dealing gives."""
    from scipy.optimize import linear_sum_assignment

    seats, best = torch.arange(len(points)) % members, (np.inf, torch.empty(0))
    for start in range(10):
        groups = deal_subjects(len(points), members, seed + start)
        for _ in range(100):
            centres = torch.stack([points[groups == member].mean(0) for member in range(members)])
            costs = torch.cdist(points, centres).square()[:, seats].numpy()
            subjects, taken = linear_sum_assignment(costs)
            groups, before = seats[taken], groups
            if groups.equal(before):
                break
        best = min(best, (costs[subjects, taken].sum(), groups), key=lambda found: found[0])
    return best[1]


def reference_points(context: Context) -> Tensor:
    """(subject, feature): the mean of a subject's alignment references, in the tangent space of all."""
    assert context.references is not None and context.train.subject is not None
    pairs = torch.stack([context.train.subject, context.train.extras["reference"]]).unique(dim=1)
    references = context.references[pairs[1]].double()
    # An average reference leaves the matrices singular.
    ridge = 1e-6 * references.diagonal(dim1=1, dim2=2).mean() * torch.eye(references.shape[1])
    whiten = invsqrtm(references.mean(0) + ridge)
    tangents = upper(logm(whiten @ (references + ridge) @ whiten))
    return torch.stack([tangents[pairs[0] == subject].mean(0) for subject in range(len(context.subjects))])


def ownership(context: Context, *, by_similarity: bool = False) -> Tensor:
    """Each member's share of each subject, (subject + 1, member), to index with `View.subject`.

    The last row serves subject -1: a made-up trial belongs to all members equally. A stage's terms all get
    the same tensor, so `by_similarity` regroups the subjects for them all, whichever is set up first.
    """
    n_subjects, members = len(context.subjects), context.members
    if members > n_subjects:
        fix = f"set --model.members={n_subjects}" if n_subjects > 1 else "use a protocol that pools subjects"
        raise NotApplicable(
            f"model.members is {members}, but each member needs a training subject of its own and this "
            f"fold has {n_subjects}. Load more subjects, or {fix}."
        )

    def shares(groups: Tensor) -> Tensor:
        return torch.cat([torch.eye(members)[groups], torch.full((1, members), 1 / members)])

    owned = context.shared("ownership", lambda: shares(deal_subjects(n_subjects, members, context.seed)))
    if by_similarity:
        owned.copy_(shares(cluster_subjects(reference_points(context), members, context.seed)))
    return owned
