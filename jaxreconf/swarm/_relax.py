"""Descend on all orbits at once, with Optax's L-BFGS. Members push each other apart like soft balls.

The energy is the sum of squared overlaps, of pairs and of ranges. Either a pressure swells the balls, or the
roles' costs pull at them. As that force is eased off, the overlaps vanish.
"""

from collections.abc import Iterable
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
from ..orbits import FARTHEST, NEAREST, extreme_range
from ._costs import Cost, total
from ._flock import TOLERANCE_M, Flock, padded
from ._geometry import Orbits, gaps

SOFTNESS = np.geomspace(0.1, 1e-4, 8)
_PAIRS_EACH = 24
_STEPS = 100
_PULLS = np.geomspace(0.3, 1e-6, 16)


class Placed(NamedTuple):
    """Orbits within their ranges, and the least distance from a free member to any other."""

    orbits: Orbits
    spacing: float


def fits(flock: Flock, placed: Placed) -> bool:
    return bool(placed.spacing >= flock.separation - TOLERANCE_M)


def spread(flock: Flock, start: Orbits, free: Mask, softness: Iterable[float], monitor: Monitor) -> Placed:
    """The widest spacing met on the way. Each `softness` is a stage's overlap, as a share of the spacing."""
    best = place(flock, start, free)
    if flock.size == 1:
        return best
    orbits, gap, contacts = start, gaps(start, free), 3 * free.sum()
    spacing = np.median(gap[free].min(axis=1))
    for soft in softness:
        orbits, spacing, contacts = _stage(flock, orbits, free, gap, spacing, soft * max(contacts, 1), 0, ())
        monitor.evaluations += _STEPS
        kept = flock.confine(orbits, free, spacing * (1 - 3 * soft))
        gap = gaps(kept, free)
        best = max(best, Placed(kept, gap.min()), key=lambda placed: placed.spacing)
    return best


def place(flock: Flock, orbits: Orbits, free: Mask) -> Placed:
    """As they are, but with as much margin on their ranges as their spacing earns."""
    kept = flock.confine(orbits, free, gaps(orbits, free).min())
    return Placed(kept, gaps(kept, free).min())


def cheapen(flock: Flock, start: Orbits, free: Mask, monitor: Monitor) -> Placed:
    """Lower the roles' costs as far as the limits allow."""
    orbits, spacing = start, flock.separation + 1e-4 * max(flock.separation, 0.1 * flock.high.min())
    for pull in _PULLS:
        orbits, *_ = _stage(flock, orbits, free, gaps(orbits, free), spacing, 0, pull, flock.costs)
        monitor.evaluations += _STEPS
    kept = flock.confine(orbits, free, (spacing + flock.separation) / 2)
    return Placed(kept, gaps(kept, free).min())


def _stage(
    flock: Flock,
    orbits: Orbits,
    free: Mask,
    gap: Floats,
    spacing: float,
    pressure: float,
    pull: float,
    costs: tuple[Cost, ...],
) -> tuple[Orbits, float, int]:
    pairs = np.array(np.triu_indices(flock.size, 1))
    # A fixed number of the nearest pairs, so that the descent compiles once.
    pairs = pairs[:, np.argsort(gap[*pairs])[: _PAIRS_EACH * flock.size]]
    unit = max(spacing, 0.01 * flock.high.min())
    lengths = (orbits.T, spacing, flock.separation, flock.low, flock.high)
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
