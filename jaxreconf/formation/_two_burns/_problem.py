"""The two-burn problem about a circular orbit, in closed form and for a whole population at once."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ..._errors import InputError
from ...optimize import Problem
from ...orbits._cw import Motion
from ...orbits._path import Path, least_distances
from ...orbits._two_burn import two_burn_path
from ._fleet import Fleet


def problem_of(fleet: Fleet) -> Problem:
    constraints = Partial(_shortfalls, fleet) if fleet.pairs.size else None
    upper = np.full(2 * fleet.size, fleet.span / fleet.mean_motion)
    return Problem(Partial(_total_dv, fleet), 0 * upper, upper, constraints, vectorized=True)


def _paths(fleet: Fleet, times: Float[Array, "unknowns *batch"]) -> Path:
    if len(times) != 2 * fleet.size:
        raise InputError(f"{fleet.size} spacecraft need {2 * fleet.size} burn times, not {len(times)}")
    first, second = times[0::2] * fleet.mean_motion, times[1::2] * fleet.mean_motion
    start, change = (Motion(*_lift(rows, 1 + first.ndim)) for rows in (fleet.start[:, :-1], fleet.change))
    return two_burn_path(start, change, first, second)


def _total_dv(fleet: Fleet, times: Array) -> Array:
    return _paths(fleet, times).fuel().sum(axis=0) * fleet.mean_motion


def _shortfalls(fleet: Fleet, times: Array) -> Float[Array, "cells pairs *batch"]:
    bodies = jax.tree.map(
        lambda leaf: jnp.concatenate([leaf, jnp.zeros_like(leaf[:1])]), _paths(fleet, times)
    )
    a, b = (jax.tree.map(lambda leaf, side=side: leaf[side], bodies) for side in fleet.pairs)
    limits = _lift(fleet.limits[fleet.pairs[0], fleet.pairs[1]], times.ndim)[None]
    return (limits - least_distances(a, b, jnp.asarray(fleet.span), fleet.cells)) / fleet.limits.max()


def _lift(array: Array | np.ndarray, ndim: int) -> Array:
    """Add trailing axes, over which a batch can broadcast."""
    return jnp.expand_dims(array, range(array.ndim, ndim))
