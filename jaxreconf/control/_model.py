"""The closed loop as the search sees it: arrays and JAX functions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, ScalarLike

from ..orbits._kepler import eccentric_from_mean, eccentric_from_true
from ..orbits._trig import sincos
from ._scenario import Scenario

Vector = Float[Array, "3"]


class Signals(NamedTuple):
    """What a control law is told. Vectors are on the chief's RTN axes, in metres and seconds.

    `error` is the position less the reference's. `feedforward` is the thrust under which, with no
    disturbance, `error_rate` would stay as it is: the reference's acceleration less the free motion's.
    """

    time: Float[Array, ""]
    position: Vector
    velocity: Vector
    error: Vector
    error_rate: Vector
    feedforward: Vector


Law = Callable[[Signals, Array], ArrayLike]
Reference = Callable[[Array, Array], ArrayLike]
Disturbance = Callable[[Array, Array, Array], ArrayLike]


class Model(eqx.Module):
    """SI units. The flight runs between two eccentric anomalies, so no step solves Kepler's equation."""

    law: Law
    reference: Reference
    disturbance: Disturbance
    initial: Float[ArrayLike, "6"]
    max_acceleration: ScalarLike
    weights: Float[ArrayLike, "2"]
    axis: ScalarLike
    mean_motion: ScalarLike
    eccentricity: ScalarLike
    anomalies: Float[ArrayLike, "2"]

    def wanted(self, time: Array, parameters: Array) -> tuple[Vector, Vector, Vector]:
        """The reference's position, velocity and acceleration."""

        def position(time: Array) -> Array:
            return jnp.asarray(self.reference(time, parameters), time.dtype)

        def state(time: Array) -> tuple[Array, Array]:
            return jax.jvp(position, (time,), (jnp.ones_like(time),))

        (at, velocity), (_, acceleration) = jax.jvp(state, (time,), (jnp.ones_like(time),))
        return at, velocity, acceleration


def model_of(scenario: Scenario) -> Model:
    """The paper's loop. Its leaves are NumPy float64, and take the parameters' dtype when they are used."""
    orbit, follower, disturbance = scenario.orbit, scenario.follower, scenario.disturbance
    n, e = np.float64(orbit.mean_motion_rad_s), np.float64(orbit.eccentricity)
    start = eccentric_from_true(math.radians(orbit.true_anomaly_deg), e)
    end = eccentric_from_mean(start - e * math.sin(start) + math.tau * follower.duration_orbits, e)
    return Model(
        law=Partial(lyapunov),
        reference=Partial(_harmonic, n, np.array([scenario.reference.sin_m, scenario.reference.cos_m])),
        disturbance=Partial(_harmonic, n, np.array([disturbance.sin_m_s2, disturbance.cos_m_s2])),
        initial=np.array(follower.initial),
        max_acceleration=np.float64(follower.max_acceleration_m_s2 or np.inf),
        weights=np.array([scenario.cost.tracking_weight, scenario.cost.fuel_weight]),
        axis=np.float64(1e3 * orbit._axis_km),
        mean_motion=n,
        eccentricity=e,
        anomalies=np.array([start, end]),
    )


def lyapunov(signals: Signals, gains: Array) -> Vector:
    """Chen, Zhang and Shao's Eq. 9, with three gains on position and then three on velocity."""
    return signals.feedforward - gains[:3] * signals.error - gains[3:6] * signals.error_rate


def _harmonic(rate: Array, amplitudes: Float[Array, "2 3"], time: Array, *_: Array) -> Vector:
    sin, cos = sincos(rate * time)
    return amplitudes[0] * sin + amplitudes[1] * cos
