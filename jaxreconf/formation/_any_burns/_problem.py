"""The two-burn problem under any model and any limits, for the named algorithms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from ..._errors import InputError
from ...optimize import Problem
from ...orbits import Transition, norm
from .._task import Task

# An arc here takes as much memory as so many of the circular orbit's distances.
_DISTANCES_IN_ARC = 30


class _Arrays(NamedTuple):
    """A watch is of two bodies, and the first's branch: its plan, or its drift without either burn."""

    transition: Transition
    start: Float[Array, "spacecraft 6"]
    change: Float[Array, "spacecraft 6"]
    watches: Int[Array, "watches 3"]
    limits: Float[Array, " watches"]
    drift: Float[Array, ""]
    gap: Float[Array, ""]
    most_size: Float[Array, ""]
    mean_motion: Float[Array, ""]


def problem_of(task: Task) -> Problem:
    if task.most_burns < 2:
        raise InputError("the named algorithms plan two burns, and this transfer allows one; use auto")
    watches = _watches(task)
    parts = (task.transition, task.start, task.goal - task.start, watches, task.aims[*watches[:, :2].T])
    numbers = (task.drift, task.gap, task.most_size, task.mean_motion)
    arrays = _Arrays._make(jax.tree.map(jnp.asarray, parts + numbers))
    upper = np.full(2 * task.size, task.span / task.mean_motion)
    return Problem(Partial(_total_dv, arrays), 0 * upper, upper, Partial(_excesses, arrays))


def distances_in(task: Task) -> int:
    return _DISTANCES_IN_ARC * (len(_watches(task)) * (len(task.transition.edges) + 5) + task.size)


def _watches(task: Task) -> Int[np.ndarray, "watches 3"]:
    first, second, branch = np.nonzero(task.limits[:-1, :, None] * [1, task.drift, task.drift])
    return np.c_[first, second, branch][(first < second) | (branch > 0)]


def _burns(arrays: _Arrays, times: Array) -> tuple[Float[Array, "spacecraft 2"], Array, Array]:
    """The angles in order, the burns' sizes, and what each burn adds to the constants."""
    if len(times) != 2 * len(arrays.start):
        raise InputError(
            f"{len(arrays.start)} spacecraft need {2 * len(arrays.start)} burn times, not {len(times)}"
        )
    angles = jnp.sort(times.reshape(-1, 2)) * arrays.mean_motion
    kicks = arrays.transition.kick(angles)
    # The shift keeps the burns finite at a singular gap, and yet enormous if they cannot arrive.
    both = (
        jnp.concatenate([kicks[:, 0], kicks[:, 1]], axis=-1)
        + 10 * jnp.finfo(times.dtype).eps * jnp.eye(6)[None]
    )
    burns = jnp.linalg.solve(both, arrays.change[..., None]).reshape(-1, 2, 3)
    return angles, _length(burns), jnp.einsum("skca,ska->skc", kicks, burns)


def _total_dv(arrays: _Arrays, times: Array) -> Array:
    return _burns(arrays, times)[1].sum() * arrays.mean_motion


def _excesses(arrays: _Arrays, times: Array) -> Float[Array, " constraints"]:
    angles, sizes, added = _burns(arrays, times)
    motions = jnp.concatenate([arrays.start[:, None], added], axis=1).cumsum(axis=1)
    angles, motions = (jnp.concatenate([part, jnp.zeros_like(part[:1])]) for part in (angles, motions))
    distances = jax.vmap(lambda watch: _distances(arrays, angles[watch[:2]], motions[watch[:2]], watch[2]))(
        arrays.watches
    )
    shortfalls = (arrays.limits[:, None] - distances) / arrays.limits.max(initial=1e-9)
    crowding = arrays.gap - (angles[:-1, 1] - angles[:-1, 0])
    return jnp.concatenate([shortfalls.ravel(), sizes.ravel() / arrays.most_size - 1, crowding])


def _distances(arrays: _Arrays, angles: Float[Array, "2 2"], motions: Array, branch: Array) -> Array:
    """The least distance in each cell. Outside the watch, the largest limit twice over."""
    transition, missed = arrays.transition, angles[0, branch - 1]
    start, end = jnp.where(
        branch > 0, jnp.stack([missed, missed + arrays.drift]), jnp.array([0, transition.span])
    )
    cuts = jnp.sort(jnp.concatenate([transition.edges, angles.ravel()])).clip(start, end)
    low, high = cuts[:-1], cuts[1:]
    cell, flown = transition.cell_at((low + high) / 2), (angles[..., None] < high[None, None]).sum(axis=1)
    relative = motions[0, jnp.where(branch > 0, branch - 1, flown[0])] - motions[1, flown[1]]
    path = jnp.einsum("akpc,ac->akp", transition.positions[cell], relative)
    # At an inner minimum the distance does not vary with the angle, so the angle needs no gradient.
    angle = transition.nearest(cell, *lax.stop_gradient((path, low, high)))
    angle = jnp.where(angle <= low, low, jnp.where(angle >= high, high, angle))
    distances = _length(jnp.einsum("ak,akp->ap", transition.basis(cell, angle), path))
    far = 2 * arrays.limits.max(initial=0)
    return jnp.full(len(transition.positions), far).at[cell].min(jnp.where(high > low, distances, far))


def _length(vectors: Array) -> Array:
    return norm((vectors[..., 0], vectors[..., 1], vectors[..., 2]))
