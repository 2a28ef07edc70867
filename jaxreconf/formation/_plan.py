"""A plan: each spacecraft's burns, and where they lead."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, field_validator, model_validator

from .._arrays import Floats
from .._schema import Name, Number, Table, require_unique
from ..orbits import Burn, impulses_of, path_of
from ._scenario import Scenario


class Flight(Table):
    """One spacecraft's burns. `slot` names the spacecraft whose `final` it takes."""

    model_config = ConfigDict(extra="ignore")

    name: Name
    slot: Name
    burns: tuple[Burn, ...]

    @model_validator(mode="before")
    @classmethod
    def _own_slot_by_default(cls, values: Any) -> Any:
        return {"slot": values.get("name"), **values} if isinstance(values, Mapping) else values

    @property
    def total_dv_m_s(self) -> float:
        return math.fsum(burn.size_m_s for burn in self.burns)


class Plan(Table):
    """All that verification needs of a result, whoever wrote it: the burns, and any figures it claims."""

    model_config = ConfigDict(extra="ignore")

    spacecraft: tuple[Flight, ...]
    total_dv_m_s: Number | None = None
    lower_bound_m_s: Number | None = None
    min_separation_m: Number | None = None

    @field_validator("spacecraft")
    @classmethod
    def _distinct(cls, flights: tuple[Flight, ...]) -> tuple[Flight, ...]:
        require_unique(flight.name for flight in flights)
        return flights


def states(scenario: Scenario, flights: Sequence[Flight], times: ArrayLike) -> Floats:
    """The `(spacecraft, *times, 6)` states of flights that are in the scenario's order."""
    orbit, model = scenario.orbit, scenario.transfer.model
    end = np.max(times, initial=scenario.duration_s)
    return np.array(
        [
            path_of(orbit, model, craft.initial, impulses_of(flight.burns), 0, end)(times)
            for craft, flight in zip(scenario.spacecraft, flights, strict=True)
        ]
    )
