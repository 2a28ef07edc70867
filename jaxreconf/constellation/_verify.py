"""Check a front against its moves, flown again, or a list of windows. Nothing else may call it feasible."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, field_validator, model_validator

from .._run import Judgement
from .._schema import Bounded, Name, Number, Table, require_unique
from ..verify import Claims, CoverageModel, false_claims, mean_orbits, move_of, require_impulse, utc_of
from ..verify import Move as Move
from ._scenario import Scenario

# Another program's window edges may differ from ours by milliseconds.
_TOLERANCES = {
    **dict.fromkeys(["baseline", "coverage"], (1e-4, 1e-2)),
    **dict.fromkeys(["start_s", "end_s"], (0, 1e-2)),
    **dict.fromkeys(["total_dv_m_s", "dv_m_s", "perigee_altitude_km"], (1e-6, 1e-6)),
    **dict.fromkeys(["maneuver_time_s", "time_s", "t_s"], (1e-6, 1e-6)),
}
_ROUNDING = 1e-9


class PlannedMove(Claims):
    """One satellite is to move `phase_deg` ahead, in so many revolutions of a phasing orbit."""

    satellite: Name
    phase_deg: Bounded
    revolutions: Bounded
    burns: tuple[Annotated[Any, BeforeValidator(require_impulse)], ...] | None = None


class PlannedPoint(Claims):
    """A point's moves, and any figures that are claimed for it."""

    moves: tuple[PlannedMove, ...]
    coverage: Number | None = None
    total_dv_m_s: Number | None = None
    maneuver_time_s: Number | None = None

    @field_validator("moves")
    @classmethod
    def _one_each(cls, moves: tuple[PlannedMove, ...]) -> tuple[PlannedMove, ...]:
        require_unique(move.satellite for move in moves)
        return moves


class Plan(Claims):
    """All that verification needs of a result, whoever wrote it: a `front`, or the `windows` of `access`."""

    front: tuple[PlannedPoint, ...] | None = None
    windows: tuple[Any, ...] | None = None
    baseline: Number | None = None

    @field_validator("front")
    @classmethod
    def _not_empty(cls, front: tuple[PlannedPoint, ...] | None) -> tuple[PlannedPoint, ...] | None:
        if front == ():
            raise ValueError("must list at least one point")
        return front

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.front is None and self.windows is None:
            raise ValueError("front: is missing")
        return self


class Window(Table):
    """An access window. It is `counted` if it lasts its target's minimum and, for CSTS, is booked."""

    satellite: str
    target: str
    start_s: float
    end_s: float
    start_utc: datetime
    end_utc: datetime
    counted: bool


class Point(Table):
    """A point of the Pareto front.

    Attributes:
        coverage: the scenario's metric after the moves.
        total_dv_m_s, maneuver_time_s: sums over the `moves`, which list only the satellites that move.
    """

    coverage: float
    total_dv_m_s: float
    maneuver_time_s: float
    moves: tuple[Move, ...]


class Verdict(Judgement):
    """What flying a front again shows. It is `feasible` if there are no `violations`.

    Attributes:
        baseline: the coverage with no move.
        front: the figures of each point whose moves can be flown.
    """

    baseline: float
    front: tuple[Point, ...]


def verify(scenario: Scenario, plan: Plan, model: CoverageModel | None = None) -> Verdict:
    """Check each point's moves, limits and claims, and that none dominates another.

    A `model` that has flown the moves already saves doing so again.
    """
    model = model or CoverageModel(scenario)
    baseline = model.coverage(())
    found = {"baseline": baseline, "windows": None if plan.windows is None else windows_after(model, ())}
    violations, front, stated = false_claims(plan, found, _TOLERANCES), [], {}
    for index, claim in enumerate(plan.front or ()):
        faults = [fault for move in claim.moves for fault in _unflyable(scenario, move)]
        if not faults:
            front.append(point := point_of(model, claim.moves))
            faults = [
                *_broken_limits(scenario, point),
                *false_claims(claim, point, _TOLERANCES, "its moves give"),
            ]
        if not faults:
            # Right to the tolerance, so a tie is judged by the figures that its author saw.
            claimed = claim.model_dump(include=_TOLERANCES.keys() & Point.model_fields, exclude_none=True)
            stated[index] = costs_of(scenario, point.model_copy(update=claimed))
        violations += [f"front[{index}]: {fault}" for fault in faults]
    return Verdict(violations=(*violations, *_dominated(stated)), baseline=baseline, front=tuple(front))


def point_of(model: CoverageModel, planned: Sequence[PlannedMove]) -> Point:
    named = {satellite.name: satellite for satellite in mean_orbits(model.scenario)}
    moves = [move_of(model.scenario, named[m.satellite], m.phase_deg, int(m.revolutions)) for m in planned]
    dv_m_s, time_s = sum(move.dv_m_s for move in moves), sum(move.time_s for move in moves)
    return Point(coverage=model.coverage(moves), total_dv_m_s=dv_m_s, maneuver_time_s=time_s, moves=moves)


def windows_after(model: CoverageModel, moves: Sequence[Move]) -> tuple[Window, ...]:
    """All of them, however short, in order of time."""
    scenario, passes = model.scenario, model.passes(moves)
    windows = (
        Window(
            satellite=satellite.name,
            target=scenario.target[target].name,
            start_s=start,
            end_s=end,
            start_utc=utc_of(scenario, start),
            end_utc=utc_of(scenario, end),
            counted=counted,
        )
        for satellite, (own, mask) in zip(scenario.satellite, passes, strict=True)
        for target, start, end, counted in zip(*(c.tolist() for c in (*own, mask)), strict=True)
    )
    return tuple(sorted(windows, key=lambda window: window.start_s))


def costs_of(scenario: Scenario, point: Point) -> tuple[float, float, float]:
    """Less is better in each."""
    return scenario.sense * point.coverage, point.total_dv_m_s, point.maneuver_time_s


def _unflyable(scenario: Scenario, move: PlannedMove) -> Iterator[str]:
    name, (low, high) = move.satellite, scenario.phasing.revolutions
    if all(satellite.name != name for satellite in scenario.satellite):
        yield f"the scenario has no satellite {name!r}"
    if abs(move.phase_deg) > 180:
        yield f"{name} moves {move.phase_deg:g} degrees, not between -180 and 180"
    if move.revolutions % 1 or not low <= move.revolutions <= high:
        yield f"{name} takes {move.revolutions:g} revolutions, not a whole number from {low} to {high}"


def _broken_limits(scenario: Scenario, point: Point) -> Iterator[str]:
    floor_km = scenario.phasing.min_perigee_altitude_km
    for move in point.moves:
        if move.perigee_altitude_km < floor_km - _ROUNDING:
            limit = f"min_perigee_altitude_km = {floor_km:g}"
            yield f"{move.satellite} dips to {move.perigee_altitude_km:.3f} km, below {limit}"
    for key, most in zip(("total_dv_m_s", "maneuver_time_s"), scenario.phasing.limits, strict=True):
        if (spent := getattr(point, key)) > most * (1 + _ROUNDING) + _ROUNDING:
            yield f"{key} is {spent:.9g}, above max_{key} = {most:g}"


def _dominated(costs: dict[int, tuple[float, float, float]]) -> Iterator[str]:
    table, indices = np.reshape(list(costs.values()), (-1, 3)), list(costs)
    for index, cost in costs.items():
        if len(better := np.flatnonzero((table <= cost).all(axis=1) & (table < cost).any(axis=1))):
            yield f"front[{index}] is dominated by front[{indices[better[0]]}]"
