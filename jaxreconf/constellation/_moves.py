"""A move as it is flown, for verification: the phasing orbit by vis-viva, and the orbit that follows it."""

import math
from datetime import datetime, timedelta
from typing import Any

from .._schema import Table
from ..orbits import EARTH_RADIUS_KM, MU_KM3_S2
from ._satellite import Listed, Satellite, orbit_of
from ._scenario import Scenario


class Burn(Table):
    """Along the velocity, or against it if negative."""

    t_s: float
    utc: datetime | None
    dv_m_s: float


class Move(Table):
    """A satellite's way to its new phase: two equal and opposite burns, `revolutions` apart."""

    satellite: str
    phase_deg: float
    revolutions: int
    dv_m_s: float
    time_s: float
    perigee_altitude_km: float
    burns: tuple[Burn, Burn]


def move_of(scenario: Scenario, satellite: Satellite, phase_deg: float, revolutions: int) -> Move:
    """Chen et al. (2014), Eqs. 7 to 12."""
    time_s = (math.tau * revolutions - math.radians(phase_deg)) / satellite.mean_motion_rad_s
    phasing, burn_km_s = _phasing_orbit(satellite, time_s / revolutions)
    first, second = (
        Burn(t_s=t_s, utc=utc_of(scenario, t_s), dv_m_s=1e3 * sign * burn_km_s)
        for t_s, sign in ((satellite.first_burn_s, 1), (satellite.first_burn_s + time_s, -1))
    )
    return Move(
        satellite=satellite.name,
        phase_deg=phase_deg,
        revolutions=revolutions,
        dv_m_s=2e3 * abs(burn_km_s),
        time_s=time_s,
        perigee_altitude_km=phasing.perigee_km - EARTH_RADIUS_KM,
        burns=(first, second),
    )


def after(scenario: Scenario, satellite: Listed, move: Move) -> tuple[Listed, float]:
    """The new orbit, as elements at the same epoch, and the time from which it observes."""
    elements = {"mean_anomaly_deg": satellite.mean_anomaly_deg + move.phase_deg}
    if scenario.phasing.timing == "instant":
        return satellite.model_copy(update=elements), 0
    orbit = orbit_of(satellite, scenario.start)
    phasing, _ = _phasing_orbit(orbit, move.time_s / move.revolutions)
    drift = (phasing.node_rate_rad_s - orbit.node_rate_rad_s) * move.time_s
    elements["raan_deg"] = satellite.raan_deg + math.degrees(drift)
    return satellite.model_copy(update=elements), move.burns[1].t_s


def utc_of(scenario: Scenario, t_s: float) -> datetime | None:
    """To the millisecond, if the calendar goes so far. Leap seconds are not counted."""
    try:
        return scenario.start + timedelta(milliseconds=round(1e3 * t_s))
    except OverflowError:
        return None


def _phasing_orbit(satellite: Satellite, period_s: float) -> tuple[Satellite, float]:
    """With the burn that enters it, made where the radius is the old semi-major axis."""
    radius = satellite.semi_major_axis_km
    axis = math.cbrt(MU_KM3_S2 * (period_s / math.tau) ** 2)
    old_speed, speed = (math.sqrt(MU_KM3_S2 * (2 / radius - 1 / a)) for a in (radius, axis))
    # Burning along the velocity keeps the flight path angle, whose sine is the eccentricity there.
    sine = satellite.eccentricity
    eccentricity = math.hypot(sine, (1 - radius / axis) * math.sqrt(1 - sine**2))
    elements: dict[str, Any] = dict(satellite) | {"semi_major_axis_km": axis, "eccentricity": eccentricity}
    # Unchecked, since an orbit that hits Earth must still be reported.
    return Satellite.model_construct(**elements), speed - old_speed
