"""The tables that describe real spacecraft, and the limits on their paths, for formations and swarms."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from .._arrays import Floats
from .._schema import AnyCase, Bounded, Distance, NonNegative, Number, Table, number_or, numbers, omitted
from ..orbits import Atmosphere, Orbit

STANDARD_GRAVITY = 9.80665
DRAG_COEFFICIENT = 2.2
# In an orbit. Planners cannot follow a keep-out that turns more often.
_MOST_TURNS = 4
ELEMENTS = ("da", "dlambda", "dex", "dey", "dix", "diy")


def _axes(letters: Any) -> Any:
    given = letters.strip().lower() if isinstance(letters, str) else ""
    if not given or not set(given) <= set("rtn"):
        raise ValueError(f'must be one or more of the letters "rtn", not {letters!r:.40}')
    return "".join(axis for axis in "rtn" if axis in given)


def _in_order(pair: Any) -> Any:
    if isinstance(pair, tuple) and pair[0] > pair[1]:
        raise ValueError(f"must give the lesser first, not [{pair[0]:.9g}, {pair[1]:.9g}]")
    return pair


Elements = Annotated[tuple[Bounded, ...], numbers(*ELEMENTS)]
Tolerances = Annotated[tuple[Distance, ...], numbers(*(f"tolerance {k}" for k in range(1, 7)))]
_Vector = Annotated[tuple[Bounded, ...], numbers("r", "t", "n")]
_Time = Annotated[NonNegative, Field(le=1e12)]
_Window = Annotated[tuple[Number, ...], numbers("from", "to"), AfterValidator(_in_order)]
_Mass = Annotated[Number, Field(ge=1e-6, le=1e9)]
_Area = Annotated[NonNegative, Field(le=1e6)]
_Coefficient = Annotated[Number, Field(gt=0, le=100)]


class Chief(Table):
    """The `[chief]` table: what makes the chief's own orbit decay in an `[atmosphere]`."""

    mass_kg: _Mass | None = None
    drag_area_m2: _Area | None = None
    drag_coefficient: _Coefficient = DRAG_COEFFICIENT

    @property
    def ballistic_m2_kg(self) -> float:
        """The drag coefficient times the area, over the mass."""
        return self.drag_coefficient * (self.drag_area_m2 or 0) / (self.mass_kg or math.inf)


class Vehicle(Table):
    """The `[vehicle]` table: a spacecraft's thruster and drag. Each `[[spacecraft]]` may give its own keys.

    Args:
        mass_kg, isp_s: the mass at time 0, and the specific impulse. With both, results give the propellant.
        thrust_n: burns then take time, at a constant acceleration of at most the thrust over that mass.
        burn_axes: the letters of `"rtn"` on which a burn may have a part.
        min_burn_m_s: the smallest burn.
        max_dv_m_s: the most that the spacecraft may spend. At 0, it has no thruster.
        drag_area_m2: a number; or `(low, high)`, if the plan may choose it through time.
        drag_coefficient: by default 2.2.

    Example:
        >>> Vehicle(mass_kg=12, thrust_n=0.003).acceleration_m_s2
        0.00025
    """

    mass_kg: _Mass | None = omitted(None)
    isp_s: Annotated[Number, Field(ge=1, le=1e6)] | None = omitted(None)
    thrust_n: Annotated[Number, Field(ge=1e-12, le=1e9)] | None = omitted(None)
    burn_axes: Annotated[str, BeforeValidator(_axes)] | None = omitted(None)
    min_burn_m_s: NonNegative | None = omitted(None)
    max_dv_m_s: NonNegative | None = omitted(None)
    drag_area_m2: (
        Annotated[float | tuple[float, ...], number_or(_Area, "low", "high"), AfterValidator(_in_order)]
        | None
    ) = omitted(None)
    drag_coefficient: _Coefficient | None = omitted(None)

    def given(self, defaults: "Vehicle | None") -> "Vehicle":
        """This table's keys for a vehicle, and those of the `defaults` where it has none."""
        values = ((key, getattr(own, key, None)) for own in (defaults, self) for key in Vehicle.model_fields)
        return Vehicle(**{key: value for key, value in values if value is not None})

    @property
    def acceleration_m_s2(self) -> float:
        """Infinite, if burns are impulses."""
        return self.thrust_n / self.mass_kg if self.thrust_n and self.mass_kg else math.inf

    @property
    def steers_by_drag(self) -> bool:
        return isinstance(self.drag_area_m2, tuple)

    @property
    def drag_areas_m2(self) -> tuple[float, float]:
        """The least and the greatest."""
        area = self.drag_area_m2 or 0.0
        return (area[0], area[1]) if isinstance(area, tuple) else (area, area)

    def ballistic_m2_kg(self, area_m2: Any) -> Any:
        """The drag coefficient times this area, over the mass."""
        return (self.drag_coefficient or DRAG_COEFFICIENT) * area_m2 / (self.mass_kg or math.inf)

    def propellant_kg(self, dv_m_s: float) -> float | None:
        """By the rocket equation, if the mass and the specific impulse are known."""
        if self.mass_kg is None or self.isp_s is None:
            return None
        return -self.mass_kg * math.expm1(-dv_m_s / (STANDARD_GRAVITY * self.isp_s))


def require_complete(vehicles: Mapping[str, Vehicle], chief: Chief | None, has_air: bool) -> None:
    """Of the keys that mean nothing without another."""
    if has_air and not (chief and chief.mass_kg and chief.drag_area_m2 is not None):
        raise ValueError(
            "an [atmosphere] needs the mass_kg and drag_area_m2 of the [chief], which decays too"
        )
    for name, own in vehicles.items():
        where = "give it there, or under [vehicle]"
        if own.thrust_n and not own.mass_kg:
            raise ValueError(f"{name} has a thrust_n, which needs a mass_kg; {where}")
        if has_air and (not own.mass_kg or own.drag_area_m2 is None):
            raise ValueError(f"in an [atmosphere], {name} needs a mass_kg and a drag_area_m2; {where}")
        if own.steers_by_drag and not has_air:
            raise ValueError(f"{name} has a range of drag_area_m2, which needs an [atmosphere]")


def require_aloft(
    vehicles: Mapping[str, Vehicle],
    chief: Chief | None,
    air: Atmosphere | None,
    orbit: Orbit,
    duration_s: float,
) -> None:
    """A flight into the dense air could not be integrated. Each coast is flown, as a burn may be missed."""
    if not (air and chief):
        return
    least = {name: own.ballistic_m2_kg(own.drag_areas_m2[0]) for name, own in vehicles.items()}
    worst = sorted(least.items(), key=lambda item: item[1])[-1:]
    for name, ballistic in [("the chief", chief.ballistic_m2_kg), *worst]:
        if (t_s := air.lifetime_s(orbit, ballistic, duration_s)) < duration_s:
            raise ValueError(
                f"in this [atmosphere], {name} falls to 100 km after about {t_s:.3g} s of a flight of "
                f"{duration_s:.6g} s; check the density, the mass and the drag area, or fly for less long"
            )


class Waypoint(Table):
    """Be `within_m` of the RTN `position_m` at `t_s` and, with `until_s`, stay that near until then."""

    t_s: _Time
    position_m: _Vector
    within_m: Distance = 0.0
    until_s: _Time | None = omitted(None)

    @property
    def end_s(self) -> float:
        return self.t_s if self.until_s is None else self.until_s

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end_s < self.t_s:
            raise ValueError(f"until_s = {self.end_s:.9g} is before t_s = {self.t_s:.9g}")
        return self


class Corridor(Table):
    """From `from_s` on, stay in the cone from the chief about this RTN `axis`. It lifts the keep-out."""

    from_s: _Time
    axis: _Vector
    half_angle_deg: Annotated[Number, Field(gt=0, le=90)]

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if not math.hypot(*self.axis) > 1e-100:
            raise ValueError("axis has no length, and so no direction")
        return self


class Hold(Table):
    """From `from_s` on, keep each relative orbital element this near that of `final_roe_m`."""

    from_s: _Time = 0.0
    within_roe_m: Annotated[tuple[Distance, ...], numbers(*ELEMENTS)]


class KeepOutZone(Table):
    """The keys of the ellipsoid about the chief that no spacecraft may enter.

    Args:
        chief_keep_out_m: a sphere's radius, or the semi-axes along r, t and n at time 0.
        chief_keep_out_growth_m_s: how fast they lengthen: all alike, or each.
        chief_spin_deg_s: the angular velocity with which they turn, in the RTN frame and on its axes.
    """

    chief_keep_out_m: Annotated[float | tuple[float, ...], number_or(Distance, "r", "t", "n")] = 0.0
    chief_keep_out_growth_m_s: Annotated[float | tuple[float, ...], number_or(Distance, "r", "t", "n")] = (
        omitted(0.0)
    )
    chief_spin_deg_s: (
        Annotated[tuple[Annotated[Number, Field(ge=-60, le=60)], ...], numbers("r", "t", "n")] | None
    ) = omitted(None)

    @property
    def needs_format_2(self) -> bool:
        return isinstance(self.chief_keep_out_m, tuple) or super().needs_format_2

    @property
    def has_keep_out(self) -> bool:
        return bool(np.any(self.chief_keep_out_m))

    @property
    def keep_out_radius_m(self) -> float | None:
        """If it is a sphere that does not grow."""
        axes = self.keep_out_axes_m(0.0)
        return None if np.ptp(axes) or np.any(self.chief_keep_out_growth_m_s) else float(axes[0])

    def keep_out_axes_m(self, t_s: Any) -> Floats:
        """The `(*t_s, 3)` semi-axes."""
        return np.multiply.outer(t_s, np.ones(3) * self.chief_keep_out_growth_m_s) + self.chief_keep_out_m

    def keep_out_envelope(self, mean_motion: float) -> tuple[Floats, Floats, Floats]:
        """The semi-axes, their growth, and the spin in rad/s; or of a fast spin, of all that it sweeps."""
        axes, growth = self.keep_out_axes_m(0.0), np.ones(3) * self.chief_keep_out_growth_m_s
        spin = np.radians(self.chief_spin_deg_s or (0, 0, 0))
        if math.hypot(*spin) <= _MOST_TURNS * mean_motion:
            return axes, growth, spin
        # About one of its own axes it sweeps a spheroid. About any other, a sphere holds it.
        swept = (spin == 0) | (np.count_nonzero(spin) > 1)
        axes, growth = (np.where(swept, own[swept].max(), own) for own in (axes, growth))
        return axes, growth, np.zeros(3)

    @model_validator(mode="after")
    def _is_a_solid(self) -> Self:
        if self.has_keep_out and not np.all(self.chief_keep_out_m):
            raise ValueError("chief_keep_out_m has a semi-axis of 0; give three above 0")
        for key in ("chief_keep_out_growth_m_s", "chief_spin_deg_s"):
            if np.any(getattr(self, key) or 0) and not self.has_keep_out:
                raise ValueError(f"{key} needs a chief_keep_out_m above 0")
        return self


class BurnWindows(Table):
    """The keys that say when no thruster may fire.

    Args:
        no_burn_s: `(from, to)` pairs, in seconds after time 0.
        no_burn_in_eclipse: nor while the chief is in the cylinder of Earth's shadow. It needs an epoch.
    """

    no_burn_s: tuple[_Window, ...] = omitted(())
    no_burn_in_eclipse: StrictBool = omitted(False)


SeparationPlane = Annotated[Literal["rn"], AnyCase]
