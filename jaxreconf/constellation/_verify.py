"""Check a front against its moves, flown again. Nothing else may call it feasible."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import ConfigDict, field_validator

from .._run import Judgement
from .._schema import Bounded, Name, Number, Table, require_unique
from ..verify import CoverageModel, mean_orbits, move_of
from ..verify import Move as Move
from ._scenario import Scenario

# Relative and absolute. Another program's window edges may differ from ours by milliseconds.
_TOLERANCES = {"coverage": (1e-4, 1e-2), "total_dv_m_s": (1e-6, 1e-6), "maneuver_time_s": (1e-6, 1e-6)}
_ROUNDING = 1e-9


class _Lenient(Table):
    model_config = ConfigDict(extra="ignore", from_attributes=True)


class PlannedMove(_Lenient):
    """One satellite is to move `phase_deg` ahead, in so many revolutions of a phasing orbit."""

    satellite: Name
    phase_deg: Bounded
    revolutions: Bounded


class PlannedPoint(_Lenient):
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


class Plan(_Lenient):
    """All that verification needs of a result, whoever wrote it."""

    front: tuple[PlannedPoint, ...]
    baseline: Number | None = None

    @field_validator("front")
    @classmethod
    def _not_empty(cls, front: tuple[PlannedPoint, ...]) -> tuple[PlannedPoint, ...]:
        if not front:
            raise ValueError("must list at least one point")
        return front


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
    violations, front, stated = [], [], {}
    if plan.baseline is not None and not _agree("coverage", plan.baseline, baseline):
        violations.append(f"the result claims baseline = {plan.baseline:.9g}, but it is {baseline:.9g}")
    for index, claim in enumerate(plan.front):
        faults = [fault for move in claim.moves for fault in _unflyable(scenario, move)]
        if not faults:
            front.append(point := point_of(model, claim.moves))
            faults = [*_broken_limits(scenario, point), *_false_claims(claim, point)]
        if not faults:
            # Right to the tolerance, so a tie is judged by the figures that its author saw.
            claimed = claim.model_dump(include=set(_TOLERANCES), exclude_none=True)
            stated[index] = costs_of(scenario, point.model_copy(update=claimed))
        violations += [f"front[{index}]: {fault}" for fault in faults]
    return Verdict(violations=(*violations, *_dominated(stated)), baseline=baseline, front=tuple(front))


def point_of(model: CoverageModel, planned: Sequence[PlannedMove]) -> Point:
    named = {satellite.name: satellite for satellite in mean_orbits(model.scenario)}
    moves = [move_of(model.scenario, named[m.satellite], m.phase_deg, int(m.revolutions)) for m in planned]
    dv_m_s, time_s = sum(move.dv_m_s for move in moves), sum(move.time_s for move in moves)
    return Point(coverage=model.coverage(moves), total_dv_m_s=dv_m_s, maneuver_time_s=time_s, moves=moves)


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


def _false_claims(claim: PlannedPoint, point: Point) -> Iterator[str]:
    for key in _TOLERANCES:
        claimed, flown = getattr(claim, key), getattr(point, key)
        if claimed is not None and not _agree(key, claimed, flown):
            yield f"the result claims {key} = {claimed:.9g}, but its moves give {flown:.9g}"


def _agree(key: str, claimed: float, flown: float) -> bool:
    relative, absolute = _TOLERANCES[key]
    return math.isclose(claimed, flown, rel_tol=relative, abs_tol=absolute)


def _dominated(costs: dict[int, tuple[float, float, float]]) -> Iterator[str]:
    table, indices = np.reshape(list(costs.values()), (-1, 3)), list(costs)
    for index, cost in costs.items():
        if len(better := np.flatnonzero((table <= cost).all(axis=1) & (table < cost).any(axis=1))):
            yield f"front[{index}] is dominated by front[{indices[better[0]]}]"
