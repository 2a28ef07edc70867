"""Relative motion under the whole of point-mass gravity, about a chief on any ellipse."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, ScalarLike

from ._trig import sincos


class Frame(NamedTuple):
    """The chief's RTN frame at one moment. The radius is in semi-major axes, and time in 1 / mean motion."""

    mean_anomaly: Array
    radius: Array
    spin: Array
    spin_rate: Array


def frame_at(eccentric_anomaly: Array, eccentricity: ScalarLike) -> Frame:
    sin, cos = sincos(eccentric_anomaly)
    radius = 1 - cos * eccentricity
    spin = jnp.sqrt(1 - eccentricity**2) / radius**2
    return Frame(
        eccentric_anomaly - sin * eccentricity, radius, spin, -2 * spin * sin * eccentricity / radius**2
    )


def free_acceleration(
    frame: Frame, position: Float[Array, "3"], velocity: Float[Array, "3"]
) -> Float[Array, "3"]:
    """Of a coasting deputy, in the frame's units.

    The two spacecraft's gravities nearly cancel, so their difference is taken in Battin's form, which
    holds its precision in float32.
    """
    (x, y, z), (vx, vy, _) = position, velocity
    _, radius, spin, spin_rate = frame
    # The deputy's distance from Earth's centre, over the chief's, is sqrt(1 + q).
    q = (x * (2 * radius + x) + y * y + z * z) / radius**2
    cube = (1 + q) * jnp.sqrt(1 + q)
    cube_less_one = q * (3 + q * (3 + q)) / (1 + cube)
    pull = 1 / (radius**3 * cube)
    return jnp.stack(
        [
            pull * (cube_less_one * radius - x) + spin * (spin * x + 2 * vy) + spin_rate * y,
            spin * (spin * y - 2 * vx) - spin_rate * x - pull * y,
            -pull * z,
        ]
    )
