"""Who gives way to whom: the best ways to take one option from each spacecraft's short list.

With every two options' shortfall in a table, many chains of simulated annealing cost next to nothing.
"""

import numpy as np
from numpy.typing import NDArray

from ._encounters import clearances, shortfalls
from ._fleet import Burns, Fleet, fuel, with_chief

_CHAINS = 96
_HEATS = np.r_[np.geomspace(1, 0.01, 30), 0, 0]


def combine(fleet: Fleet, options: Burns, weight: float, rng: np.random.Generator) -> list[Burns]:
    """Different plans from `(2, 4, options, spacecraft)`, by their fuel plus weighted shortfall."""
    costs, penalties = fuel(options).T, weight * _shortfall_table(fleet, options)
    bodies, count = np.arange(fleet.size + 1), options.shape[2]
    chosen = rng.integers(count, size=(_CHAINS, len(bodies)))
    for heat in _HEATS * fleet.limits.max() * fleet.price:
        for craft in bodies[:-1]:
            merits = costs[craft] + penalties[craft][bodies, chosen].sum(axis=1)
            chosen[:, craft] = np.argmin(merits - heat * rng.gumbel(size=merits.shape), axis=1)
    (a, b), own = fleet.pairs, chosen[:, :-1]
    merits = costs[bodies[:-1], own].sum(axis=1) + penalties[a, b, chosen[:, b], chosen[:, a]].sum(axis=1)
    return [options[:, :, row, bodies[:-1]] for row in own[np.unique(merits, return_index=True)[1]]]


def _shortfall_table(fleet: Fleet, options: Burns) -> NDArray[np.float32]:
    """Indexed by a body, another body, the other's option and its own."""
    count, bodies = options.shape[2], with_chief(options)
    table = np.zeros((fleet.size + 1, fleet.size + 1, count, count), np.float32)
    for craft in np.unique(fleet.pairs[0]):
        others = fleet.pairs[1, fleet.pairs[0] == craft]
        other, theirs, own = np.indices((len(others), count, count)).reshape(3, -1)
        pairs = np.array([np.full_like(other, craft), others[other]])
        found = clearances(fleet, pairs, bodies[:, :, own, craft], bodies[:, :, theirs, pairs[1]])
        table[craft, others] = shortfalls(found).reshape(-1, count, count)
    return table + table.transpose(1, 0, 3, 2)
