"""Access windows from Cartesian geometry, by bisection in time under a bound on the margin's slope."""

import math
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Floats, Indices, Mask
from ..orbits import EARTH_RADIUS_KM, EARTH_RATE_RAD_S, SGP4, WGS84_FLATTENING, earth_angle, sun_direction
from ._constellation_tables import AnySatellite, Constellation, Satellite, Sensor, mean_orbit
from ._linear_flight import eccentric_anomaly

Margin = Callable[[Floats, Indices], Floats]
"""Of times and targets' indices, which broadcast."""

_FIRST_STEP_S, _SHORTEST_S, _EDGE_S = 600.0, 0.5, 0.01
_SAMPLES_AT_ONCE = 250_000
# A bound on how fast the sine of the Sun's elevation changes.
_SUN_RATE_RAD_S = 1.01 * EARTH_RATE_RAD_S
# For what SGP4's periodic terms add to the speed of its mean orbit.
_SPEED_FACTOR, _PERIODIC_SPEED_KM_S = 1.1, 0.01


class Intervals(NamedTuple):
    """In order of target, and then of time."""

    target: Indices
    start: Floats
    end: Floats

    @property
    def length(self) -> Floats:
        return self.end - self.start

    def where(self, chosen: Mask | Indices) -> Self:
        return type(self)(self.target[chosen], self.start[chosen], self.end[chosen])


def _bisected(margin: Margin, slope: float, targets: Indices, begin: float, end: float) -> Intervals:
    """None of half a second or more is missed, nor any such gap, if the margin is no steeper than `slope`."""
    if begin >= end or not len(targets):
        return Intervals(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    times = np.linspace(begin, end, math.ceil((end - begin) / _FIRST_STEP_S) + 1)
    groups = np.array_split(targets, math.ceil(len(targets) / max(_SAMPLES_AT_ONCE // len(times), 1)))
    found = (edges for group in groups for edges in _edges(margin, slope, group, times))
    target, time = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((time, target))
    return Intervals(target[order][::2], time[order][::2], time[order][1::2])


def _edges(margin: Margin, slope: float, targets: Indices, times: Floats) -> Iterator[tuple[Indices, Floats]]:
    values = margin(times[:, None], targets[None])
    for side in (0, -1):
        cut = targets[values[side] > 0]
        yield cut, np.full(len(cut), times[side])
    time, target = (grid.ravel() for grid in np.meshgrid(times[:-1], targets, indexing="ij"))
    left, right, step = values[:-1].ravel(), values[1:].ravel(), times[1] - times[0]
    while True:
        undecided = (left > 0) != (right > 0)
        if step > _SHORTEST_S:
            undecided |= np.abs(left + right) <= slope * step
        time, target, left, right = (column[undecided] for column in (time, target, left, right))
        if step <= _EDGE_S:
            yield target, time + step * left / (left - right)
            return
        step /= 2
        middle = margin(time + step, target)
        halves = ((time, time + step), (target, target), (left, middle), (middle, right))
        time, target, left, right = map(np.concatenate, halves)


class Sites(NamedTuple):
    """The targets in Earth-fixed axes, each on the last axis.

    Attributes:
        latitude: geocentric.
        up, deflection: the normal to the surface, and its angle from the radius.
        prime_vertical_km: how far down that normal Earth's axis lies.
        mask: the least elevation, in radians: the sensor's or the target's own, whichever is greater.
    """

    position_km: Floats
    radius_km: Floats
    latitude: Floats
    longitude: Floats
    up: Floats
    deflection: Floats
    prime_vertical_km: Floats
    mask: Floats

    @property
    def indices(self) -> Indices:
        return np.arange(len(self.longitude))

    def max_central_angle(self, sensor: Sensor, orbit_km: float | Floats, target: int | Indices) -> Floats:
        """A target is never seen from farther than this angle at Earth's centre. On a sphere it is exact."""
        ratio, cone = orbit_km / self.radius_km[target], math.radians(sensor.half_angle_deg)
        mask = self.mask[target] - self.deflection[target]
        sine = ratio * math.sin(cone)
        in_cone = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)) - cone, np.pi)
        return np.minimum(in_cone, np.arccos(np.minimum(np.cos(mask) / ratio, 1)) - mask)


def sites_of(scenario: Constellation) -> Sites:
    latitude, longitude = np.radians([(one.latitude_deg, one.longitude_deg) for one in scenario.target]).T
    polar_ratio_squared = (1 - WGS84_FLATTENING) ** 2 if scenario.earth == "wgs84" else 1.0
    up = np.stack([np.cos(longitude), np.sin(longitude)]) * np.cos(latitude)
    up = np.vstack([up, np.sin(latitude)])
    normal_km = EARTH_RADIUS_KM / np.sqrt(1 - (1 - polar_ratio_squared) * up[2] ** 2)
    height_km = np.array([one.height_m for one in scenario.target]) / 1e3
    position = up * (normal_km * np.array([[1], [1], [polar_ratio_squared]]) + height_km)
    central = np.arctan2(position[2], np.hypot(*position[:2]))
    radius_km = np.sqrt(_dot(position, position))
    mask = np.radians(
        [max(one.min_elevation_deg, scenario.sensor.min_elevation_deg) for one in scenario.target]
    )
    return Sites(
        position, radius_km, central, longitude, up, np.abs(latitude - central), normal_km + height_km, mask
    )


def observable_intervals(scenario: Constellation, sites: Sites) -> Intervals:
    """When each target may be observed: all of the span, or its days."""
    indices = sites.indices
    if not scenario.sensor.daylight_only:
        return Intervals(indices, np.zeros(len(indices)), np.full(len(indices), scenario.duration_s))
    return visible_intervals(scenario, sites, lambda *_: np.array(np.inf), _SUN_RATE_RAD_S, indices)


def visible_intervals(
    scenario: Constellation, sites: Sites, margin: Margin, slope: float, targets: Indices, begin_s: float = 0
) -> Intervals:
    """When the margin is positive and, if the sensor needs daylight, the Sun is up."""

    def lit(t_s: Floats, target: Indices) -> Floats:
        sin_elevation = _dot(sun_direction(scenario.start, t_s), sites.up[:, target])
        return np.minimum(margin(t_s, target), sin_elevation * slope / _SUN_RATE_RAD_S)

    both = lit if scenario.sensor.daylight_only else margin
    return _bisected(both, slope, targets, begin_s, scenario.duration_s)


def _dot(first: Floats, second: Floats) -> Floats:
    """Over the first axis."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def access_windows(scenario: Constellation, sites: Sites, orbit: AnySatellite, ready_s: float) -> Intervals:
    """A satellite's access windows from `ready_s` on, however short."""
    position_km, speed = _motion(scenario, orbit)

    def margin(t_s: Floats, target: Indices) -> Floats:
        return _clearance_km(scenario.sensor, position_km(t_s), sites, target)

    return visible_intervals(scenario, sites, margin, speed, sites.indices, ready_s)


def _motion(scenario: Constellation, satellite: AnySatellite) -> tuple[Callable[[Floats], Floats], float]:
    """From times to Earth-fixed positions, and a bound on the speed in those axes."""
    angle = earth_angle(scenario.start)
    if isinstance(satellite, Satellite):
        return partial(_position_km, satellite, angle), _greatest_speed_km_s(satellite)
    flight = SGP4(satellite, scenario.start)

    def position_km(t_s: Floats) -> Floats:
        x, y, z = np.moveaxis(flight.states_km(t_s)[0], -1, 0)
        on_equator = (x + 1j * y) * np.exp(-1j * (angle + EARTH_RATE_RAD_S * t_s))
        return np.stack([on_equator.real, on_equator.imag, z])

    dates = scenario.start, scenario.start + timedelta(seconds=scenario.duration_s)
    speed = max(_greatest_speed_km_s(mean_orbit(satellite, date)) for date in dates)
    return position_km, _PERIODIC_SPEED_KM_S + _SPEED_FACTOR * speed


def _clearance_km(sensor: Sensor, position: Floats, sites: Sites, target: Indices) -> Floats:
    """How far the site is inside the sensor's cone, or the satellite above the mask: whichever is less.

    As distances, neither changes faster than the satellite moves over the ground.
    """
    site, site_km, up = sites.position_km[:, target], sites.radius_km[target], sites.up[:, target]
    cone, cos_mask, sin_mask = math.radians(sensor.half_angle_deg), np.cos(sites.mask), np.sin(sites.mask)
    orbit_km, line = np.sqrt(_dot(position, position)), position - site
    central_angle = np.arccos(np.clip(_dot(position, site) / (orbit_km * site_km), -1, 1))
    in_cone = orbit_km * math.sin(cone) - site_km * np.sin(np.minimum(central_angle + cone, np.pi / 2))
    height = _dot(line, up)
    horizontal = np.sqrt(np.maximum(_dot(line, line) - height**2, 0))
    return np.minimum(in_cone, height * cos_mask[target] - horizontal * sin_mask[target])


def _position_km(satellite: Satellite, greenwich: float, t_s: Floats) -> Floats:
    """In Earth-fixed axes, on a new first axis. `greenwich` is Earth's angle at the start."""
    e, inclination = satellite.eccentricity, satellite.inclination_rad
    mean = math.radians(satellite.mean_anomaly_deg) + satellite.anomaly_rate_rad_s * t_s
    anomaly = eccentric_anomaly(mean, e)
    perigee = math.radians(satellite.arg_perigee_deg) + satellite.perigee_rate_rad_s * t_s
    node = math.radians(satellite.raan_deg) - greenwich + (satellite.node_rate_rad_s - EARTH_RATE_RAD_S) * t_s
    in_plane = (np.cos(anomaly) - e + 1j * math.sqrt(1 - e**2) * np.sin(anomaly)) * np.exp(1j * perigee)
    on_equator = (in_plane.real + 1j * in_plane.imag * math.cos(inclination)) * np.exp(1j * node)
    north = in_plane.imag * math.sin(inclination)
    return satellite.semi_major_axis_km * np.stack([on_equator.real, on_equator.imag, north])


def _greatest_speed_km_s(satellite: Satellite) -> float:
    """A bound, in Earth-fixed axes, and never 0. The part across the radius is greatest at an apsis."""
    e, node_rate = satellite.eccentricity, satellite.node_rate_rad_s - EARTH_RATE_RAD_S
    radial = satellite.anomaly_rate_rad_s * satellite.semi_major_axis_km * e / math.sqrt(1 - e**2)
    along = node_rate * math.cos(satellite.inclination_rad)
    across = node_rate * math.sin(satellite.inclination_rad)
    apsides = (satellite.perigee_km, satellite.apogee_km)
    level = max(r * math.hypot(satellite.orbital_rate_rad_s(r) + along, across) for r in apsides)
    return 1e-3 + radial + level
