"""A constellation scenario, as validated input."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .._schema import (
    AnyCase,
    Name,
    NonNegative,
    Number,
    Positive,
    Table,
    Whole,
    numbers,
    require_unique,
    without,
)
from ..formats import some_of
from ..orbits import DAY_S, SGP4, ElementSet, Epoch, require_known_year
from ._satellite import Listed, Satellite, orbit_of

MOST_SATELLITES, MOST_TARGETS, MOST_DAYS, MOST_REVOLUTIONS = 1_000, 10_000, 366, 10_000
MOST_PAIR_DAYS = 1_000_000
# From an element set's epoch to the start, and to the end.
_STALE_DAYS, _STALE_END_DAYS = 7, 30

Days = Annotated[Positive, Field(le=MOST_DAYS)]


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
    """Which moves are allowed. The two `max_` limits hold for the sum over all satellites.

    Args:
        revolutions: the fewest and the most that a move may spend in its phasing orbit.
        min_perigee_altitude_km: of a phasing orbit.
        timing: under `"flown"`, a satellite observes nothing while it moves. Under `"instant"`, it observes
            as if already at its new phase.
    """

    revolutions: Annotated[
        tuple[Annotated[Whole, Field(ge=1, le=MOST_REVOLUTIONS)], ...], numbers("low", "high")
    ] = (4, 12)
    min_perigee_altitude_km: NonNegative = 200.0
    timing: Annotated[Literal["flown", "instant"], AnyCase] = "flown"
    max_total_dv_m_s: NonNegative | None = None
    max_maneuver_time_s: NonNegative | None = None

    @property
    def limits(self) -> tuple[float, ...]:
        """On delta-v and on time. Infinite where none is given."""
        return tuple(
            math.inf if most is None else most for most in (self.max_total_dv_m_s, self.max_maneuver_time_s)
        )

    @field_validator("revolutions")
    @classmethod
    def _rising(cls, revolutions: tuple[int, ...]) -> tuple[int, ...]:
        if revolutions[0] > revolutions[1]:
            raise ValueError(f"must be [low, high], not {list(revolutions)}")
        return revolutions


class Target(Table):
    """A point on Earth. Priority 1 is the highest. Windows shorter than the minimum do not count."""

    name: Name
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)]
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)]
    priority: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1
    min_duration_s: Annotated[Number, Field(ge=1e-3, le=1e9)] = 1.0


class Span(Table):
    """What must be known of a scenario before its files are read."""

    start: Epoch
    duration_days: Days


class Scenario(Table):
    """Satellites that may each move along their own orbit, to cover some targets better.

    Args:
        start, duration_days: the span, from a date and time in UTC.
        metric: `"art"`, average revisit time; `"tct"`, total coverage time; or `"csts"`, a schedule's score.
        earth: the shape on which the targets lie.
        miss_penalty: what `"csts"` loses for each target with no window.
        satellite: each a `Satellite` or an `ElementSet`. `satellites={"file": ...}` adds those of a file.
        target: each a `Target`. `targets={"file": ...}` adds those of a file.
        remarks: what reading those files warned of.
    """

    kind: Annotated[Literal["constellation"], AnyCase] = "constellation"
    name: Name | None = None
    start: Epoch
    duration_days: Days
    metric: Annotated[Literal["art", "tct", "csts"], AnyCase]
    earth: Annotated[Literal["wgs84", "sphere"], AnyCase] = "wgs84"
    miss_penalty: Annotated[NonNegative, Field(le=1e12)] = 100.0
    sensor: Sensor = Sensor()
    phasing: Phasing = Phasing()
    satellite: tuple[Listed, ...]
    target: tuple[Target, ...]
    remarks: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return self.duration_days * DAY_S

    @property
    def sense(self) -> int:
        """The sign that makes coverage a cost: a revisit time should fall, and the others rise."""
        return 1 if self.metric == "art" else -1

    @model_validator(mode="before")
    @classmethod
    def _files_read(cls, values: Any) -> Any:
        values = without(values, "satellites", "targets")
        if not isinstance(values, Mapping) or values.keys().isdisjoint({"satellites", "targets"}):
            return values
        from ._files import with_files_read  # which needs this module

        return with_files_read(dict(values))

    @field_validator("satellite", "target")
    @classmethod
    def _distinct(cls, listed: Sequence[Listed | Target]) -> Sequence[Listed | Target]:
        if not listed:
            raise ValueError("must list at least one")
        if len(listed) > (most := MOST_TARGETS if isinstance(listed[0], Target) else MOST_SATELLITES):
            raise ValueError(f"lists {len(listed):,}; the limit is {most:,}")
        require_unique(one.name for one in listed)
        return listed

    @model_validator(mode="after")
    def _of_a_fair_size(self) -> Self:
        require_known_year("start", self.start)
        if self.duration_s < 1:
            raise ValueError(f"duration_days comes to {self.duration_s:g} s; the least is 1 s")
        if (size := len(self.satellite) * len(self.target) * self.duration_days) > MOST_PAIR_DAYS:
            raise ValueError(f"satellites x targets x days is {size:,.0f}; the limit is {MOST_PAIR_DAYS:,}")
        for elements in element_sets(self):
            SGP4(elements, self.start).require_flying(self.duration_s)
        return self


def element_sets(scenario: Scenario) -> list[ElementSet]:
    return [one for one in scenario.satellite if isinstance(one, ElementSet)]


def orbits_of(scenario: Scenario) -> list[Satellite]:
    """Each satellite's mean elements at the start."""
    return [orbit_of(one, scenario.start) for one in scenario.satellite]


def cautions(scenario: Scenario) -> list[str]:
    """What the author of a valid scenario should still be told."""
    from ._unseen import hopeless_targets  # which needs this module

    return [*scenario.remarks, *_stale(scenario), *hopeless_targets(scenario)]


def _stale(scenario: Scenario) -> list[str]:
    ages = {one.name: (scenario.start - one.epoch).total_seconds() / DAY_S for one in element_sets(scenario)}
    growth = "a low orbit's error grows by kilometres a day"
    if far := {name: abs(age) for name, age in ages.items() if abs(age) > _STALE_DAYS}:
        names, days = some_of(list(far)), max(far.values())
        return [f"the epoch of {names} is up to {days:,.0f} days from the start; {growth}"]
    if (last := max(ages.values(), default=-math.inf) + scenario.duration_days) > _STALE_END_DAYS:
        return [f"the span ends {last:,.0f} days after the oldest element set's epoch; {growth}"]
    return []
