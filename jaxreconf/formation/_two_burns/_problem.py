"""The two-burn problem about a circular orbit, in closed form and for a whole population at once."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from ..._cpu import once, summed
from ..._errors import InputError
from ...optimize import AbstractScreenedConstraints, Problem
from ...orbits import Motion, Path, least_distances, two_burn_path
from ._fleet import Fleet
from ._nearness import may_meet
from ._queue import column_sums


def problem_of(fleet: Fleet) -> Problem:
    constraints = _Shortfalls(fleet) if fleet.pairs.size else None
    upper = np.full(2 * fleet.size, fleet.span / fleet.mean_motion)
    return Problem(Partial(_total_dv, fleet), 0 * upper, upper, constraints, vectorized=True)


def distances_in(fleet: Fleet) -> int:
    return fleet.pairs.shape[1] * (fleet.cells + 4) + fleet.size


def _paths(fleet: Fleet, times: Float[Array, "unknowns *batch"]) -> Path:
    if len(times) != 2 * fleet.size:
        raise InputError(f"{fleet.size} spacecraft need {2 * fleet.size} burn times, not {len(times)}")
    angles = once(times * fleet.mean_motion)
    first, second = angles[0::2], angles[1::2]
    start, change = (Motion(*_lift(rows, 1 + first.ndim)) for rows in (fleet.start[:, :-1], fleet.change))
    return two_burn_path(start, change, first, second)


def _total_dv(fleet: Fleet, times: Array) -> Array:
    return summed(_paths(fleet, times).fuel()) * fleet.mean_motion


class _Shortfalls(AbstractScreenedConstraints):
    """Of each pair's distance in each cell, as shares of the largest limit."""

    fleet: Fleet

    def __call__(self, times: Array) -> Float[Array, "cells pairs *batch"]:
        fleet, bodies = self.fleet, _bodies(self.fleet, times)
        a, b = (_picked(bodies, side) for side in fleet.pairs)
        return _shortfalls(fleet, a, b, _lift(_limits(fleet), times.ndim))

    def violation(self, times: Float[Array, "unknowns population"]) -> Float[Array, " population"]:
        return _violation(self.fleet, times)


@jax.custom_jvp
@jax.jit
def _violation(fleet: Fleet, times: Array) -> Array:
    """Most pairs are plainly far apart. Only the others are followed."""
    bodies = _bodies(fleet, times)
    return _pooled(fleet, bodies, may_meet(fleet, bodies))


@_violation.defjvp
def _violation_jvp(primals: tuple[Fleet, Array], tangents: tuple[Fleet, Array]) -> tuple[Array, Array]:
    """A loop of unknown length cannot be reversed, so derivatives follow every pair."""
    return jax.jvp(
        lambda fleet, times: jnp.maximum(_Shortfalls(fleet)(times), 0).sum((0, 1)), primals, tangents
    )


def _followed(fleet: Fleet, bodies: Path, doubtful: Bool[Array, "pairs population"]) -> Array:
    def shortfall(pair: Array, candidate: Array) -> Array:
        a, b = (_picked(bodies, (side[pair], candidate)) for side in fleet.pairs)
        return jnp.maximum(_shortfalls(fleet, a, b, _limits(fleet)[pair]), 0).sum(axis=0)

    return column_sums(shortfall, doubtful, jnp.zeros_like(bodies.burns[0].angle[0]))


_pooled = custom_vmap(_followed)


@_pooled.def_vmap
def _pooled_vmap(lanes: int, batched: list[Any], fleet: Fleet, *rest: Any) -> tuple[Array, bool]:
    """Runs on one fleet share one queue, so that none waits for the run with the longest."""
    if any(jax.tree.leaves(batched[0])):
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched)
        return jax.vmap(_followed, axes)(fleet, *rest), True

    def side_by_side(leaf: Array, is_batched: bool) -> Array:
        return leaf.swapaxes(0, 1).reshape(leaf.shape[1], -1) if is_batched else leaf

    return _pooled(fleet, *jax.tree.map(side_by_side, rest, tuple(batched[1:]))).reshape(lanes, -1), True


def _shortfalls(fleet: Fleet, a: Path, b: Path, limits: Array) -> Float[Array, "cells *batch"]:
    return (limits[None] - least_distances(a, b, jnp.asarray(fleet.span), fleet.cells)) / fleet.limits.max()


def _bodies(fleet: Fleet, times: Array) -> Path:
    """The spacecraft's paths, and then the chief's."""
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf, jnp.zeros_like(leaf[:1])]), _paths(fleet, times))


def _picked(bodies: Path, index: Any) -> Path:
    return jax.tree.map(lambda leaf: leaf[index], bodies)


def _limits(fleet: Fleet) -> Any:
    return fleet.limits[fleet.pairs[0], fleet.pairs[1]]


def _lift(array: Array | np.ndarray, ndim: int) -> Array:
    """Add trailing axes, over which a batch can broadcast."""
    return jnp.expand_dims(array, range(array.ndim, ndim))
