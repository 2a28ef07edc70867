"""Linear motion about a chief on any ellipse, in closed form (Yamanaka and Ankersen, 2002).

Time is `n t`, and velocities are divided by `n`. On a circle this is Clohessy-Wiltshire motion.
"""

import math

import numpy as np

from .._arrays import Floats
from ._chief import Orbit
from ._kepler import eccentric_from_true

_NEWTON_STEPS = 60


def solutions(orbit: Orbit, angles: Floats) -> Floats:
    """Six unforced motions, as the columns of `(*angles, 6, 6)` states. Only the first one drifts.

    On a circle their weights are the constants of a `Motion`.
    """
    e = orbit.eccentricity
    sin, cos = _true_anomaly(orbit, angles)
    rate, near, zero = (1 - e * e) ** -1.5, 1 + e * cos, np.zeros_like(sin)
    swept, s, c = rate * angles, near * sin, near * cos
    ds, dc = cos + e * (cos * cos - sin * sin), -sin * (1 + 2 * e * cos)
    # Positions times `near`, and their derivatives by the true anomaly.
    scaled = np.array(
        [
            [1 - 1.5 * e * s * swept, zero, c, s, zero, zero],
            [-1.5 * near**2 * swept, zero + 1, -s - sin, c + cos, zero, zero],
            [zero, zero, zero, zero, cos, sin],
        ]
    )
    slopes = np.array(
        [
            [-1.5 * e * (ds * swept + sin / near), zero, dc, ds, zero, zero],
            [3 * e * s * swept - 1.5, zero, e - 2 * c, -2 * s, zero, zero],
            [zero, zero, zero, zero, -sin, cos],
        ]
    )
    states = np.concatenate([scaled / near, rate * (near * slopes + e * sin * scaled)])
    return np.moveaxis(states, (0, 1), (-2, -1))


def _true_anomaly(orbit: Orbit, angles: Floats) -> tuple[Floats, ...]:
    """Its sine and cosine."""
    e = orbit.eccentricity
    first = eccentric_from_true(math.radians(orbit.true_anomaly_deg), e)
    mean = (first - e * math.sin(first) + angles) % math.tau
    # From apogee, Newton's method converges at every eccentricity.
    anomaly = np.full_like(mean, math.pi)
    for _ in range(_NEWTON_STEPS):
        step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        anomaly -= step
        if np.abs(step).max() < 1e-12:
            break
    radius = 1 - e * np.cos(anomaly)
    return math.sqrt(1 - e * e) * np.sin(anomaly) / radius, (np.cos(anomaly) - e) / radius
