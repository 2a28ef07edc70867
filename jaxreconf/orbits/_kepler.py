"""Kepler's equation, and the anomalies that it relates. For NumPy's arrays or JAX's."""

import math
from functools import cache
from typing import Any

import numpy as np

from .._arrays import namespace


def eccentric_from_true(true_anomaly: Any, eccentricity: Any) -> Any:
    """In radians, between -pi and pi."""
    xp = namespace(true_anomaly, eccentricity)
    return xp.atan2(xp.sqrt(1 - eccentricity**2) * xp.sin(true_anomaly), eccentricity + xp.cos(true_anomaly))


def mean_from_eccentric(eccentric_anomaly: Any, eccentricity: Any) -> Any:
    return eccentric_anomaly - eccentricity * namespace(eccentric_anomaly).sin(eccentric_anomaly)


def eccentric_from_mean(mean_anomaly: Any, eccentricity: Any) -> Any:
    """Solve Kepler's equation with no iteration, to within rounding at any eccentricity below 1.

    Args:
        mean_anomaly: in radians.
        eccentricity: a scalar.

    Returns:
        The eccentric anomaly, with the mean anomaly's whole turns kept.

    Source:
        Markley (1995), "Kepler equation solver": a cubic's root, and one correction of higher order.
    """
    solve = _markley if namespace(mean_anomaly, eccentricity) is np else _with_implicit_derivative()
    return solve(mean_anomaly, eccentricity)


def _markley(mean_anomaly: Any, e: Any) -> Any:
    xp = namespace(mean_anomaly, e)
    turns = math.tau * xp.round(mean_anomaly / math.tau)
    mean = mean_anomaly - turns
    alpha = (3 * math.pi**2 + 1.6 * math.pi * (math.pi - xp.abs(mean)) / (1 + e)) / (math.pi**2 - 6)
    d = 3 * (1 - e) + alpha * e
    q, r = 2 * alpha * d * (1 - e) - mean**2, 3 * alpha * d * (d - 1 + e) * mean + mean**3
    w = (xp.abs(r) + xp.sqrt(q**3 + r**2)) ** (2 / 3)
    start = (2 * r * w / (w**2 + w * q + q**2) + mean) / d

    sin, cos = e * xp.sin(start), e * xp.cos(start)
    error, step = start - sin - mean, 0.0
    for _ in range(4):
        step = -error / (1 - cos + step * (sin / 2 + step * (cos / 6 - step * sin / 24)))
    return turns + start + step


@cache
def _with_implicit_derivative() -> Any:
    """The equation's own derivative is exact, and compiles far sooner than the solver's."""
    import jax

    solve = jax.custom_jvp(_markley)

    @solve.defjvp
    def _(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
        anomaly, (by_mean, by_e) = solve(*primals), tangents
        return anomaly, (by_mean + jax.lax.sin(anomaly) * by_e) / (1 - primals[1] * jax.lax.cos(anomaly))

    return solve
