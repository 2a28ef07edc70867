"""Serve the roles' costs, in a swarm that fits."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arrays import Floats, Mask
from .._run import Monitor
from ._costs import Cost, total
from ._flock import Flock
from ._geometry import Orbits, closed, gaps, overlaps, scattered
from ._relax import SOFTNESS, Placed, cheapen, fits, spread
from ._vacancy import vacancies

_MOST_WISHED = 40


def served(flock: Flock, placed: Placed, free: Mask, rng: np.random.Generator, monitor: Monitor) -> Placed:
    """Costs come before margin. Members that have no cost then spread out again."""
    monitor.progress("refine", 0)
    anywhere = np.where(free[:, None], scattered(flock.high, rng), placed.orbits)
    starts = placed.orbits, anywhere, _wished(flock, placed.orbits, ~free, rng)
    tried = [placed, *(cheapen(flock, start, free, monitor) for start in starts)]
    fitting = [trial.orbits for trial in tried if fits(flock, trial)]
    orbits = fitting[np.argmin([total(flock.costs, jnp.array(orbits)) for orbits in fitting])]
    rest = free & ~np.isin(np.arange(flock.size), np.concatenate([cost.members for cost in flock.costs]))
    if rest.any() and fits(flock, wider := spread(flock, orbits, rest, SOFTNESS, monitor)):
        orbits = wider.orbits
    return Placed(orbits, gaps(orbits, free).min())


def _wished(flock: Flock, orbits: Orbits, fixed: Mask, rng: np.random.Generator) -> Orbits:
    """Each member that has a cost takes the best orbit that is left. A descent cannot cross a narrow band."""
    orbits, present = orbits.copy(), fixed.copy()

    def badness(cost: Cost, drawn: Orbits) -> Floats:
        return np.asarray(_prices(cost, closed(drawn))) + overlaps(drawn, orbits[present], flock.separation)

    for cost in flock.costs:
        for member in cost.members[:_MOST_WISHED].tolist():
            low, high = flock.low[member], flock.high[member]
            orbits[member] = vacancies(orbits[member], low, high, partial(badness, cost), rng)[0]
            present[member] = True
    return orbits


@jax.jit
def _prices(cost: Cost, motions: Array) -> Array:
    return jax.vmap(cost)(motions)
