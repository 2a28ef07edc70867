"""A formation scenario, as validated input."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, field_validator, model_validator

from .. import _schema
from .._arrays import Floats
from .._errors import InputError
from .._schema import AnyCase, Distance, Name, NonNegative, Positive, State, Table, Whole
from ..formats import with_real_states
from ..orbits import Model, Orbit, linear_cautions, orbit_cautions, require_within, written_out

MOST_SPACECRAFT = 200
MOST_ORBITS = 1000
MOST_DRIFT_ORBITS = 100
LEAST_DURATION_S = 1


class Spacecraft(Table):
    """RTN states in m and m/s: `initial` at time 0, and `final` at the end of the transfer."""

    name: Name
    initial: State
    final: State
    object_id: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _written_out(cls, values: Any) -> Any:
        return written_out(values, "spacecraft=[{'file': ...}]")


class Transfer(Table):
    """How long the transfer takes (`duration_orbits` or `duration_s`), and the limits that hold in it."""

    duration_orbits: Positive | None = None
    duration_s: Positive | None = None
    model: Model = "cw"
    min_separation_m: Distance = 0.0
    chief_keep_out_m: Distance = 0.0
    max_burns: Annotated[Whole, Field(ge=1)] | None = None
    max_burn_m_s: Positive | None = None
    min_burn_gap_s: NonNegative = 0.0
    assign_slots: StrictBool = False
    safe_drift_orbits: Annotated[NonNegative, Field(le=MOST_DRIFT_ORBITS)] = 0.0

    @model_validator(mode="after")
    def _has_a_duration(self) -> Self:
        _schema.exactly_one(self, "duration_orbits", "duration_s")
        return self


class Scenario(Table):
    """Spacecraft that each go from an initial to a final state about one chief."""

    kind: Annotated[Literal["formation"], AnyCase] = "formation"
    name: Name | None = None
    orbit: Orbit
    transfer: Transfer
    spacecraft: tuple[Spacecraft, ...]
    remarks: tuple[str, ...] = ()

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
        named = zip(names, starts, ends, strict=True)
        rows: Any = [{"name": name, "initial": start, "final": end} for name, start, end in named]
        return cls(orbit=orbit, transfer=transfer, spacecraft=rows)

    @property
    def duration_s(self) -> float:
        if self.transfer.duration_orbits is not None:
            return self.transfer.duration_orbits * self.orbit.period_s
        assert self.transfer.duration_s is not None
        return self.transfer.duration_s

    @property
    def drift_s(self) -> float:
        """How long the limits must hold after a missed burn."""
        return self.transfer.safe_drift_orbits * self.orbit.period_s

    @model_validator(mode="before")
    @classmethod
    def _files_read(cls, values: Any) -> Any:
        return with_real_states(values, "transfer")

    @field_validator("spacecraft")
    @classmethod
    def _countable(cls, spacecraft: tuple[Spacecraft, ...]) -> tuple[Spacecraft, ...]:
        if not 1 <= len(spacecraft) <= MOST_SPACECRAFT:
            raise ValueError(f"must number from 1 to {MOST_SPACECRAFT}, not {len(spacecraft)}")
        _schema.require_unique(craft.name for craft in spacecraft)
        return spacecraft

    @model_validator(mode="after")
    def _within_the_model(self) -> Self:
        require_within(self.orbit, self.transfer.model)
        if self.duration_s < LEAST_DURATION_S:
            raise ValueError(f"the transfer lasts {self.duration_s:g} s; the least is {LEAST_DURATION_S} s")
        if (orbits := self.duration_s / self.orbit.period_s) > MOST_ORBITS * (1 + 1e-12):
            raise ValueError(f"the transfer lasts {orbits:g} orbits; the limit is {MOST_ORBITS}")
        return self


def end_states(scenario: Scenario) -> Floats:
    """`(2, spacecraft, 6)`: the initial states, and the final ones."""
    return np.array([(craft.initial, craft.final) for craft in scenario.spacecraft]).swapaxes(0, 1)


def with_slots(scenario: Scenario, slots: Sequence[int]) -> Scenario:
    """With each spacecraft bound for the `final` of the one with this number."""
    crafts = scenario.spacecraft
    finals = [crafts[k].final for k in slots]
    bound = [craft.model_copy(update={"final": final}) for craft, final in zip(crafts, finals, strict=True)]
    return scenario.model_copy(update={"spacecraft": bound})


def cautions(scenario: Scenario) -> list[str]:
    """What the author of a valid scenario should still be told."""
    found = [*scenario.remarks, *orbit_cautions(scenario.orbit)]
    farthest_m = max(math.hypot(*end[:3]) for s in scenario.spacecraft for end in (s.initial, s.final))
    return found + linear_cautions(scenario.orbit, scenario.transfer.model, farthest_m)
