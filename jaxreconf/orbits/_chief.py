"""The `[orbit]` table: the chief, on whose axes all relative states are given."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .._schema import AnyCase, Name, NonNegative, Number, Table, exactly_one, without
from ._constants import EARTH_RADIUS_KM, HILL_SPHERE_KM, J2, MU_KM3_S2
from ._frames import Epoch

# Beyond this share of the orbit's radius, the neglected curvature is itself 1% of the motion.
_LINEAR_RANGE = 0.01

Model = Annotated[Literal["cw", "eccentric", "j2"], AnyCase]
Frame = Annotated[
    Literal["EME2000", "GCRF", "ICRF", "MOD", "TOD", "TEME"],
    BeforeValidator(lambda name: name.strip().upper() if isinstance(name, str) else name),
]


class Orbit(Table):
    """The chief's osculating Keplerian elements at time 0.

    Args:
        semi_major_axis_km, altitude_km: give one. The altitude is the axis less Earth's equatorial radius.
        eccentricity: below 1. The `cw` model needs 0.
        inclination_deg: if it is given, a linear plan's result also says what J2 would do to it.
        raan_deg, arg_perigee_deg, true_anomaly_deg: the other angles.
        epoch: the UTC date of time 0, which CCSDS files need.
        frame: of the elements. J2 acts about its z axis, which in `TEME` and `TOD` is the epoch's true pole.
        name, object_id: label those files.

    Raises:
        InputError: naming each key at fault, and the cause.

    Example:
        >>> orbit = Orbit(altitude_km=500)
        >>> round(orbit.semi_major_axis_m), round(orbit.period_s)
        (6878137, 5677)
    """

    semi_major_axis_km: Number | None = None
    altitude_km: Number | None = None
    eccentricity: Annotated[NonNegative, Field(lt=1)] = 0.0
    inclination_deg: Annotated[NonNegative, Field(le=180)] | None = None
    raan_deg: Number = 0.0
    arg_perigee_deg: Number = 0.0
    true_anomaly_deg: Number = 0.0
    epoch: Epoch | None = None
    frame: Frame = "EME2000"
    name: Name | None = None
    object_id: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _written_out(cls, values: Any) -> Any:
        return written_out(values, "orbit={'file': ...}")

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        exactly_one(self, "semi_major_axis_km", "altitude_km")
        if not 1 <= self._axis_km <= HILL_SPHERE_KM:
            key = "altitude_km" if self.semi_major_axis_km is None else "semi_major_axis_km"
            raise ValueError(f"{key} = {getattr(self, key):g} is no Earth orbit; the unit is km")
        return self

    @property
    def _axis_km(self) -> float:
        if self.altitude_km is not None:
            return EARTH_RADIUS_KM + self.altitude_km
        assert self.semi_major_axis_km is not None
        return self.semi_major_axis_km

    @property
    def semi_major_axis_m(self) -> float:
        """Whichever of `semi_major_axis_km` and `altitude_km` was given."""
        return 1e3 * self._axis_km

    @property
    def mean_motion_rad_s(self) -> float:
        return math.sqrt(MU_KM3_S2 / self._axis_km**3)

    @property
    def period_s(self) -> float:
        return math.tau / self.mean_motion_rad_s

    @property
    def perigee_radius_km(self) -> float:
        return self._axis_km * (1 - self.eccentricity)


def written_out(values: Any, instead: str) -> Any:
    """Only a whole scenario can read a file, since a state needs the chief and the model."""
    values = without(values, "file", "object")
    if isinstance(values, dict) and "file" in values:
        raise ValueError(f"a file is read by the scenario, so give it a plain table: {instead}")
    return values


def is_linear(model: Model) -> bool:
    """Whether motion is linearised about a Keplerian chief, so that a relative orbit can repeat exactly."""
    return model in {"cw", "eccentric"}


def j2_of(model: Model) -> float:
    """The oblateness of the gravity that the model flies under."""
    return J2 if model == "j2" else 0


def orbit_cautions(orbit: Orbit) -> list[str]:
    depth = EARTH_RADIUS_KM - orbit.perigee_radius_km
    return [f"the chief's perigee is {depth:.0f} km below Earth's surface"] if depth > 0 else []


def linear_cautions(
    orbit: Orbit, model: Model, farthest_m: float, who: str | None = None, told_m: float = 0
) -> list[str]:
    """Of a scenario's own distance or, with `who`, of a path that goes well past the one that was told of."""
    limit_m = 1e3 * _LINEAR_RANGE * orbit.perigee_radius_km
    if not is_linear(model) or farthest_m <= (2 * told_m if told_m > limit_m else limit_m):
        return []
    subject = f"on its way, {who} strays" if who else "a spacecraft is"
    return [f"{subject} {farthest_m / 1e3:,.0f} km from the chief, which is far for a linear model"]


def feels_j2(orbit: Orbit) -> bool:
    """Deep inside Earth, the J2 term swamps the central one and means nothing."""
    return orbit.perigee_radius_km > EARTH_RADIUS_KM / 2


def require_within(orbit: Orbit, model: Model) -> None:
    if model == "cw" and (e := orbit.eccentricity):
        raise ValueError(
            f"orbit.eccentricity is {e:g}, but the cw model needs a circular chief; "
            'use model = "eccentric" or "j2"'
        )
    if j2_of(model) and not feels_j2(orbit):
        raise ValueError(
            f"the chief's perigee is {orbit.perigee_radius_km:.0f} km from Earth's centre, "
            "too deep inside Earth for the j2 model"
        )
