"""The closed loop of `gains`, written plainly for SciPy, Diffrax and numba.

The state is the relative position and velocity, the chief's true anomaly, and the two integrals.
"""

import math
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import RK45, solve_ivp

from jaxreconf.control import Scenario

Cost = Callable[[np.ndarray, float], Any]
"""Of `(candidates, 6)` gains, and a relative tolerance."""

_compiled = numba.njit(error_model="numpy", fastmath=True)


def _rates(scenario: Scenario, xp: Any) -> Callable[..., tuple[Any, ...]]:
    n, e = scenario.orbit.mean_motion_rad_s, scenario.orbit.eccentricity
    axis = 1e3 * scenario.orbit.semi_major_axis_km
    mu, latus = n**2 * axis**3, axis * (1 - e**2)
    momentum = math.sqrt(mu * latus)
    a, b = scenario.reference.sin_m, scenario.reference.cos_m
    p, q = scenario.disturbance.sin_m_s2, scenario.disturbance.cos_m_s2

    def rates(t: Any, s: Any, k: Any) -> tuple[Any, ...]:
        x, y, z, u, v, w = s[0], s[1], s[2], s[3], s[4], s[5]
        sin, cos, radius = xp.sin(n * t), xp.cos(n * t), latus / (1 + e * xp.cos(s[6]))
        spin, square = momentum / radius**2, (radius + x) ** 2 + y * y + z * z
        spin_rate, pull = -2 * mu * e * xp.sin(s[6]) / radius**3, mu / (square * xp.sqrt(square))
        fx = spin * (2 * v + spin * x) + spin_rate * y + mu / radius**2 - pull * (radius + x)
        fy, fz = spin * (spin * y - 2 * u) - spin_rate * x - pull * y, -pull * z
        rx, ry, rz = a[0] * sin + b[0] * cos, a[1] * sin + b[1] * cos, a[2] * sin + b[2] * cos
        ax = -k[0] * (x - rx) - k[3] * (u - n * (a[0] * cos - b[0] * sin)) - n * n * rx
        ay = -k[1] * (y - ry) - k[4] * (v - n * (a[1] * cos - b[1] * sin)) - n * n * ry
        az = -k[2] * (z - rz) - k[5] * (w - n * (a[2] * cos - b[2] * sin)) - n * n * rz
        error = xp.sqrt((x - rx) ** 2 + (y - ry) ** 2 + (z - rz) ** 2)
        fuel = abs(ax - fx) + abs(ay - fy) + abs(az - fz)
        ax, ay, az = ax + p[0] * sin + q[0] * cos, ay + p[1] * sin + q[1] * cos, az + p[2] * sin + q[2] * cos
        return u, v, w, ax, ay, az, spin, error, fuel

    return rates


def _terms(scenario: Scenario) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """The first state, the duration, the costs' weights, and each state's scale for an absolute error."""
    n = scenario.orbit.mean_motion_rad_s
    first = np.r_[scenario.follower.initial, math.radians(scenario.orbit.true_anomaly_deg), 0, 0]
    weights = np.array([scenario.cost.tracking_weight, scenario.cost.fuel_weight])
    return first, scenario.duration_s, weights, np.array([1, 1, 1, n, n, n, 1, 1 / n, n])


def by_scipy(scenario: Scenario, compiled: bool) -> Cost:
    rates = _compiled(_rates(scenario, np)) if compiled else _rates(scenario, math)
    first, end, weights, scale = _terms(scenario)

    def cost(gains: np.ndarray, tolerance: float) -> float:
        flight = solve_ivp(rates, (0, end), first, args=(gains,), rtol=tolerance, atol=tolerance * scale)
        return flight.y[7:, -1] @ weights

    return lambda gains, tolerance: np.array([cost(one, tolerance) for one in gains])


def by_diffrax(scenario: Scenario) -> Cost:
    """For one candidate."""
    rates, (first, end, weights, scale) = _rates(scenario, jnp), _terms(scenario)
    term = diffrax.ODETerm(lambda t, s, gains: jnp.stack(rates(t, s * scale, gains)) / scale)

    def cost(gains: jax.Array, tolerance: float) -> jax.Array:
        control = diffrax.PIDController(tolerance, tolerance)
        flight = diffrax.diffeqsolve(
            term, diffrax.Dopri5(), 0, end, 1.0, first / scale, gains, stepsize_controller=control,
            adjoint=diffrax.ForwardMode(), max_steps=None, throw=False,
        )  # fmt: skip
        return (flight.ys[0] * scale)[7:] @ weights

    return cost


def by_numba(scenario: Scenario) -> Cost:
    """Dormand and Prince's pair, with the loop, the stages and the rates all compiled."""
    rates, (first, end, weights, scale) = _compiled(_rates(scenario, np)), _terms(scenario)
    mixes, times = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B]), np.r_[RK45.C, 1]
    errors = RK45.E

    @_compiled
    def cost(gains: np.ndarray, tolerance: float) -> float:
        t, step, state, trial, slopes = 0.0, 1.0, first.copy(), first.copy(), np.empty((7, 9))
        slopes[0] = rates(t, state, gains)
        while t < end:
            step = min(step, end - t)
            for stage in range(1, 7):
                for i in range(9):
                    total = 0.0
                    for j in range(stage):
                        total += mixes[stage, j] * slopes[j, i]
                    trial[i] = state[i] + step * total
                slopes[stage] = rates(t + times[stage] * step, trial, gains)
            square = 0.0
            for i in range(9):
                total = 0.0
                for j in range(7):
                    total += errors[j] * slopes[j, i]
                square += (step * total / (tolerance * (scale[i] + abs(trial[i])))) ** 2 / 9
            if square <= 1:
                t += step
                for i in range(9):
                    state[i], slopes[0, i] = trial[i], slopes[6, i]
            step *= min(10.0, max(0.2, 0.9 * (square + 1e-30) ** -0.1))
        return state[7] * weights[0] + state[8] * weights[1]

    @numba.njit(parallel=True)
    def on_all_cores(gains: np.ndarray, tolerance: float) -> np.ndarray:
        costs = np.empty(len(gains))
        for k in numba.prange(len(gains)):
            costs[k] = cost(gains[k], tolerance)
        return costs

    return on_all_cores
