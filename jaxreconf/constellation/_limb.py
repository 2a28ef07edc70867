"""Where an orbit rises so high that the elevation mask takes over from the cone.

A cone that is about to leave Earth's limb widens on the ground without bound. A target can come back into
view there for a few seconds, so the margin turns several times in quick succession.
"""

import math

import numpy as np

from .._arrays import Floats
from ._cells import SPARE_CELLS, Cells
from ._satellite import Satellite
from ._scenario import Sensor

# The arc that holds the hand-over lasts under a second, and each one beside it is this much longer.
_NEAREST_S, _GROWTH = 0.4, 2


def handover_cuts(sensor: Sensor, satellite: Satellite, cells: Cells, site_km: float) -> Floats:
    """Eccentric anomalies, in order, that close in on each hand-over. Most orbits have none."""
    cone, mask = math.radians(sensor.half_angle_deg), math.radians(sensor.min_elevation_deg)
    radius_km = site_km * math.cos(mask) / math.sin(cone)
    if not satellite.perigee_km < radius_km < satellite.apogee_km:
        return np.zeros(0)
    radius = radius_km / satellite.semi_major_axis_km
    anomaly = math.acos(np.clip((1 - radius) / satellite.eccentricity, -1, 1))
    nearest = _NEAREST_S * satellite.anomaly_rate_rad_s / radius
    offsets = nearest * _GROWTH ** np.arange(math.log(SPARE_CELLS * cells.width / nearest, _GROWTH))
    rising = anomaly + np.r_[-offsets, offsets]
    last = cells.first + cells.width * len(cells.border_s)
    perigees = math.tau * np.arange(cells.first // math.tau, last / math.tau + 1)
    return np.unique(perigees[:, None] + np.r_[-rising, rising])
