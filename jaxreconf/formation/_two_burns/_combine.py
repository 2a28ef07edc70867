"""The best ways to take one two-burn option from each spacecraft's short list."""

import numpy as np
from numpy.typing import NDArray

from .._anneal import anneal
from ._clearances import clearances, shortfalls
from ._fleet import Burns, Fleet, fuel, with_chief


def combine(fleet: Fleet, options: Burns, weight: float, rng: np.random.Generator) -> list[Burns]:
    """Different plans from `(2, 4, options, spacecraft)`, by their fuel plus weighted shortfall."""
    penalties = weight * _shortfall_table(fleet, options)
    # The chief has no choice, so its shortfalls are each option's own.
    costs = fuel(options).T + penalties[:-1, -1, 0]
    picks = anneal(costs, penalties[:-1, :-1], fleet.limits.max() * fleet.price, rng)
    return [options[:, :, pick, np.arange(fleet.size)] for pick in picks]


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
