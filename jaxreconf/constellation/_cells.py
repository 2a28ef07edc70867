"""A satellite's path in short steps, and those from which a target may be seen at some phase.

Against its eccentric anomaly, a satellite's path is all but fixed in space. A move changes only when it
gets there, and so how far Earth has turned: 13 degrees either way in a low orbit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..orbits._time import EARTH_RATE_RAD_S, earth_angle
from ._intervals import Floats, Indices
from ._satellite import Satellite
from ._scenario import Scenario, Sensor
from ._sites import Sites

SECTORS = 16
# Cells go on this far beyond any time that counts, so that no window hangs on where they stop.
SPARE_CELLS = 4
_CELL = math.radians(2)


class Track(NamedTuple):
    """Where an unmoved satellite is at some eccentric anomalies. `node` is from the Greenwich meridian."""

    t_s: Floats
    perigee: Floats
    node: Floats


def track_of(scenario: Scenario, satellite: Satellite, anomaly: Floats) -> Track:
    mean = anomaly - satellite.eccentricity * np.sin(anomaly)
    t_s = (mean - math.radians(satellite.mean_anomaly_deg % 360)) / satellite.anomaly_rate_rad_s
    node = math.radians(satellite.raan_deg) - earth_angle(scenario.start)
    return Track(
        t_s,
        math.radians(satellite.arg_perigee_deg) + satellite.perigee_rate_rad_s * t_s,
        node + (satellite.node_rate_rad_s - EARTH_RATE_RAD_S) * t_s,
    )


class Cells(NamedTuple):
    """A satellite's path in short steps of anomaly, each given by its middle.

    Attributes:
        blur: how far from the middle the satellite may be in space, as an angle.
        turned, leeway: how far east a phase in each sector takes the ground track, give or take.
    """

    first: float
    width: float
    border_s: Floats
    latitude: Floats
    longitude: Floats
    highest_km: Floats
    blur: float
    turned: Floats
    leeway: float

    def near(self, sensor: Sensor, sites: Sites, target: int) -> tuple[Indices, NDArray[np.bool_]]:
        """The cells from which a target may be seen, and for each the sectors in which it may."""
        latitude = sites.latitude[target]
        widest = sites.reach(sensor, self.highest_km.max(), target) + self.blur
        cells = np.flatnonzero(np.abs(self.latitude - latitude) <= widest)
        reach, own = sites.reach(sensor, self.highest_km[cells], target) + self.blur, self.latitude[cells]
        cosine = (np.cos(reach) - np.sin(own) * np.sin(latitude)) / (np.cos(own) * np.cos(latitude))
        allowed = np.where(cosine <= 1, np.arccos(np.clip(cosine, -1, 1)) + self.leeway, -1)
        east = self.longitude[cells] - sites.longitude[target]
        some = _unsigned(east) <= allowed + self.turned.max()
        serves = _unsigned(east[some, None] + self.turned) <= allowed[some, None]
        return cells[some][serves.any(axis=1)], serves[serves.any(axis=1)]


def cells_of(scenario: Scenario, satellite: Satellite, node_shift: float) -> Cells:
    e, rate, tilt = satellite.eccentricity, satellite.anomaly_rate_rad_s, satellite.inclination_rad
    spin = (EARTH_RATE_RAD_S - satellite.node_rate_rad_s) / rate
    # The most that the satellite's direction, and Earth, turn for a radian of anomaly.
    sweep, turn = math.sqrt((1 + e) / (1 - e)), spin * (1 + e)
    width = _CELL / max(sweep, turn)
    beyond = math.pi + e + SPARE_CELLS * width
    first = math.radians(satellite.mean_anomaly_deg % 360) - beyond
    borders = first + width * np.arange(math.ceil((rate * scenario.duration_s + 2 * beyond) / width) + 1)
    anomaly = borders[:-1] + width / 2
    track = track_of(scenario, satellite, anomaly)
    angle = track.perigee + np.arctan2(math.sqrt(1 - e**2) * np.sin(anomaly), np.cos(anomaly) - e)
    return Cells(
        first,
        width,
        border_s=track_of(scenario, satellite, borders).t_s,
        latitude=np.arcsin(np.sin(angle) * math.sin(tilt)),
        longitude=track.node + np.arctan2(np.sin(angle) * math.cos(tilt), np.cos(angle)),
        highest_km=satellite.semi_major_axis_km * (1 - e * np.cos(anomaly) + e * width / 2),
        blur=sweep * width / 2 + abs(satellite.perigee_rate_rad_s) / rate * (math.pi + width),
        turned=spin * math.pi * np.arange(1 - SECTORS, SECTORS, 2) / SECTORS,
        leeway=spin * math.pi / SECTORS + node_shift + turn * width / 2,
    )


def _unsigned(angle: Floats) -> Floats:
    return np.abs(angle - math.tau * np.rint(angle / math.tau))
