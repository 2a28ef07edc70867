"""Who gives way to whom: the best ways to take one option from each spacecraft's short list.

With every two options' penalty in a table, many chains of simulated annealing cost next to nothing.
"""

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices

_CHAINS = 96
_HEATS = np.r_[np.geomspace(1, 0.01, 30), 0, 0]


def anneal(costs: Floats, penalties: NDArray[np.floating], heat: float, rng: np.random.Generator) -> Indices:
    """Different picks, as `(picks, spacecraft)`, the best first.

    `costs` is indexed by a spacecraft and its option. `penalties` is symmetric, and indexed by a spacecraft,
    another, the other's option and its own.
    """
    crafts = np.arange(len(costs))
    chosen = rng.integers(costs.shape[1], size=(_CHAINS, len(crafts)))
    for noise in _HEATS * heat:
        for craft in crafts:
            merits = costs[craft] + penalties[craft][crafts, chosen].sum(axis=1)
            chosen[:, craft] = np.argmin(merits - noise * rng.gumbel(size=merits.shape), axis=1)
    a, b = np.triu_indices(len(crafts), 1)
    merits = costs[crafts, chosen].sum(axis=1) + penalties[a, b, chosen[:, b], chosen[:, a]].sum(axis=1)
    return chosen[np.unique(merits, return_index=True)[1]]
