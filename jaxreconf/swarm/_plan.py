"""A plan: each member's orbit, and the burns that lead a flying member to it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, field_validator

from .._arrays import Floats
from .._schema import Name, NonNegative, Number, State, Table, require_unique
from ..orbits import Burn, impulses_of
from ..orbits._exact import fly, transition_matrix


class Flight(Table):
    """`state` holds at the end of the moves. A member that was flying before has an `initial` at time 0."""

    model_config = ConfigDict(extra="ignore")

    name: Name
    state: State
    burns: tuple[Burn, ...] = ()
    initial: State | None = None

    @property
    def total_dv_m_s(self) -> float:
        return math.fsum(burn.size_m_s for burn in self.burns)


class Plan(Table):
    """All that verification needs of a result, whoever wrote it, and any figures it claims."""

    model_config = ConfigDict(extra="ignore")

    spacecraft: tuple[Flight, ...]
    transfer_s: NonNegative = 0.0
    total_dv_m_s: Number | None = None
    min_separation_m: Number | None = None

    @field_validator("spacecraft")
    @classmethod
    def _distinct(cls, flights: tuple[Flight, ...]) -> tuple[Flight, ...]:
        require_unique(flight.name for flight in flights)
        return flights


def coasting(states: ArrayLike, times: ArrayLike, n: float) -> Floats:
    """Where `(members, 6)` states lead with no burn, as `(members, *times, 6)`."""
    return np.tensordot(np.asarray(states), transition_matrix(times, n), (1, -1))


def moving(flights: Sequence[Flight], times: ArrayLike, n: float) -> Floats:
    """The `(members, *times, 6)` states from time 0 on. Those of a member that was not flying are NaN."""
    unknown = np.full((*np.shape(times), 6), np.nan)
    return np.array(
        [fly(f.initial, impulses_of(f.burns), times, n) if f.initial else unknown for f in flights]
    )
