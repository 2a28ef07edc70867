"""Clohessy-Wiltshire paths with burns, and a fast, differentiable closest approach between two."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._cpu import taylor_sincos
from ._cw import Motion, kick
from ._vector import Vector, dot, norm

CELLS_PER_ORBIT = 8
_STEPS = 3


class Burn(NamedTuple):
    angle: Array
    dv: Vector


class Path(NamedTuple):
    """An orbit, and burns in any order. All leaves have the same rank, and broadcast."""

    start: Motion
    burns: tuple[Burn, ...]

    def fuel(self) -> Array:
        return sum((norm(burn.dv) for burn in self.burns[1:]), norm(self.burns[0].dv))

    def motion_at(self, angle: Array) -> Motion:
        """The orbit flown from `angle` on, for angles with one more, leading axis than the path."""
        motion = jax.tree.map(lambda constant: constant[None], self.start)
        for burn in self.burns:
            done = burn.angle[None] <= angle
            added = kick(burn.dv, burn.angle)
            motion = Motion(*(a + jnp.where(done, b[None], 0) for a, b in zip(motion, added, strict=True)))
        return motion


def least_distances(a: Path, b: Path, span: Array, cells: int) -> Float[Array, "cells *batch"]:
    """The least distance between two paths within each of `cells` equal parts of the span.

    Cells are cut again at the burns, which leaves short smooth arcs to descend. Every figure is a
    distance that really occurs, but on the rare arc with two minima it may be the greater one.
    """
    burns = jnp.stack(jnp.broadcast_arrays(*(burn.angle for burn in a.burns + b.burns)))
    width = span / cells
    grid = lax.broadcasted_iota(burns.dtype, (cells, *burns.shape[1:]), 0)
    burn_cells = jnp.clip(jnp.floor(burns / width), 0, cells - 1)
    start, cell = jnp.concatenate([grid * width, burns]), jnp.concatenate([grid, burn_cells])
    end, centre = (cell + 1) * width, (cell + 0.5) * width
    for burn in burns[:, None]:
        end = jnp.where((start < burn) & (burn < end), burn, end)
    motion = a.motion_at(start).minus(b.motion_at(start)).since(centre)
    distance = _least_on_arc(motion, start - centre, end - centre)

    def merge(arc: Array, least: Array) -> Array:
        own_cell, own = (lax.dynamic_index_in_dim(rows, arc) for rows in (cell, distance))
        return jnp.where((grid == own_cell) & (own < least), own, least)

    # Were this loop unrolled, XLA would work out the distances again for each turn of it.
    return lax.fori_loop(cells, len(start), merge, distance[:cells])


def _least_on_arc(motion: Motion, start: Array, end: Array) -> Array:
    """The arc lies within pi / 8 of the angle 0, where short series serve for the sine and cosine."""
    # At an inner minimum the distance does not vary with the angle, so the angle needs no gradient.
    fixed, low, high = lax.stop_gradient((motion, start, end))

    def improve(_: int, angle: Array) -> Array:
        angle = jnp.clip(angle, low, high)
        position, velocity = fixed.at(angle, partial(taylor_sincos, terms=4))
        acceleration = (fixed.radial - position[0], -2 * velocity[0], -position[2])
        jerk = (-velocity[0], -2 * acceleration[0], -velocity[2])
        # The first three derivatives of half the squared distance. Step to their cubic's minimum.
        speed_squared = dot(velocity, velocity)
        slope, curve = dot(position, velocity), speed_squared + dot(position, acceleration)
        twist = 3 * dot(velocity, acceleration) + dot(position, jerk)
        bend = curve + jnp.sqrt(jnp.maximum(curve * curve - 2 * slope * twist, 0))
        # Where there is none, head far downhill: the minimum is at that end.
        return angle - 2 * slope / jnp.maximum(bend, 1e-6 * speed_squared + 1e-30)

    angle = lax.fori_loop(0, _STEPS, improve, (low + high) / 2)
    angle = jnp.where(angle <= start, start, jnp.where(angle >= end, end, angle))
    return norm(motion.at(angle, partial(taylor_sincos, terms=7))[0])
