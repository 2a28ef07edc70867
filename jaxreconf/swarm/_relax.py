"""Descend on all orbits at once, with Optax's L-BFGS. Members push each other apart like soft balls.

The energy is the sum of squared overlaps, of pairs and of ranges. Either a pressure swells the balls, or the
roles' costs pull at them. As that force is eased off, the overlaps vanish.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Floats, Mask
from .._run import Monitor
from ..optimize import lbfgs
from ._geometry import FARTHEST, NEAREST, Orbits, closed, extreme_range, gaps, overlaps, scattered, vacancies
from ._members import TOLERANCE_M, Cost, Members, padded, total

SOFTNESS = np.geomspace(0.1, 1e-4, 8)
_PAIRS_EACH = 24
_STEPS = 100
_PULLS = np.geomspace(0.3, 1e-6, 16)
_MOST_WISHED = 40


class Placed(NamedTuple):
    """Orbits within their ranges, and the least distance from a free member to any other."""

    orbits: Orbits
    spacing: float


def fits(swarm: Members, placed: Placed) -> bool:
    return bool(placed.spacing >= swarm.separation - TOLERANCE_M)


def spread(swarm: Members, start: Orbits, free: Mask, softness: Iterable[float], monitor: Monitor) -> Placed:
    """The widest spacing met on the way. Each `softness` is a stage's overlap, as a share of the spacing."""
    best = place(swarm, start, free)
    if swarm.size == 1:
        return best
    orbits, gap, contacts = start, gaps(start, free), 3 * free.sum()
    spacing = np.median(gap[free].min(axis=1))
    for soft in softness:
        orbits, spacing, contacts = _stage(swarm, orbits, free, gap, spacing, soft * max(contacts, 1), 0, ())
        monitor.evaluations += _STEPS
        kept = swarm.confine(orbits, free, spacing * (1 - 3 * soft))
        gap = gaps(kept, free)
        best = max(best, Placed(kept, gap.min()), key=lambda placed: placed.spacing)
    return best


def place(swarm: Members, orbits: Orbits, free: Mask) -> Placed:
    """As they are, but with as much margin on their ranges as their spacing earns."""
    kept = swarm.confine(orbits, free, gaps(orbits, free).min())
    return Placed(kept, gaps(kept, free).min())


def cheapen(swarm: Members, start: Orbits, free: Mask, monitor: Monitor) -> Placed:
    """Lower the roles' costs as far as the limits allow."""
    orbits, spacing = start, swarm.separation + 1e-4 * max(swarm.separation, 0.1 * swarm.high.min())
    for pull in _PULLS:
        orbits, *_ = _stage(swarm, orbits, free, gaps(orbits, free), spacing, 0, pull, swarm.costs)
        monitor.evaluations += _STEPS
    kept = swarm.confine(orbits, free, (spacing + swarm.separation) / 2)
    return Placed(kept, gaps(kept, free).min())


def _stage(
    swarm: Members,
    orbits: Orbits,
    free: Mask,
    gap: Floats,
    spacing: float,
    pressure: float,
    pull: float,
    costs: tuple[Cost, ...],
) -> tuple[Orbits, float, int]:
    pairs = np.array(np.triu_indices(swarm.size, 1))
    # A fixed number of the nearest pairs, so that the descent compiles once.
    pairs = pairs[:, np.argsort(gap[*pairs])[: _PAIRS_EACH * swarm.size]]
    unit = max(spacing, 0.01 * swarm.high.min())
    lengths = (orbits.T, spacing, swarm.separation, swarm.low, swarm.high)
    numbers = (*(length / unit for length in lengths), unit, pressure, pull)
    energy = _Energy(costs, free, pairs, *(jnp.asarray(np.asarray(number, float)) for number in numbers))
    moved, swollen, contacts = jax.device_get(_descend(energy))
    return np.where(free[:, None], moved.T * unit, orbits), float(swollen * unit), int(contacts)


class _Energy(eqx.Module):
    """Lengths are in `unit`. The argument is the change of the spacing, and then of the orbits."""

    costs: tuple[Cost, ...]
    free: Bool[Any, " members"]
    pairs: Int[Any, "2 pairs"]
    orbits: Float[Array, "5 members"]
    spacing: Float[Array, ""]
    separation: Float[Array, ""]
    low: Float[Array, " members"]
    high: Float[Array, " members"]
    unit: Float[Array, ""]
    pressure: Float[Array, ""]
    pull: Float[Array, ""]

    def changed(self, x: Array) -> tuple[Array, Array]:
        orbits = self.orbits + x[1:].reshape(5, -1) * self.free[None]
        return orbits, self.spacing + x[0] * (self.pressure > 0)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The energy, and the number of overlaps."""
        (orbits, spacing), (first, second), free = self.changed(x), self.pairs, self.free
        which = np.repeat([NEAREST, NEAREST, FARTHEST], [len(first), len(free), len(free)])
        offsets = jnp.concatenate([orbits[:, first] - orbits[:, second], orbits, orbits], axis=1)
        bands = padded(self.low, self.high, spacing - self.separation)
        limits = jnp.concatenate([jnp.full(len(first), spacing), *bands])
        counted = jnp.concatenate([free[first] | free[second], free, free])
        overlaps = jnp.maximum(which * (limits - extreme_range(offsets, which)), 0) * counted
        cost = total(self.costs, orbits.T * self.unit) / self.unit
        return jnp.sum(overlaps**2) / 2 - self.pressure * spacing + self.pull * cost, jnp.sum(overlaps > 0)


@eqx.filter_jit
def _descend(energy: _Energy) -> tuple[Array, Array, Array]:
    optimizer, x = lbfgs(3), jnp.zeros(1 + energy.orbits.size)

    def step(_: int, carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        x, line = carry[:2]
        (value, contacts), grad = jax.value_and_grad(energy, has_aux=True)(x)
        update, line = optimizer.update(grad, line, x, value=value)
        return x + update, line, contacts

    _, line, contacts = lax.fori_loop(0, _STEPS, step, (x, optimizer.init(x), jnp.zeros((), int)))
    return *energy.changed(line.origin), contacts


def served(swarm: Members, placed: Placed, free: Mask, rng: np.random.Generator, monitor: Monitor) -> Placed:
    """Costs come before margin. Members that have no cost then spread out again."""
    monitor.progress("refine", 0)
    anywhere = np.where(free[:, None], scattered(swarm.high, rng), placed.orbits)
    starts = placed.orbits, anywhere, _wished(swarm, placed.orbits, ~free, rng)
    tried = [placed, *(cheapen(swarm, start, free, monitor) for start in starts)]
    fitting = [trial.orbits for trial in tried if fits(swarm, trial)]
    orbits = fitting[np.argmin([total(swarm.costs, jnp.array(orbits)) for orbits in fitting])]
    rest = free & ~np.isin(np.arange(swarm.size), np.concatenate([cost.members for cost in swarm.costs]))
    if rest.any() and fits(swarm, wider := spread(swarm, orbits, rest, SOFTNESS, monitor)):
        orbits = wider.orbits
    return Placed(orbits, gaps(orbits, free).min())


def _wished(swarm: Members, orbits: Orbits, fixed: Mask, rng: np.random.Generator) -> Orbits:
    """Each member that has a cost takes the best orbit that is left. A descent cannot cross a narrow band."""
    orbits, present = orbits.copy(), fixed.copy()

    def badness(cost: Cost, drawn: Orbits) -> Floats:
        return np.asarray(_prices(cost, closed(drawn))) + overlaps(drawn, orbits[present], swarm.separation)

    for cost in swarm.costs:
        for member in cost.members[:_MOST_WISHED].tolist():
            low, high = swarm.low[member], swarm.high[member]
            orbits[member] = vacancies(orbits[member], low, high, partial(badness, cost), rng)[0]
            present[member] = True
    return orbits


@jax.jit
def _prices(cost: Cost, motions: Array) -> Array:
    return jax.vmap(cost)(motions)
