"""What a move costs (Chen et al. 2014, Eqs. 7 to 12), without cancellation, in NumPy or in JAX."""

import math
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..orbits import EARTH_RADIUS_KM
from ..verify import mean_orbits
from ._scenario import Scenario

Values = Any
"""A NumPy or JAX array, with the satellites on its last axis."""


class MoveCost(NamedTuple):
    """What each satellite's move costs. A phase of 0 is no move, which costs nothing.

    Attributes:
        perigee_deficit: how far the phasing orbit goes below the perigee limit, in Earth radii.
        ready_s, node_shift: from when the satellite observes, and how far its node is then from the old one.
    """

    dv_m_s: Values
    time_s: Values
    perigee_deficit: Values
    ready_s: Values
    node_shift: Values

    @property
    def totals(self) -> tuple[Values, Values]:
        return self.dv_m_s.sum(axis=-1), self.time_s.sum(axis=-1)


class PhasingModel(NamedTuple):
    """Each satellite's orbit and limit. `flown` is 1 under flown timing, and 0 under instant."""

    axis_km: Values
    eccentricity: Values
    mean_motion: Values
    node_rate: Values
    first_burn_s: Values
    floor_km: Values
    flown: Values

    def cost(self, phase_deg: Values, revolutions: Values) -> MoveCost:
        xp = phase_deg.__array_namespace__()
        columns = (xp.broadcast_to(column, phase_deg.shape) for column in self)
        axis, e, motion, node_rate, first_burn, floor, flown = columns
        moving = phase_deg != 0
        # Any move but none keeps the gradient of a square root finite.
        share = xp.where(moving, phase_deg, 1) / (360 * revolutions)
        gain = -xp.expm1(-2 / 3 * xp.log1p(-share))  # of the speed squared, and so 1 - a / a_phase
        perigee_km = axis / (1 - gain) * (1 - xp.sqrt(e**2 + gain**2 * (1 - e**2)))
        time_s = math.tau * revolutions * (1 - share) / motion
        cost = MoveCost(
            dv_m_s=2e3 * axis * motion * xp.abs(gain) / (1 + xp.sqrt(1 + gain)),
            time_s=time_s,
            perigee_deficit=(floor - perigee_km) / EARTH_RADIUS_KM,
            ready_s=flown * (first_burn + time_s),
            node_shift=flown * node_rate * time_s * xp.expm1(1.5 * xp.log1p(-gain) - 2 * xp.log1p(gain)),
        )
        return MoveCost(*(xp.where(moving, figure, 0) for figure in cost))


def phasing_model_of(scenario: Scenario) -> PhasingModel:
    rules = scenario.phasing
    floor_km, flown = EARTH_RADIUS_KM + rules.min_perigee_altitude_km, rules.timing == "flown"
    fields = "semi_major_axis_km", "eccentricity", "mean_motion_rad_s", "node_rate_rad_s", "first_burn_s"
    rows = [(*attrgetter(*fields)(orbit), floor_km, flown) for orbit in mean_orbits(scenario)]
    return PhasingModel(*np.array(rows).T)
