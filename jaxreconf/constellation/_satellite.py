"""A satellite's mean elements, and the secular rates at which J2 moves them."""

import math
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from .._schema import Bounded, Name, NonNegative, Positive, Table
from ..orbits import EARTH_RADIUS_KM, HILL_SPHERE_KM, J2, MU_KM3_S2, SGP4
from ..orbits import ElementSet as ElementSet

# Up to this eccentricity, a circular orbit's burns are right to 1% wherever they are made.
_NEARLY_CIRCULAR = 0.01


class Satellite(Table):
    """Mean elements at the scenario's start. The semi-major axis is measured from Earth's centre."""

    name: Name
    semi_major_axis_km: Positive
    eccentricity: Annotated[NonNegative, Field(lt=1)] = 0.0
    inclination_deg: Annotated[NonNegative, Field(le=180)]
    raan_deg: Bounded = 0.0
    arg_perigee_deg: Bounded = 0.0
    mean_anomaly_deg: Bounded = 0.0

    @model_validator(mode="after")
    def _orbits_earth(self) -> Self:
        if self.semi_major_axis_km > HILL_SPHERE_KM:
            raise ValueError(
                f"semi_major_axis_km = {self.semi_major_axis_km:g} is no Earth orbit; the unit is km"
            )
        if (depth := EARTH_RADIUS_KM - self.perigee_km) >= 0:
            raise ValueError(
                f"the perigee is {depth:,.0f} km below Earth's surface; "
                "semi_major_axis_km is measured from Earth's centre"
            )
        return self

    @property
    def perigee_km(self) -> float:
        """From Earth's centre."""
        return self.semi_major_axis_km * (1 - self.eccentricity)

    @property
    def apogee_km(self) -> float:
        return self.semi_major_axis_km * (1 + self.eccentricity)

    @property
    def inclination_rad(self) -> float:
        return math.radians(self.inclination_deg)

    @property
    def mean_motion_rad_s(self) -> float:
        """Kepler's, without J2."""
        return math.sqrt(MU_KM3_S2 / self.semi_major_axis_km**3)

    @property
    def node_rate_rad_s(self) -> float:
        return -self._j2_rate * math.cos(self.inclination_rad)

    @property
    def perigee_rate_rad_s(self) -> float:
        return self._j2_rate * (2 - 2.5 * math.sin(self.inclination_rad) ** 2)

    @property
    def anomaly_rate_rad_s(self) -> float:
        tilt = 1 - 1.5 * math.sin(self.inclination_rad) ** 2
        return self.mean_motion_rad_s + self._j2_rate * math.sqrt(1 - self.eccentricity**2) * tilt

    def orbital_rate_rad_s(self, radius_km: float) -> float:
        """How fast the satellite goes round from its node, when it is this far from Earth's centre."""
        stretch = (self.semi_major_axis_km / radius_km) ** 2 * math.sqrt(1 - self.eccentricity**2)
        return self.anomaly_rate_rad_s * stretch + self.perigee_rate_rad_s

    @property
    def first_burn_s(self) -> float:
        """An eccentric orbit waits until its radius is the semi-major axis: its speed is circular there."""
        if self.eccentricity <= _NEARLY_CIRCULAR:
            return 0.0
        there, now = math.pi / 2 - self.eccentricity, math.radians(self.mean_anomaly_deg)
        return min((side * there - now) % math.tau for side in (-1, 1)) / self.anomaly_rate_rad_s

    @property
    def _j2_rate(self) -> float:
        semi_latus_km = self.semi_major_axis_km * (1 - self.eccentricity**2)
        return 1.5 * J2 * self.mean_motion_rad_s * (EARTH_RADIUS_KM / semi_latus_km) ** 2


def _either(values: Any) -> Any:
    """Choose here, or a fault would be told once for each form."""
    if isinstance(values, Satellite | ElementSet):
        return values
    if not isinstance(values, Mapping):
        raise ValueError("must be a table")
    if "file" in values:
        raise ValueError("a file goes in a table named [satellites]")
    return (ElementSet if "mean_motion_rev_day" in values else Satellite)(**values)


Listed = Annotated[Satellite | ElementSet, BeforeValidator(_either)]


def orbit_of(satellite: Listed, start: datetime) -> Satellite:
    """Mean elements at the start, by which moves are priced."""
    return satellite if isinstance(satellite, Satellite) else _mean_orbit(satellite, start)


@lru_cache(maxsize=2048)
def _mean_orbit(elements: ElementSet, start: datetime) -> Satellite:
    axis_km, e, tilt, *angles = (float(one[0]) for one in SGP4(elements, start).mean_elements(0))
    node, perigee, anomaly = (math.degrees(angle) % 360 for angle in angles)
    # Unchecked: SGP4 lets a perigee sink until the satellite is there, and an inclination pass through 0.
    return Satellite.model_construct(
        name=elements.name,
        semi_major_axis_km=axis_km,
        eccentricity=e,
        inclination_deg=abs(math.degrees(tilt)),
        raan_deg=node,
        arg_perigee_deg=perigee,
        mean_anomaly_deg=anomaly,
    )
