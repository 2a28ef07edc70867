"""A satellite's windows, for verification: Cartesian geometry, bisected in time."""

import math
from collections.abc import Callable
from datetime import timedelta
from functools import partial

import numpy as np

from .._arrays import Floats, Indices
from ..orbits import EARTH_RATE_RAD_S, SGP4, earth_angle
from ._intervals import Intervals, positive_intervals
from ._satellite import Listed, Satellite, orbit_of
from ._scenario import Scenario, Sensor
from ._sites import SUN_RATE_RAD_S, Sites, dot, sunshine

# For what SGP4's periodic terms add to the speed of its mean orbit.
_SPARE, _PERIODIC_SPEED_KM_S = 1.1, 0.01


def windows_of(scenario: Scenario, sites: Sites, satellite: Listed, ready_s: float = 0) -> Intervals:
    """All from `ready_s` on, however short."""
    (position_km, speed), radius = _motion(scenario, satellite), sites.radius_km

    def margin(t_s: Floats, target: Indices) -> Floats:
        position = position_km(t_s)
        site, up = sites.position_km[:, target], sites.up[:, target]
        clearance = _clearance_km(scenario.sensor, position, site, radius[target], up)
        if not scenario.sensor.daylight_only:
            return clearance
        return np.minimum(clearance, sunshine(scenario, sites, t_s, target) * speed / SUN_RATE_RAD_S)

    return positive_intervals(margin, speed, sites.everyone, ready_s, scenario.duration_s)


def _motion(scenario: Scenario, satellite: Listed) -> tuple[Callable[[Floats], Floats], float]:
    """From times to Earth-fixed positions, and a bound on the speed in those axes."""
    angle = earth_angle(scenario.start)
    if isinstance(satellite, Satellite):
        return partial(_position_km, satellite, angle), _greatest_speed_km_s(satellite)
    flight = SGP4(satellite, scenario.start)

    def position_km(t_s: Floats) -> Floats:
        x, y, z = np.moveaxis(flight.states_km(t_s)[0], -1, 0)
        on_equator = (x + 1j * y) * np.exp(-1j * (angle + EARTH_RATE_RAD_S * t_s))
        return np.stack([on_equator.real, on_equator.imag, z])

    ends = (orbit_of(satellite, scenario.start + timedelta(days)) for days in (0, scenario.duration_days))
    return position_km, _PERIODIC_SPEED_KM_S + _SPARE * max(map(_greatest_speed_km_s, ends))


def _clearance_km(sensor: Sensor, position: Floats, site: Floats, site_km: Floats, up: Floats) -> Floats:
    """How far the site is inside the sensor's cone, or the satellite above the mask: whichever is less.

    As distances, neither changes faster than the satellite moves over the ground.
    """
    cone, mask = math.radians(sensor.half_angle_deg), math.radians(sensor.min_elevation_deg)
    orbit_km, line = np.sqrt(dot(position, position)), position - site
    apart = np.arccos(np.clip(dot(position, site) / (orbit_km * site_km), -1, 1))
    in_cone = orbit_km * math.sin(cone) - site_km * np.sin(np.minimum(apart + cone, np.pi / 2))
    height = dot(line, up)
    aside = np.sqrt(np.maximum(dot(line, line) - height**2, 0))
    return np.minimum(in_cone, height * math.cos(mask) - aside * math.sin(mask))


def _position_km(satellite: Satellite, greenwich: float, t_s: Floats) -> Floats:
    """In Earth-fixed axes, on a new first axis. `greenwich` is Earth's angle at the start."""
    e, tilt = satellite.eccentricity, satellite.inclination_rad
    anomaly = _eccentric_anomaly(
        math.radians(satellite.mean_anomaly_deg) + satellite.anomaly_rate_rad_s * t_s, e
    )
    perigee = math.radians(satellite.arg_perigee_deg) + satellite.perigee_rate_rad_s * t_s
    node = math.radians(satellite.raan_deg) - greenwich + (satellite.node_rate_rad_s - EARTH_RATE_RAD_S) * t_s
    in_plane = (np.cos(anomaly) - e + 1j * math.sqrt(1 - e**2) * np.sin(anomaly)) * np.exp(1j * perigee)
    on_equator = (in_plane.real + 1j * in_plane.imag * math.cos(tilt)) * np.exp(1j * node)
    return satellite.semi_major_axis_km * np.stack(
        [on_equator.real, on_equator.imag, in_plane.imag * math.sin(tilt)]
    )


def _eccentric_anomaly(mean: Floats, e: float) -> Floats:
    """Newton's method, from Danby's start."""
    mean = (mean + np.pi) % math.tau - np.pi
    anomaly, step = mean + 0.85 * e * np.sign(mean), np.ones(1)
    while np.abs(step).max(initial=0) > 1e-7:
        step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
    return anomaly


def _greatest_speed_km_s(satellite: Satellite) -> float:
    """A bound, in Earth-fixed axes, and never 0. The part across the radius is greatest at an apsis."""
    e, spin = satellite.eccentricity, satellite.node_rate_rad_s - EARTH_RATE_RAD_S
    climbing = satellite.anomaly_rate_rad_s * satellite.semi_major_axis_km * e / math.sqrt(1 - e**2)
    along, across = spin * math.cos(satellite.inclination_rad), spin * math.sin(satellite.inclination_rad)
    apsides = (satellite.perigee_km, satellite.apogee_km)
    return (
        1e-3
        + climbing
        + max(r * math.hypot(satellite.orbital_rate_rad_s(r) + along, across) for r in apsides)
    )
