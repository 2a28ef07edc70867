"""Relative motion under nonlinear gravity with J2, by Diffrax.

Time is `n t`, and velocities are divided by `n`. The chief and the deputy's offset fly in inertial axes.
"""

import math
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._arrays import Floats
from ._chief import Orbit
from ._constants import EARTH_RADIUS_KM, J2

# One shape for every call, so that the flight compiles once.
_BODIES, _STOPS = 16, 64
_STEPS = 2


def fly(orbit: Orbit, initial: Floats, stops: Floats, burns: Floats) -> Floats:
    """From `(bodies, 6)` RTN states at 0 to their `(bodies, stops, 6)` states, just after each stop's burn.

    Each body has its own `stops`. They must be in order, and near enough for two steps of order eight.
    """
    axis_m = 1e3 * orbit.perigee_radius_km / (1 - orbit.eccentricity)
    bulge, (count, length) = 1.5 * J2 * (1e3 * EARTH_RADIUS_KM / axis_m) ** 2, stops.shape
    legs = np.dstack([np.diff(stops, prepend=0), burns / axis_m])
    legs = np.pad(legs, ((0, -count % _BODIES), (0, -length % _STOPS), (0, 0)))
    starts = np.pad(initial / axis_m, ((0, -count % _BODIES), (0, 0)))
    flown = np.empty((*legs.shape[:2], 6))
    with jax.enable_x64(True):
        for body in range(0, count, _BODIES):
            both = np.tile(_chief(orbit), (_BODIES, 1)), starts[body : body + _BODIES]
            for stop in range(0, length, _STOPS):
                block = np.s_[body : body + _BODIES, stop : stop + _STOPS]
                both, flown[block] = jax.device_get(_advance(*both, legs[block], bulge))
    return flown[:count, :length] * axis_m


def _chief(orbit: Orbit) -> Floats:
    """In semi-major axes. The node's longitude does not matter to J2."""
    e, true = orbit.eccentricity, math.radians(orbit.true_anomaly_deg)
    latitude, tilt = true + math.radians(orbit.arg_perigee_deg), math.radians(orbit.inclination_deg or 0)
    plane = np.array([[1, 0, 0], [0, math.cos(tilt), math.sin(tilt)]])
    sin, cos, near = math.sin(latitude), math.cos(latitude), 1 + e * math.cos(true)
    out, ahead = np.array([[cos, sin], [-sin, cos]]) @ plane
    return np.r_[out * (1 - e * e) / near, (e * math.sin(true) * out + near * ahead) / math.sqrt(1 - e * e)]


def _gravity(position: Float[Array, "3"], bulge: Array) -> Float[Array, "3"]:
    square = position @ position
    flattening = bulge / square * (jnp.array([1, 1, 3]) - 5 * position[2] ** 2 / square)
    return -position * (1 + flattening) * lax.rsqrt(square) / square


def _rates(_: Any, y: Float[Array, "4 3"], bulge: Array) -> Float[Array, "4 3"]:
    position, velocity, offset, drift = y
    pull = _gravity(position, bulge)
    return jnp.stack([velocity, pull, drift, _gravity(position + offset, bulge) - pull])


def _frame(position: Array, velocity: Array, bulge: Array) -> tuple[Float[Array, "3 3"], Float[Array, "3"]]:
    """The RTN axes as rows, and their inertial rate of turn. J2 adds a roll about the radius."""
    momentum = jnp.cross(position, velocity)
    out, normal = position / jnp.linalg.norm(position), momentum / jnp.linalg.norm(momentum)
    roll = position * (_gravity(position, bulge) @ momentum) / (momentum @ momentum)
    return jnp.stack([out, jnp.cross(normal, out), normal]), momentum / (position @ position) + roll


@jax.jit
def _advance(
    chief: Float[Array, "bodies 6"], state: Float[Array, "bodies 6"], legs: Array, bulge: Array
) -> tuple[tuple[Array, Array], Array]:
    solver, term = diffrax.Dopri8(), diffrax.ODETerm(_rates)

    def step(y: Array, span: Array) -> Array:
        return solver.step(term, 0 * span, span, y, bulge, solver.init(term, 0, span, y, bulge), True)[0]

    def leg(both: tuple[Array, Array], span_and_burn: Array) -> tuple[tuple[Array, Array], Array]:
        (position, velocity), (place, speed) = (part.reshape(2, 3) for part in both)
        axes, spin = _frame(position, velocity, bulge)
        y = jnp.stack([position, velocity, place @ axes, speed @ axes + jnp.cross(spin, place @ axes)])
        y = lax.fori_loop(0, _STEPS, lambda _, y: step(y, span_and_burn[0] / _STEPS), y)
        axes, spin = _frame(y[0], y[1], bulge)
        state = jnp.concatenate([axes @ y[2], axes @ (y[3] - jnp.cross(spin, y[2])) + span_and_burn[1:]])
        return (y[:2].ravel(), state), state

    return jax.vmap(lambda both, own: lax.scan(leg, both, own))((chief, state), legs)
