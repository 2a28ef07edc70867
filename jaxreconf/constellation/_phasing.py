"""What a move costs (Chen et al. 2014, Eqs. 7 to 12), without cancellation, in NumPy or in JAX."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..orbits import EARTH_RADIUS_KM
from ._scenario import Scenario, orbits_of

Values = Any
"""A NumPy or JAX array, with the satellites on its last axis."""


class Price(NamedTuple):
    """Each satellite's move. A phase of 0 is no move, which costs nothing.

    Attributes:
        dip: how far the phasing orbit goes below the perigee limit, in Earth radii.
        ready_s, node_shift: from when the satellite observes, and how far its node is then from the old one.
    """

    dv_m_s: Values
    time_s: Values
    dip: Values
    ready_s: Values
    node_shift: Values


class Tariff(NamedTuple):
    """What pricing needs of each satellite. `flown` is 1 under flown timing, and 0 under instant."""

    axis_km: Values
    eccentricity: Values
    mean_motion: Values
    node_rate: Values
    first_burn_s: Values
    floor_km: Values
    flown: Values

    def price(self, phase_deg: Values, revolutions: Values) -> Price:
        xp = phase_deg.__array_namespace__()
        axis, e, motion, node_rate, first_burn, floor, flown = (
            xp.broadcast_to(v, phase_deg.shape) for v in self
        )
        moves = phase_deg != 0
        # Any move but none keeps the gradient of a square root finite.
        share = xp.where(moves, phase_deg, 1) / (360 * revolutions)
        gain = -xp.expm1(-2 / 3 * xp.log1p(-share))  # of the speed squared, and so 1 - a / a_phase
        perigee_km = axis / (1 - gain) * (1 - xp.sqrt(e**2 + gain**2 * (1 - e**2)))
        time_s = math.tau * revolutions * (1 - share) / motion
        price = Price(
            dv_m_s=2e3 * axis * motion * xp.abs(gain) / (1 + xp.sqrt(1 + gain)),
            time_s=time_s,
            dip=(floor - perigee_km) / EARTH_RADIUS_KM,
            ready_s=flown * (first_burn + time_s),
            node_shift=flown * node_rate * time_s * xp.expm1(1.5 * xp.log1p(-gain) - 2 * xp.log1p(gain)),
        )
        return Price(*(xp.where(moves, figure, 0) for figure in price))


def tariff_of(scenario: Scenario) -> Tariff:
    rules = scenario.phasing
    floor_km, flown = EARTH_RADIUS_KM + rules.min_perigee_altitude_km, rules.timing == "flown"
    rows = [
        Tariff(
            axis_km=orbit.semi_major_axis_km,
            eccentricity=orbit.eccentricity,
            mean_motion=orbit.mean_motion_rad_s,
            node_rate=orbit.node_rate_rad_s,
            first_burn_s=orbit.first_burn_s,
            floor_km=floor_km,
            flown=flown,
        )
        for orbit in orbits_of(scenario)
    ]
    return Tariff(*np.array(rows).T)
