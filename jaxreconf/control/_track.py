"""Fly a closed loop as its paper writes it, in float64, by a route that shares nothing with the search.

Here the state is the position, not the error; the chief's true anomaly is integrated, not derived; and the
solver is LSODA, whose multistep methods turn implicit where the loop is stiff.
"""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._display import Plotted
from .._errors import InputError
from ..orbits import MU_KM3_S2
from ._scenario import Scenario

_TOLERANCE = 1e-12
_MOST_EVALUATIONS = 2 * 10**6
_EVEN_SAMPLES_AN_ORBIT, _MOST_UNEVEN_SAMPLES = 200, 1000


class FlightError(InputError):
    """The flight cannot be integrated to its end."""


@dataclasses.dataclass(frozen=True, eq=False)
class Track(Plotted):
    """A flight, with its cost. Samples are closer where it changes quickly, and lie along the first axis.

    Attributes:
        cost, tracking_integral, total_dv_m_s: the weighted sum, and its two integrals, in m s and m/s.
        t_s: the time.
        position_m, wanted_m: the follower's and the reference's RTN positions.
        thrust_m_s2: the acceleration that the thrusters give.
        dv_m_s: the delta-v spent so far, summed over the three axes.
    """

    cost: float
    tracking_integral: float
    total_dv_m_s: float
    t_s: Floats = dataclasses.field(repr=False)
    position_m: Floats = dataclasses.field(repr=False)
    wanted_m: Floats = dataclasses.field(repr=False)
    thrust_m_s2: Floats = dataclasses.field(repr=False)
    dv_m_s: Floats = dataclasses.field(repr=False)

    @property
    def error_m(self) -> Floats:
        """The distance from the reference."""
        return np.linalg.norm(self.position_m - self.wanted_m, axis=-1)


class Inputs(NamedTuple):
    """What acts on the follower at one moment. `thrust` is as asked for, before any limit."""

    wanted: Floats
    thrust: Floats
    disturbance: Floats


Steering = Callable[[float, Floats, Floats], Inputs]
"""From the time, the state, and the acceleration of free motion."""


def paper_steering(scenario: Scenario, gains: Sequence[float]) -> Steering:
    n, (on_position, on_velocity) = scenario.orbit.mean_motion_rad_s, np.reshape(gains, (2, 3))
    a, b = np.array([scenario.reference.sin_m, scenario.reference.cos_m])
    p, q = np.array([scenario.disturbance.sin_m_s2, scenario.disturbance.cos_m_s2])

    def steer(time: float, state: Floats, free: Floats) -> Inputs:
        sin, cos = math.sin(n * time), math.cos(n * time)
        wanted = a * sin + b * cos
        feedback = on_position * (state[:3] - wanted) + on_velocity * (state[3:] - n * (a * cos - b * sin))
        return Inputs(wanted, -feedback - free - n * n * wanted, p * sin + q * cos)

    return steer


def fly(scenario: Scenario, steer: Steering, longest_step_s: float = math.inf) -> Track:
    from scipy.integrate import solve_ivp  # slow to import

    orbit, end = scenario.orbit, scenario.duration_s
    limit, evaluations = scenario.follower.max_acceleration_m_s2 or math.inf, itertools.count()

    def observe(time: float, y: Floats) -> tuple[float, Floats, Inputs]:
        spin, free = _free_motion(1e3 * orbit._axis_km, orbit.eccentricity, *y[:7].tolist())
        inputs = steer(time, y[:6], free)
        return spin, free, inputs._replace(thrust=inputs.thrust.clip(-limit, limit))

    def rates(time: float, y: Floats) -> list[float]:
        if next(evaluations) > _MOST_EVALUATIONS:
            raise FlightError(f"the loop switches or swings too fast to integrate, near {time:.6g} s")
        spin, free, (wanted, thrust, disturbance) = observe(time, y)
        acceleration = (free + thrust + disturbance).tolist()
        costs = math.dist(y[:3], wanted), sum(map(abs, thrust.tolist()))
        if not math.isfinite(sum(acceleration) + sum(costs)):
            raise FlightError(f"the motion is not finite at {time:.6g} s")
        return [*y[3:6].tolist(), *acceleration, spin, *costs]

    first = [*scenario.follower.initial, math.radians(orbit.true_anomaly_deg % 360), 0, 0]
    n = orbit.mean_motion_rad_s
    # A nanometre in each state's own unit, on the orbit's time scale.
    floor = 1e-9 * np.array([1, 1, 1, n, n, n, 1e-3, 1 / n, n])
    longest = min(longest_step_s, 0.1 / n)
    with warnings.catch_warnings(action="ignore"):  # a failure is told once, below
        flight = solve_ivp(
            rates, (0, end), first, "LSODA", dense_output=True, rtol=_TOLERANCE, atol=floor, max_step=longest
        )
    if not flight.success or flight.sol is None:
        raise FlightError(f"the integration fails at {flight.t[-1]:.6g} s")

    even = np.linspace(0, end, math.ceil(_EVEN_SAMPLES_AN_ORBIT * max(end / orbit.period_s, 1)) + 1)
    times = np.union1d(even, flight.t[:: math.ceil(len(flight.t) / _MOST_UNEVEN_SAMPLES)])
    ys = flight.sol(times).T
    wanted, thrust, _ = np.stack([observe(time, y)[2] for time, y in zip(times, ys, strict=True)], axis=1)
    tracking, fuel = ys[-1, 7:].tolist()
    cost = weighted(scenario, tracking, fuel)
    return Track(cost, tracking, fuel, times, ys[:, :3], wanted, thrust, ys[:, 8])


def weighted(scenario: Scenario, tracking_integral: float, dv_m_s: float) -> float:
    return scenario.cost.tracking_weight * tracking_integral + scenario.cost.fuel_weight * dv_m_s


def _free_motion(axis: float, e: float, *state: float) -> tuple[float, Floats]:
    """The chief's angular rate, and the follower's acceleration with no thrust (Eqs. 1 to 4)."""
    x, y, z, vx, vy, _, anomaly = state
    mu, parameter = 1e9 * MU_KM3_S2, axis * (1 - e * e)
    radius = parameter / (1 + e * math.cos(anomaly))
    w, dw = math.sqrt(mu * parameter) / radius**2, -2 * mu * e * math.sin(anomaly) / radius**3
    distance = math.hypot(radius + x, y, z)
    pull = mu / distance / distance / distance if distance else math.inf
    return w, np.array(
        [
            2 * w * vy + dw * y + w * w * x - pull * (radius + x) + mu / radius**2,
            -2 * w * vx - dw * x + (w * w - pull) * y,
            -pull * z,
        ]
    )
