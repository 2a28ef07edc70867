"""What the verifiers of burns share."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from .._errors import InputError
from ._chief import Model
from ._events import Approach

POSITION_TOLERANCE_M = 1e-3
VELOCITY_TOLERANCE_M_S = 1e-6
TIME_TOLERANCE_S = 1e-6
DV_TOLERANCE_M_S = 1e-9
_CLAIMED_DV_TOLERANCE_M_S = 1e-7
_CLAIMED_DISTANCE_TOLERANCE_M = 0.01


class _Named(Protocol):
    @property
    def name(self) -> str: ...


class _Claims(Protocol):
    @property
    def total_dv_m_s(self) -> float | None: ...
    @property
    def min_separation_m(self) -> float | None: ...


_Flight = TypeVar("_Flight", bound=_Named)


def arrival_tolerances(model: Model) -> tuple[float, float]:
    """In m and m/s. Two integrations of nonlinear motion agree less closely."""
    looser = 100 if model == "j2" else 1
    return looser * POSITION_TOLERANCE_M, looser * VELOCITY_TOLERANCE_M_S


def in_order(names: Sequence[str], flights: Sequence[_Flight]) -> list[_Flight]:
    by_name = {flight.name: flight for flight in flights}
    if missing := [name for name in names if name not in by_name]:
        raise InputError(f"the result is not of this scenario: it has no plan for {missing[0]!r}")
    if unknown := [name for name in by_name if name not in names]:
        raise InputError(f"the result is not of this scenario, which has no spacecraft {unknown[0]!r}")
    return [by_name[name] for name in names]


def false_claims(plan: _Claims, total: float, closest: Approach | None) -> Iterator[str]:
    claimed = plan.total_dv_m_s
    if claimed is not None and not math.isclose(claimed, total, abs_tol=_CLAIMED_DV_TOLERANCE_M_S):
        yield f"the result claims total_dv_m_s = {claimed:.9g}, but its burns add up to {total:.9g}"
    claimed = plan.min_separation_m
    if claimed is not None and closest and abs(claimed - closest.distance_m) > _CLAIMED_DISTANCE_TOLERANCE_M:
        yield f"the result claims min_separation_m = {claimed:.9g}, but it is {closest.distance_m:.9g}"
