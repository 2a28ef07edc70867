"""A satellite's path in short steps, and those from which a target may be seen at some phase.

Against its eccentric anomaly, a satellite's path is all but fixed in space. A move changes only when it
gets there, and so how far Earth has turned: 13 degrees either way in a low orbit.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ..orbits import EARTH_RATE_RAD_S, ElementSet, earth_angle
from ._anchor import Track, lead_of, pinned, true_anomaly
from ._satellite import Listed, orbit_of
from ._scenario import Scenario, Sensor
from ._sites import Sites

SECTORS = 16
# Cells go on this far beyond any time that counts, so that no window hangs on where they stop.
SPARE_CELLS = 4
_CELL = math.radians(2)


def track_of(scenario: Scenario, listed: Listed, anomaly: Floats) -> Track:
    """Its `node` is from the Greenwich meridian."""
    orbit = orbit_of(listed, scenario.start)
    mean = anomaly - orbit.eccentricity * np.sin(anomaly)
    t_s = (mean - math.radians(orbit.mean_anomaly_deg % 360)) / orbit.anomaly_rate_rad_s
    if isinstance(listed, ElementSet):
        track = pinned(listed, scenario, t_s, anomaly)
    else:
        perigee = math.radians(orbit.arg_perigee_deg) + orbit.perigee_rate_rad_s * t_s
        node = math.radians(orbit.raan_deg) + orbit.node_rate_rad_s * t_s
        track = Track(t_s, perigee, node, 0 * t_s + orbit.inclination_rad, 0 * t_s + orbit.semi_major_axis_km)
    return track._replace(node=track.node - earth_angle(scenario.start) - EARTH_RATE_RAD_S * track.t_s)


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

    def near(self, sensor: Sensor, sites: Sites, target: int) -> tuple[Indices, Mask]:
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


def cells_of(scenario: Scenario, listed: Listed, node_shift: float) -> Cells:
    satellite = orbit_of(listed, scenario.start)
    e, rate = satellite.eccentricity, satellite.anomaly_rate_rad_s
    spin = (EARTH_RATE_RAD_S - satellite.node_rate_rad_s) / rate
    # The most that the satellite's direction, and Earth, turn for a radian of anomaly.
    sweep, turn = math.sqrt((1 + e) / (1 - e)), spin * (1 + e)
    width = _CELL / max(sweep, turn)
    beyond = math.pi + e + SPARE_CELLS * width
    _, lead = lead_of(listed, scenario)
    first = math.radians(satellite.mean_anomaly_deg % 360) + lead[0] - beyond
    swept = rate * scenario.duration_s + lead[-1] - lead[0]
    borders = first + width * np.arange(math.ceil((swept + 2 * beyond) / width) + 1)
    anomaly = borders[:-1] + width / 2
    track = track_of(scenario, listed, anomaly)
    angle = track.perigee + true_anomaly(anomaly, e)
    return Cells(
        first,
        width,
        border_s=track_of(scenario, listed, borders).t_s,
        latitude=np.arcsin(np.sin(angle) * np.sin(track.tilt)),
        longitude=track.node + np.arctan2(np.sin(angle) * np.cos(track.tilt), np.cos(angle)),
        highest_km=track.axis_km * (1 - e * np.cos(anomaly) + e * width / 2),
        blur=sweep * width / 2 + abs(satellite.perigee_rate_rad_s) / rate * (math.pi + width),
        turned=spin * math.pi * np.arange(1 - SECTORS, SECTORS, 2) / SECTORS,
        leeway=spin * math.pi / SECTORS + node_shift + turn * width / 2,
    )


def _unsigned(angle: Floats) -> Floats:
    return np.abs(angle - math.tau * np.rint(angle / math.tau))
