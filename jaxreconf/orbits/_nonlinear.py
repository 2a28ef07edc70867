"""Relative motion under the whole of point-mass gravity, about a chief on any ellipse."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ScalarLike

from .._cpu import sincos
from ._vector import Vector


class Frame(NamedTuple):
    """The chief's RTN frame at one moment. The radius is in semi-major axes, and time in 1 / mean motion."""

    mean_anomaly: Array
    radius: Array
    inverse_radius: Array
    spin: Array
    spin_rate: Array


def frame_at(eccentric_anomaly: Array, eccentricity: ScalarLike) -> Frame:
    sin, cos = sincos(eccentric_anomaly)
    radius = 1 - cos * eccentricity
    inverse = 1 / radius
    spin = jnp.sqrt(1 - eccentricity**2) * inverse**2
    spin_rate = -2 * spin * sin * eccentricity * inverse**2
    return Frame(eccentric_anomaly - sin * eccentricity, radius, inverse, spin, spin_rate)


def free_acceleration(frame: Frame, position: Vector, velocity: Vector) -> Vector:
    """Of a coasting deputy, in the frame's units.

    The two spacecraft's gravities nearly cancel, so their difference is taken in Battin's form, which
    holds its precision in float32.
    """
    (x, y, z), (vx, vy, _) = position, velocity
    _, radius, inverse, spin, spin_rate = frame
    # The deputy's distance from Earth's centre, over the chief's, is sqrt(1 + q).
    q = (x * (2 * radius + x) + y * y + z * z) * inverse**2
    cube = (1 + q) * jnp.sqrt(1 + q)
    cube_less_one = q * (3 + q * (3 + q)) / (1 + cube)
    pull = inverse**3 / cube
    return (
        pull * (cube_less_one * radius - x) + spin * (spin * x + 2 * vy) + spin_rate * y,
        spin * (spin * y - 2 * vx) - spin_rate * x - pull * y,
        -pull * z,
    )
