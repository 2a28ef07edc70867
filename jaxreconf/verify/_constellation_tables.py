"""A constellation's satellites, sensor, targets and limits, as validated input."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .._schema import AnyCase, Bounded, Name, NonNegative, Number, Positive, Table, Whole, numbers
from ..orbits import EARTH_RADIUS_KM, HILL_SPHERE_KM, J2, MU_KM3_S2, SGP4, ElementSet

# Up to this eccentricity, a circular orbit's burns are right to 1% wherever they are made.
_NEARLY_CIRCULAR = 0.01

_Revolutions = Annotated[Whole, Field(ge=1, le=10_000)]


class Satellite(Table):
    """A satellite that drifts at the secular rates of J2, by its mean elements at the scenario's start.

    Args:
        semi_major_axis_km: from Earth's centre.
        inclination_deg, raan_deg, arg_perigee_deg, mean_anomaly_deg: the other classical elements.
    """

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
        """The least distance from Earth's centre."""
        return self.semi_major_axis_km * (1 - self.eccentricity)

    @property
    def apogee_km(self) -> float:
        """The greatest distance from Earth's centre."""
        return self.semi_major_axis_km * (1 + self.eccentricity)

    @property
    def inclination_rad(self) -> float:
        """The inclination, in radians."""
        return math.radians(self.inclination_deg)

    @property
    def mean_motion_rad_s(self) -> float:
        """Kepler's, without J2."""
        return math.sqrt(MU_KM3_S2 / self.semi_major_axis_km**3)

    @property
    def node_rate_rad_s(self) -> float:
        """The secular rate of the ascending node under J2."""
        return -self._j2_rate * math.cos(self.inclination_rad)

    @property
    def perigee_rate_rad_s(self) -> float:
        """The secular rate of the argument of perigee under J2."""
        return self._j2_rate * (2 - 2.5 * math.sin(self.inclination_rad) ** 2)

    @property
    def anomaly_rate_rad_s(self) -> float:
        """The secular rate of the mean anomaly under J2."""
        factor = 1 - 1.5 * math.sin(self.inclination_rad) ** 2
        return self.mean_motion_rad_s + self._j2_rate * math.sqrt(1 - self.eccentricity**2) * factor

    def orbital_rate_rad_s(self, radius_km: float) -> float:
        """The rate of the argument of latitude, at this distance from Earth's centre."""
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


AnySatellite = Annotated[Satellite | ElementSet, BeforeValidator(_either)]


def mean_orbit(satellite: AnySatellite, start: datetime) -> Satellite:
    """Mean elements at the start, by which moves are costed."""
    return satellite if isinstance(satellite, Satellite) else _sgp4_mean_orbit(satellite, start)


@lru_cache(maxsize=2048)
def _sgp4_mean_orbit(elements: ElementSet, start: datetime) -> Satellite:
    axis_km, e, inclination, *angles = (float(one[0]) for one in SGP4(elements, start).mean_elements(0))
    node, perigee, anomaly = (math.degrees(angle) % 360 for angle in angles)
    # Unchecked: SGP4 lets a perigee sink until the satellite is there, and an inclination pass through 0.
    return Satellite.model_construct(
        name=elements.name,
        semi_major_axis_km=axis_km,
        eccentricity=e,
        inclination_deg=abs(math.degrees(inclination)),
        raan_deg=node,
        arg_perigee_deg=perigee,
        mean_anomaly_deg=anomaly,
    )


class Sensor(Table):
    """A target is seen while it is within the cone, with the satellite above its mask, and if asked, by day.

    The cone's axis points to Earth's centre. By default it takes in all of Earth.

    Args:
        half_angle_deg: from the cone's axis to its edge.
        min_elevation_deg: the mask, above the target's horizon.
        daylight_only: the Sun's centre must be above that horizon too.
    """

    half_angle_deg: Annotated[Positive, Field(le=90)] = 90.0
    min_elevation_deg: Annotated[NonNegative, Field(lt=90)] = 0.0
    daylight_only: bool = False


class Phasing(Table):
    """Which phasing manoeuvres, or moves, are allowed.

    Args:
        revolutions: the fewest and the most that a move may spend in its phasing orbit.
        min_perigee_altitude_km: of a phasing orbit.
        timing: under `"flown"`, a satellite observes nothing while it moves. Under `"instant"`, it observes
            as if already at its new phase.
        max_total_dv_m_s, max_maneuver_time_s: limits on the sums over all satellites.
    """

    revolutions: Annotated[tuple[_Revolutions, ...], numbers("low", "high")] = (4, 12)
    min_perigee_altitude_km: NonNegative = 200.0
    timing: Annotated[Literal["flown", "instant"], AnyCase] = "flown"
    max_total_dv_m_s: NonNegative | None = None
    max_maneuver_time_s: NonNegative | None = None

    @property
    def limits(self) -> tuple[float, ...]:
        """On delta-v and on time. Infinite where none is given."""
        limits = self.max_total_dv_m_s, self.max_maneuver_time_s
        return tuple(math.inf if most is None else most for most in limits)

    @field_validator("revolutions")
    @classmethod
    def _rising(cls, revolutions: tuple[int, ...]) -> tuple[int, ...]:
        if revolutions[0] > revolutions[1]:
            raise ValueError(f"must be [low, high], not {list(revolutions)}")
        return revolutions


class Target(Table):
    """A point on Earth's surface to observe.

    Args:
        latitude_deg, longitude_deg: geodetic, and east of Greenwich.
        priority: 1 is the highest. Only CSTS uses it.
        min_duration_s: shorter windows do not count.
        height_m: above the ellipsoid or the sphere.
        min_elevation_deg: its own mask, which holds as well as the sensor's.
    """

    name: Name
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)]
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)]
    priority: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1
    min_duration_s: Annotated[Number, Field(ge=1e-3, le=1e9)] = 1.0
    height_m: Annotated[Number, Field(ge=-12_000, le=60_000)] = 0.0
    min_elevation_deg: Annotated[NonNegative, Field(lt=90)] = 0.0


class Constellation(Protocol):
    """What verification reads of a constellation's scenario."""

    @property
    def start(self) -> datetime: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def metric(self) -> str: ...
    @property
    def earth(self) -> str: ...
    @property
    def miss_penalty(self) -> float: ...
    @property
    def sensor(self) -> Sensor: ...
    @property
    def phasing(self) -> Phasing: ...
    @property
    def satellite(self) -> Sequence[AnySatellite]: ...
    @property
    def target(self) -> Sequence[Target]: ...


def mean_orbits(scenario: Constellation) -> list[Satellite]:
    """Each satellite's mean elements at the start."""
    return [mean_orbit(one, scenario.start) for one in scenario.satellite]
