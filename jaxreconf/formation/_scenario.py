"""A formation scenario, as validated input."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator, model_validator

from .._errors import InputError
from .._schema import (
    Distance,
    Name,
    Positive,
    State,
    Table,
    Whole,
    exactly_one,
    refuse_unsupported,
    require_unique,
)
from ..orbits._chief import Orbit, linear_cautions, orbit_cautions, require_circular

MOST_SPACECRAFT = 200
MOST_ORBITS = 1000
LEAST_DURATION_S = 1


class Spacecraft(Table):
    """RTN states in m and m/s: `initial` at time 0, and `final` at the end of the transfer."""

    name: Name
    initial: State
    final: State

    @model_validator(mode="before")
    @classmethod
    def _written_out(cls, values: Any) -> Any:
        return refuse_unsupported(values, {"file": None, "object": None}, "give the initial state")


class Transfer(Table):
    """How long the transfer takes (`duration_orbits` or `duration_s`), and the limits that hold in it."""

    duration_orbits: Positive | None = None
    duration_s: Positive | None = None
    model: Literal["cw"] = "cw"
    min_separation_m: Distance = 0.0
    chief_keep_out_m: Distance = 0.0
    max_burns: Whole | None = None

    @model_validator(mode="before")
    @classmethod
    def _nothing_beyond_two_burns(cls, values: Any) -> Any:
        neutral = {"max_burn_m_s": None, "min_burn_gap_s": 0, "assign_slots": False, "safe_drift_orbits": 0}
        return refuse_unsupported(values, neutral, "leave it out to plan without it")

    @field_validator("max_burns")
    @classmethod
    def _allows_two(cls, value: int | None) -> int | None:
        if value is not None and value < 2:
            raise ValueError(f"must be at least 2, which a transfer needs in general, not {value}")
        return value

    @model_validator(mode="after")
    def _has_a_duration(self) -> Self:
        exactly_one(self, "duration_orbits", "duration_s")
        return self


class Scenario(Table):
    """Spacecraft that each go from an initial to a final state about one chief."""

    kind: Literal["formation"] = "formation"
    name: Name | None = None
    orbit: Orbit
    transfer: Transfer
    spacecraft: tuple[Spacecraft, ...]

    @classmethod
    def from_arrays(
        cls,
        initial: ArrayLike,
        final: ArrayLike,
        *,
        orbit: Orbit,
        transfer: Transfer,
        names: Sequence[str] | None = None,
    ) -> Self:
        """From two `(spacecraft, 6)` arrays. The names are `sat-1`, `sat-2`, ... unless given."""
        try:
            starts, ends = np.atleast_2d(initial), np.atleast_2d(final)
        except ValueError:
            raise InputError("every initial and final state must be 6 numbers") from None
        names = [f"sat-{k + 1}" for k in range(len(starts))] if names is None else names
        if not len(starts) == len(ends) == len(names):
            raise InputError(f"{len(starts)} initial states, {len(ends)} final states and {len(names)} names")
        rows: Any = [
            {"name": n, "initial": a, "final": b} for n, a, b in zip(names, starts, ends, strict=True)
        ]
        return cls(orbit=orbit, transfer=transfer, spacecraft=rows)

    @property
    def duration_s(self) -> float:
        if self.transfer.duration_orbits is not None:
            return self.transfer.duration_orbits * self.orbit.period_s
        assert self.transfer.duration_s is not None
        return self.transfer.duration_s

    @field_validator("spacecraft")
    @classmethod
    def _countable(cls, spacecraft: tuple[Spacecraft, ...]) -> tuple[Spacecraft, ...]:
        if not 1 <= len(spacecraft) <= MOST_SPACECRAFT:
            raise ValueError(f"must number from 1 to {MOST_SPACECRAFT}, not {len(spacecraft)}")
        require_unique(craft.name for craft in spacecraft)
        return spacecraft

    @model_validator(mode="after")
    def _within_the_model(self) -> Self:
        require_circular(self.orbit)
        if self.duration_s < LEAST_DURATION_S:
            raise ValueError(f"the transfer lasts {self.duration_s:g} s; the least is {LEAST_DURATION_S} s")
        if (orbits := self.duration_s / self.orbit.period_s) > MOST_ORBITS * (1 + 1e-12):
            raise ValueError(f"the transfer lasts {orbits:g} orbits; the limit is {MOST_ORBITS}")
        return self


def cautions(scenario: Scenario) -> list[str]:
    """What the author of a valid scenario should still be told."""
    found = orbit_cautions(scenario.orbit)
    if scenario.transfer.max_burns != 2:
        found.append("plans have at most two burns for each spacecraft, though more might cost less fuel")
    farthest_m = max(math.hypot(*end[:3]) for s in scenario.spacecraft for end in (s.initial, s.final))
    return found + linear_cautions(scenario.orbit, farthest_m)
