"""Times that are evenly spaced by how fast gravity acts: close at perigee, and far apart at apogee."""

import math

import numpy as np

from .._arrays import Floats
from ._chief import Model, Orbit
from ._constants import EARTH_RADIUS_KM, J2

_ANOMALIES = np.linspace(0, math.tau, 4097)


def paced_times(
    orbit: Orbit, model: Model, start_s: float, end_s: float, per_orbit: float, least: int = 1
) -> Floats:
    """The edges of at least `least` steps, each `1 / per_orbit` of a circular orbit at the chief's radius."""
    e, half_true = orbit.eccentricity, math.radians(orbit.true_anomaly_deg) / 2
    first = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half_true), math.sqrt(1 + e) * math.cos(half_true))
    rate = orbit.mean_motion_rad_s * (_speeding(orbit) if model == "j2" else 1)
    mean, weights = _ANOMALIES - e * np.sin(_ANOMALIES), (1 - e * np.cos(_ANOMALIES)) ** -0.5
    paced = np.r_[0, np.cumsum((weights[:-1] + weights[1:]) / 2 * np.diff(_ANOMALIES))]

    ends = first - e * math.sin(first) + rate * np.array([start_s, end_s])
    low, high = _by_turns(ends, mean, paced)
    steps = max(math.ceil((high - low) / math.tau * per_orbit - 1e-6), least)
    inner = _by_turns(np.linspace(low, high, steps + 1)[1:-1], paced, mean)
    return np.r_[start_s, start_s + (inner - ends[0]) / rate, end_s]


def _by_turns(values: Floats, source: Floats, target: Floats) -> Floats:
    turns, rest = np.divmod(values, source[-1])
    return turns * target[-1] + np.interp(rest, source, target)


def _speeding(orbit: Orbit) -> float:
    """By what factor J2 hastens the passes of perigee. That follows from its share of the energy."""
    e, true = orbit.eccentricity, math.radians(orbit.true_anomaly_deg)
    radius = (1 - e * e) / (1 + e * math.cos(true))
    tilt, from_node = math.radians(orbit.inclination_deg or 0), true + math.radians(orbit.arg_perigee_deg)
    height = math.sin(tilt) * math.sin(from_node)
    size = EARTH_RADIUS_KM * (1 - e) / orbit.perigee_radius_km
    return max(1 - J2 * size**2 * (3 * height**2 - 1) / radius**3, 0.1) ** 1.5
