"""Ways for one spacecraft to make its move, drawn at random where good ones are likely to be."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats
from ...orbits import Motion, singular_gaps, two_burns
from ._batches import in_batches
from ._fleet import Burns, Fleet

_BATCH = 2048

Timings = Floats
"""Shape `(4, count)`: two burn angles, then the two values that a singular gap leaves free."""


def aim(fleet: Fleet, craft: int, timings: Timings) -> Burns:
    """The burns that arrive, for each timing."""
    return in_batches(partial(_aim, fleet.change[:, craft]), _BATCH, timings)


@jax.jit
def _aim(change: Float[Array, " 6"], timings: Float[Array, "4 count"]) -> Float[Array, "2 4 count"]:
    first, second, in_plane, normal = timings
    dv_first, dv_second = two_burns(Motion(*change), first, second, (in_plane, normal))
    return jnp.array([[first, *dv_first], [second, *dv_second]])


def timed(angles: Floats) -> Timings:
    """Timings that spend nothing on what a singular gap leaves free."""
    return np.concatenate([angles, np.zeros_like(angles)])


def anywhere(fleet: Fleet, rng: np.random.Generator, count: int) -> Timings:
    """Uniform over the transfer, but often exactly at its ends, where best burns tend to be."""
    return timed(np.sort(np.clip(rng.uniform(-0.1, 1.1, (2, count)), 0, 1), axis=0) * fleet.span)


def near(fleet: Fleet, rng: np.random.Generator, count: int, angles: Floats) -> Timings:
    """About the given pairs of angles, at every scale: valleys here can be a microradian wide."""
    centres = angles[:, rng.integers(angles.shape[1], size=count)]
    scales = min(float(fleet.span), 1) * 10 ** rng.uniform(-6, 0, (2, count))
    steps = rng.standard_normal((2, count)) * scales
    # The second burn keeps its distance from the first, since the valleys run along such lines.
    steps[1] += steps[0] * (rng.random(count) < 0.7)
    # Much the same move is on offer half an orbit, or many, earlier and later.
    hops = np.rint(rng.standard_normal((2, count)) * (fleet.span / np.pi) ** rng.random(count))
    hops *= rng.random((2, count)) < 0.2
    return timed(np.sort(np.clip(centres + steps + np.pi * hops, 0, fleet.span), axis=0))


def hops(fleet: Fleet, angles: Floats) -> Timings:
    """The given pairs of angles with either burn, or both, moved by every whole number of half orbits."""
    reach = int(fleet.span / np.pi)
    moves = np.pi * np.arange(-reach, reach + 1) * np.array([[1, 0, 1, 1], [0, 1, 1, -1]])[..., None]
    moved = (angles[..., None] + moves.reshape(2, 1, -1)).reshape(2, -1)
    return timed(np.sort(np.clip(moved, 0, fleet.span), axis=0))


def singular(fleet: Fleet, rng: np.random.Generator, count: int) -> Timings:
    """At and beside the singular gaps, where a spacecraft can swerve and still arrive."""
    gaps = singular_gaps(float(fleet.span))
    if not len(gaps):
        return anywhere(fleet, rng, count)
    offsets = rng.choice([-1, 0, 0, 1], count) * 10 ** rng.uniform(-7, 0, count)
    gap = np.minimum(rng.choice(gaps, count) + offsets, fleet.span)
    first = np.clip(rng.uniform(-0.1, 1.1, count), 0, 1) * (fleet.span - gap)
    swerves = (
        rng.choice([-1, 0, 1], (2, count)) * fleet.limits.max() * 10 ** rng.uniform(-0.7, 1.2, (2, count))
    )
    return np.array([first, first + gap, *swerves])
