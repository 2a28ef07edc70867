"""A set of candidates on the host, and how the best of them are kept."""

from typing import NamedTuple, Self

import moocore
import numpy as np

from .._arrays import Floats, Indices, Mask

_REFERENCE = 1.1


class Candidates(NamedTuple):
    """With the candidates on the first axis. The costs are signed coverage, delta-v and time."""

    phase_deg: Floats
    revolutions: Floats
    cost: Floats

    def where(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def joined(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self, other, strict=True)))

    def best(self, most: int) -> Self:
        """The front, less the points that add least to its hypervolume. It keeps both of its ends."""
        front = self.where(moocore.is_nondominated(self.cost))
        extent = np.ptp(front.cost, axis=0)
        scaled = (front.cost - front.cost.min(axis=0)) / np.where(extent > 0, extent, 1)
        kept = np.arange(len(scaled))
        while len(kept) > most:
            worth = moocore.hv_contributions(scaled[kept], ref=np.full(3, _REFERENCE))
            worth[scaled[kept].argmin(axis=0)] = np.inf
            # Two neighbours each look worthless beside the other, so few may go at once.
            kept = np.delete(kept, np.argsort(worth)[: 1 + (len(kept) - most) // 50])
        return front.where(kept)


def candidates_of(x: Floats, cost: Floats) -> Candidates:
    """From rows of the variables of `Engine.problem`."""
    return Candidates(x[:, 0::2], x[:, 1::2], cost)
