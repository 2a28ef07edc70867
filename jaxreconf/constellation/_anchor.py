"""The search's model of an element set: an ellipse that is pinned to SGP4 all along its path.

SGP4's short-period motion depends on where the satellite is in its orbit, and not on when. So the ellipse
that fits at one place for the unmoved satellite fits there for every phase.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..orbits import MU_KM3_S2, SGP4, ElementSet, plane_of
from ._satellite import Listed, orbit_of
from ._scenario import Scenario

# Between two samples of the mean anomaly, drag moves a satellite by metres.
_SAMPLE_S = 3 * 3600
# Beyond this, it matters that the Sun and the Moon move the time of perigee by minutes.
_ECCENTRIC = 0.3


class Track(NamedTuple):
    """When an unmoved satellite reaches some eccentric anomalies, and the ellipse that it is on there."""

    t_s: Floats
    perigee: Floats
    node: Floats
    tilt: Floats
    axis_km: Floats


def lead_of(satellite: Listed, scenario: Scenario) -> tuple[Floats, Floats]:
    """Times, and how far the mean anomaly is then ahead of one that keeps its first rate."""
    times = np.linspace(0, scenario.duration_s, math.ceil(scenario.duration_s / _SAMPLE_S) + 1)
    if not isinstance(satellite, ElementSet):
        return times, 0 * times
    flight, orbit = SGP4(satellite, scenario.start), orbit_of(satellite, scenario.start)
    if orbit.eccentricity < _ECCENTRIC:
        anomaly = flight.mean_elements(times).anomaly
    else:
        anomaly = _osculating_anomaly(*flight.states_km(times))
    steady = math.radians(orbit.mean_anomaly_deg) + orbit.anomaly_rate_rad_s * times
    return times, np.unwrap(np.angle(np.exp(1j * (anomaly - steady))))


def pinned(elements: ElementSet, scenario: Scenario, steady_s: Floats, anomaly: Floats) -> Track:
    """`steady_s` is when a mean anomaly that kept its first rate would get there."""
    orbit, (times, lead) = orbit_of(elements, scenario.start), lead_of(elements, scenario)
    e, early_s = orbit.eccentricity, lead / orbit.anomaly_rate_rad_s
    t_s = steady_s - np.interp(steady_s, times + early_s, early_s)
    position, velocity = SGP4(elements, scenario.start).states_km(t_s)
    # The model turns the plane by itself.
    tilt, node, angle = plane_of(position, velocity - np.cross([0, 0, orbit.node_rate_rad_s], position))
    axis_km = np.linalg.norm(position, axis=-1) / (1 - e * np.cos(anomaly))
    return Track(t_s, angle - true_anomaly(anomaly, e), node, tilt, axis_km)


def true_anomaly(eccentric: Floats, e: float) -> Floats:
    return np.arctan2(math.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)


def _osculating_anomaly(position: Floats, velocity: Floats) -> Floats:
    radius = np.linalg.norm(position, axis=-1)
    axis = 1 / (2 / radius - (velocity**2).sum(axis=-1) / MU_KM3_S2)
    e_sin = (position * velocity).sum(axis=-1) / np.sqrt(MU_KM3_S2 * axis)
    return np.arctan2(e_sin, 1 - radius / axis) - e_sin
