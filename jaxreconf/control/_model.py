"""The closed loop as the search sees it: arrays and JAX functions."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, ScalarLike

from .._cpu import sincos
from ..orbits import Vector, eccentric_from_mean, eccentric_from_true, plus, scaled
from ._scenario import Scenario

Values = tuple[Array, ...]
_Vector = TypeVar("_Vector")


class Signals(NamedTuple, Generic[_Vector]):
    """What a control law is told. Vectors are on the chief's RTN axes, in metres and seconds.

    `error` is the position less the reference's. `feedforward` is the thrust under which, with no
    disturbance, `error_rate` would stay as it is: the reference's acceleration less the free motion's.
    """

    time: Float[Array, ""]
    position: _Vector
    velocity: _Vector
    error: _Vector
    error_rate: _Vector
    feedforward: _Vector


Law = Callable[[Signals[Array], Array], ArrayLike]
Reference = Callable[[Array, Array], ArrayLike]
Disturbance = Callable[[Array, Array, Array], ArrayLike]


class Model(eqx.Module):
    """SI units. The flight runs between two eccentric anomalies, so no step solves Kepler's equation.

    Its functions take and give tuples of scalars where a user's have arrays, since those batch faster.
    """

    law: Callable[[Signals[Vector], Values], Vector]
    reference: Callable[[Array, Values], Vector]
    disturbance: Callable[[Array, Values, Values], Vector]
    initial: Float[ArrayLike, "6"]
    max_acceleration: ScalarLike
    weights: Float[ArrayLike, "2"]
    axis: ScalarLike
    mean_motion: ScalarLike
    eccentricity: ScalarLike
    anomalies: Float[ArrayLike, "2"]

    def wanted(self, time: Array, parameters: Values) -> tuple[Vector, Vector, Vector]:
        """The reference's position, velocity and acceleration."""

        def state(time: Array) -> tuple[Vector, Vector]:
            return jax.jvp(lambda time: self.reference(time, parameters), (time,), (jnp.ones_like(time),))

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


def lyapunov(signals: Signals[Vector], gains: Values) -> Vector:
    """Chen, Zhang and Shao's Eq. 9, with three gains on position and then three on velocity."""
    terms = signals.feedforward, gains[:3], signals.error, gains[3:6], signals.error_rate
    return jax.tree.map(lambda forward, k1, error, k2, rate: forward - k1 * error - k2 * rate, *terms)


def on_components(function: Callable[..., ArrayLike], *arguments: Any) -> Vector:
    """Call a user's function, which takes and gives arrays."""
    stacked = jax.tree.map(jnp.asarray, arguments, is_leaf=lambda x: type(x) is tuple and x is not arguments)
    x, y, z = jnp.asarray(function(*stacked), stacked[-1].dtype)
    return x, y, z


def _harmonic(rate: Array, amplitudes: Float[Array, "2 3"], time: Array, *_: Values) -> Vector:
    (sin, cos), (a, b) = sincos(rate * time), amplitudes
    return plus(scaled((a[0], a[1], a[2]), sin), scaled((b[0], b[1], b[2]), cos))
