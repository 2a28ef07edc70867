"""The targets as points on Earth: where they are, when they are lit, and from how far they can be seen."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from ..orbits import EARTH_RADIUS_KM, EARTH_RATE_RAD_S, WGS84_FLATTENING, sun_direction
from ._intervals import Intervals, positive_intervals
from ._scenario import Scenario, Sensor

SUN_RATE_RAD_S = 1.01 * EARTH_RATE_RAD_S


class Sites(NamedTuple):
    """In Earth-fixed axes, with the targets on the last axis.

    Attributes:
        latitude: geocentric.
        up, lean: the normal to the surface, and its angle from the radius.
        vertical_km: how far down that normal Earth's axis lies.
    """

    position_km: Floats
    radius_km: Floats
    latitude: Floats
    longitude: Floats
    up: Floats
    lean: Floats
    vertical_km: Floats

    @property
    def everyone(self) -> Indices:
        return np.arange(len(self.longitude))

    def reach(self, sensor: Sensor, orbit_km: float | Floats, target: int | Indices) -> Floats:
        """A target is never seen from farther than this angle at Earth's centre. On a sphere it is exact."""
        ratio, cone = orbit_km / self.radius_km[target], math.radians(sensor.half_angle_deg)
        mask = math.radians(sensor.min_elevation_deg) - self.lean[target]
        sine = ratio * math.sin(cone)
        in_cone = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)) - cone, np.pi)
        return np.minimum(in_cone, np.arccos(np.cos(mask) / ratio) - mask)


def sites_of(scenario: Scenario) -> Sites:
    latitude, longitude = np.radians([(one.latitude_deg, one.longitude_deg) for one in scenario.target]).T
    squash = (1 - WGS84_FLATTENING) ** 2 if scenario.earth == "wgs84" else 1.0
    up = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    to_axis_km = EARTH_RADIUS_KM / np.sqrt(1 - (1 - squash) * up[2] ** 2)
    position = up * to_axis_km * np.array([[1], [1], [squash]])
    central = np.arctan2(position[2], np.hypot(*position[:2]))
    return Sites(
        position_km=position,
        radius_km=np.sqrt(dot(position, position)),
        latitude=central,
        longitude=longitude,
        up=up,
        lean=np.abs(latitude - central),
        vertical_km=to_axis_km,
    )


def sunshine(scenario: Scenario, sites: Sites, t_s: Floats, target: Indices) -> Floats:
    """The sine of the Sun's elevation, which changes no faster than `SUN_RATE_RAD_S`."""
    return dot(sun_direction(scenario.start, t_s), sites.up[:, target])


def open_hours(scenario: Scenario, sites: Sites) -> Intervals:
    """When each target may be observed: all of the span, or its days."""
    everyone = sites.everyone
    if not scenario.sensor.daylight_only:
        return Intervals(everyone, np.zeros(len(everyone)), np.full(len(everyone), scenario.duration_s))
    return positive_intervals(
        lambda t_s, target: sunshine(scenario, sites, t_s, target),
        SUN_RATE_RAD_S,
        everyone,
        0,
        scenario.duration_s,
    )


def dot(first: Floats, second: Floats) -> Floats:
    """Over the first axis."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
