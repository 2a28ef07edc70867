"""What the plans of formations and swarms share: burns, approaches, tolerances, and the figures claimed."""

import math
from collections.abc import Sequence
from typing import Annotated, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, field_validator

from .._arrays import Floats
from .._errors import InputError
from .._schema import Name, Number, Table, numbers, require_unique
from ..orbits import Model, is_linear
from ._propagation import Impulses, Trajectory

POSITION_TOLERANCE_M = 1e-3
VELOCITY_TOLERANCE_M_S = 1e-6
TIME_TOLERANCE_S = 1e-6
DV_TOLERANCE_M_S = 1e-9
CLAIMED_DV_TOLERANCE_M_S = 1e-7
_CLAIMED_DISTANCE_TOLERANCE_M = 0.01

# Far beyond any real plan, yet small enough that its square cannot overflow.
_Finite = Annotated[Number, Field(ge=-1e50, le=1e50)]


class Burn(Table):
    """An impulse on the chief's RTN axes, `t_s` after the start."""

    model_config = ConfigDict(extra="ignore")

    t_s: _Finite
    dv_m_s: Annotated[tuple[_Finite, ...], numbers("r", "t", "n")]

    @property
    def size_m_s(self) -> float:
        return math.hypot(*self.dv_m_s)


class Approach(Table):
    """How near the named spacecraft come, and when. One name alone means its approach to the chief."""

    spacecraft: tuple[str, ...]
    distance_m: float
    t_s: float


class AbstractFlight(Table):
    """One spacecraft's part of a plan. A subclass declares `burns`, in the place that its files give it."""

    model_config = ConfigDict(extra="ignore")

    name: Name

    @property
    def impulses(self) -> Impulses:
        return [(burn.t_s, burn.dv_m_s) for burn in vars(self)["burns"]]

    @property
    def total_dv_m_s(self) -> float:
        return math.fsum(math.hypot(*dv) for _, dv in self.impulses)


_Flight = TypeVar("_Flight", bound=AbstractFlight)


class AbstractPlan(Table, Generic[_Flight]):
    """All that verification needs of a result, whoever wrote it: the flights, and any figures it claims."""

    model_config = ConfigDict(extra="ignore")

    spacecraft: tuple[_Flight, ...]
    total_dv_m_s: Number | None = None
    min_separation_m: Number | None = None

    @field_validator("spacecraft")
    @classmethod
    def _distinct(cls, flights: tuple[_Flight, ...]) -> tuple[_Flight, ...]:
        require_unique(flight.name for flight in flights)
        return flights

    def in_order(self, names: Sequence[str]) -> list[_Flight]:
        """The flights of exactly these spacecraft."""
        by_name = {flight.name: flight for flight in self.spacecraft}
        if missing := [name for name in names if name not in by_name]:
            raise InputError(f"the result is not of this scenario: it has no plan for {missing[0]!r}")
        if unknown := [name for name in by_name if name not in names]:
            raise InputError(f"the result is not of this scenario, which has no spacecraft {unknown[0]!r}")
        return [by_name[name] for name in names]

    def false_claims(self, total: float, closest: Approach | None) -> list[str]:
        found, fuel, least = [], self.total_dv_m_s, self.min_separation_m
        if fuel is not None and not math.isclose(fuel, total, abs_tol=CLAIMED_DV_TOLERANCE_M_S):
            found.append(f"the result claims total_dv_m_s = {fuel:.9g}, but its burns add up to {total:.9g}")
        if least is not None and closest and abs(least - closest.distance_m) > _CLAIMED_DISTANCE_TOLERANCE_M:
            actual = closest.distance_m
            found.append(f"the result claims min_separation_m = {least:.9g}, but it is {actual:.9g}")
        return found


def arrival_tolerances(model: Model) -> tuple[float, float]:
    """In m and m/s. Two integrations of nonlinear motion agree less closely."""
    looser = 1 if is_linear(model) else 100
    return looser * POSITION_TOLERANCE_M, looser * VELOCITY_TOLERANCE_M_S


def arrival_misses(trajectories: Sequence[Trajectory], goals: ArrayLike, end_s: float) -> Floats:
    """How far each ends from its goal, as `(trajectories, 2)`: in position, and in velocity."""
    # Rounding may have put a last burn just after the end.
    latest_s = end_s + TIME_TOLERANCE_S
    ends = [own.burn_times[own.burn_times <= latest_s].max(initial=end_s) for own in trajectories]
    arrivals = [own.states(np.array(end)) for own, end in zip(trajectories, ends, strict=True)]
    return np.linalg.norm(np.subtract(arrivals, goals).reshape(-1, 2, 3), axis=-1)
