"""Clohessy-Wiltshire motion about a circular chief, by its six constants.

Here time is the chief's angle `n t`, and velocities are divided by `n`, so all else is a length. There
are no matrices, so whole batches fuse into one elementwise loop.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._cpu import sincos
from ._vector import Vector


class Motion(NamedTuple):
    """An unforced relative orbit. At the angle `a` its position is

    x = radial + x_cos cos(a) + x_sin sin(a)
    y = along - 1.5 radial a + 2 (x_sin cos(a) - x_cos sin(a))
    z = z_cos cos(a) + z_sin sin(a)
    """

    radial: Array
    along: Array
    x_cos: Array
    x_sin: Array
    z_cos: Array
    z_sin: Array

    def minus(self, other: "Motion") -> "Motion":
        return jax.tree.map(jnp.subtract, self, other)

    def since(self, angle: Array) -> "Motion":
        """The same orbit, with angles counted from this one."""
        sin, cos = sincos(angle)
        x, vx = self.x_cos * cos + self.x_sin * sin, self.x_sin * cos - self.x_cos * sin
        z, vz = self.z_cos * cos + self.z_sin * sin, self.z_sin * cos - self.z_cos * sin
        return Motion(self.radial, self.along - 1.5 * self.radial * angle, x, vx, z, vz)

    def at(
        self, angle: Array, trig: Callable[[Array], tuple[Array, Array]] = sincos
    ) -> tuple[Vector, Vector]:
        """Position and velocity."""
        sin, cos = trig(angle)
        x, vx = self.x_cos * cos + self.x_sin * sin, self.x_sin * cos - self.x_cos * sin
        z, vz = self.z_cos * cos + self.z_sin * sin, self.z_sin * cos - self.z_cos * sin
        drift = -1.5 * self.radial
        return (self.radial + x, self.along + drift * angle + 2 * vx, z), (vx, drift - 2 * x, vz)


def motion_through(position: Vector, velocity: Vector, angle: Array) -> Motion:
    """The orbit that has this position and velocity at this angle."""
    (x, y, z), (vx, vy, vz) = position, velocity
    sin, cos = sincos(angle)
    radial = 4 * x + 2 * vy
    swing = -3 * x - 2 * vy
    return Motion(
        radial,
        y - 2 * vx + 1.5 * radial * angle,
        swing * cos - vx * sin,
        swing * sin + vx * cos,
        z * cos - vz * sin,
        z * sin + vz * cos,
    )


def kick(dv: Vector, angle: Array) -> Motion:
    """What a burn adds to an orbit."""
    zero = jnp.zeros_like(dv[0])
    return motion_through((zero, zero, zero), dv, angle)


def motion_of(state: Float[ArrayLike, "*batch 6"], time: ArrayLike, mean_motion: ArrayLike) -> Motion:
    """The orbit through a state in SI units."""
    state = jnp.asarray(state)
    if state.shape[-1:] != (6,):
        raise ValueError(f"a state must have 6 entries on its last axis, not shape {state.shape}")
    x, y, z, *velocity = jnp.unstack(state * 1.0, axis=-1)
    x, y, z, vx, vy, vz, time, n = jnp.broadcast_arrays(x, y, z, *velocity, time, mean_motion)
    return motion_through((x, y, z), (vx / n, vy / n, vz / n), n * time)


@jax.jit
def propagate_cw(
    state: Float[ArrayLike, "*#batch 6"], time: Float[ArrayLike, " *#batch"], mean_motion: ArrayLike
) -> Float[Array, "*batch 6"]:
    """The RTN state (m, m/s) after coasting for `time` (s) about a chief with this mean motion (rad/s).

    Example:
        >>> half_orbit = propagate_cw(jnp.array([0, 0, 100, 0, 0, 0]), jnp.pi / 1e-3, 1e-3)
        >>> round(half_orbit[2].item())
        -100
    """
    time = jnp.asarray(time)
    *motion, time, n = jnp.broadcast_arrays(*motion_of(state, 0.0, mean_motion), time, mean_motion)
    position, velocity = Motion(*motion).at(n * time)
    return jnp.stack([*position, *(n * component for component in velocity)], axis=-1)
