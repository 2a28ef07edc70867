"""A scenario as arrays, and as a `Problem` in the burn times.

The units are those of `orbits._cw`: time is the chief's angle, and a velocity is a length.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from ..optimize import Problem
from ..orbits._cw import Motion, motion_of
from ..orbits._path import CELLS_PER_ORBIT, Burn, Path, least_distances
from ..orbits._two_burn import two_burns
from ._scenario import Scenario
from ._verify import DISTANCE_TOLERANCE_M

# Searches keep this much further off than they must, which covers the error of their own distances.
MARGIN_M = 1e-4
# Smaller changes are the input's rounding. Zeroing them keeps a move that is degenerate exactly so.
_NEGLIGIBLE_M = 1e-6

Burns = Float[Array, "spacecraft 2 4 *batch"]
"""For each spacecraft and burn: the angle, then the three components."""


class Fleet(eqx.Module):
    """The orbits that spacecraft start on, the changes they must make, and who must stay how far apart.

    Among the bodies, the chief comes last. `pairs` lists those with a limit.
    """

    start: Motion
    change: Motion
    limits: Float[Array, "bodies bodies"]
    pairs: Int[Array, "2 pairs"]
    span: Float[Array, ""]
    mean_motion: Float[Array, ""]
    cells: int = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.limits) - 1

    def aim(self, times: Float[Array, "unknowns *batch"]) -> Path:
        """The paths that arrive by burns at these times (s), two for each spacecraft in turn."""
        first, second = times[0::2] * self.mean_motion, times[1::2] * self.mean_motion
        return transfer(lift(self.start, first.ndim), lift(self.change, first.ndim), first, second)

    def fly(self, burns: Burns) -> Path:
        return unpack(lift(self.start, burns.ndim - 2), burns)

    def clearances(self, paths: Path) -> Float[Array, "cells pairs *batch"]:
        """By how much each pair's least distance exceeds its limit, in each part of the transfer."""
        distances = least_distances(*self.pair_up(paths), self.span, self.cells)
        return distances - lift(self.pair_limits, distances.ndim - 1)[None]

    def pair_up(self, paths: Path) -> tuple[Path, Path]:
        bodies = with_chief(paths)
        return take(bodies, self.pairs[0]), take(bodies, self.pairs[1])

    @property
    def pair_limits(self) -> Float[Array, " pairs"]:
        return self.limits[self.pairs[0], self.pairs[1]]


def fleet_of(scenario: Scenario) -> Fleet:
    initial = np.array([craft.initial for craft in scenario.spacecraft])
    final = np.array([craft.final for craft in scenario.spacecraft])
    n, duration = scenario.orbit.mean_motion_rad_s, scenario.duration_s
    limits = _limits(scenario, initial, final)
    cells = max(2, math.ceil(CELLS_PER_ORBIT * duration / scenario.orbit.period_s - 1e-9))
    arrays = jax.device_put(
        (limits, np.array(np.nonzero(np.triu(limits))), np.array(n * duration), np.array(n))
    )
    return Fleet(*_orbits(initial, final, duration, n), *arrays, cells=cells)  # type: ignore[misc]


@jax.jit
def _orbits(initial: Array, final: Array, duration: float, n: float) -> tuple[Motion, Motion]:
    start = motion_of(initial, 0.0, n)
    change = motion_of(final, duration, n).minus(start)
    # The drift adds up over the transfer, so it is negligible only if its sum is.
    sizes = change._replace(radial=change.radial * (1 + 1.5 * n * duration))
    return start, jax.tree.map(lambda a, size: jnp.where(jnp.abs(size) < _NEGLIGIBLE_M, 0, a), change, sizes)


def _limits(scenario: Scenario, initial: np.ndarray, final: np.ndarray) -> np.ndarray:
    """The distance to keep between each two bodies: never more than the ends of the transfer leave."""
    wanted = np.full((len(initial) + 1,) * 2, scenario.transfer.min_separation_m)
    wanted[-1, :] = wanted[:, -1] = scenario.transfer.chief_keep_out_m
    ends = np.pad([initial[:, :3], final[:, :3]], ((0, 0), (0, 1), (0, 0)))
    room = np.linalg.norm(ends[:, :, None] - ends[:, None], axis=-1).min(axis=0)
    return np.clip(room - DISTANCE_TOLERANCE_M / 2, 0, wanted + MARGIN_M * (wanted > 0))


def two_burn_problem(scenario: Scenario) -> Problem:
    """The papers' problem: choose each spacecraft's two burn times for the least total delta-v.

    A candidate is `[t1, t2]` of the first spacecraft, in seconds and in either order, then those of the
    second, and so on. The cost is in m/s. The constraints, if the scenario has any, are shortfalls of
    separation and keep-out, as shares of the largest limit. The dtype is JAX's default at the call.

    Example:
        >>> import jaxreconf
        >>> problem = two_burn_problem(jaxreconf.load("triangle-expand"))
        >>> times = jnp.array([1200.0, 4479, 2249, 5541, 273, 6335])
        >>> round(problem.objective(times).item(), 4)
        1.8858
    """
    fleet = fleet_of(scenario)
    constraints = Partial(_shortfalls, fleet) if fleet.pairs.size else None
    upper = np.full(2 * fleet.size, scenario.duration_s)
    return Problem(Partial(_total_dv, fleet), 0 * upper, upper, constraints, vectorized=True)


def _total_dv(fleet: Fleet, times: Array) -> Array:
    return fleet.aim(times).fuel().sum(axis=0) * fleet.mean_motion


def _shortfalls(fleet: Fleet, times: Array) -> Array:
    return -fleet.clearances(fleet.aim(times)) / fleet.limits.max()


def transfer(start: Motion, change: Motion, first: Array, second: Array, free: Any = (0.0, 0.0)) -> Path:
    dv_first, dv_second = two_burns(change, first, second, free)
    return Path(start, (Burn(first, dv_first), Burn(second, dv_second)))


def pack(paths: Path) -> Burns:
    return jnp.stack([jnp.stack([burn.angle, *burn.dv], axis=1) for burn in paths.burns], axis=1)


def unpack(start: Motion, burns: Burns) -> Path:
    return Path(start, tuple(Burn(b[:, 0], (b[:, 1], b[:, 2], b[:, 3])) for b in jnp.unstack(burns, axis=1)))


def with_chief(paths: Path) -> Path:
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf, jnp.zeros_like(leaf[:1])]), paths)


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def lift(tree: Any, ndim: int) -> Any:
    """Add trailing axes, over which a batch can broadcast."""
    return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, range(leaf.ndim, ndim)), tree)
