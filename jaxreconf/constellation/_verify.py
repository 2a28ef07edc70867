"""Fly a front's moves again. Nothing else may call it feasible."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._run import Judgement
from .._schema import Table
from ._moves import Move, move_of
from ._plan import Claim, Order, Plan
from ._scenario import Scenario, orbits_of
from ._sky import Sky

# Relative and absolute. Another program's window edges may differ from ours by milliseconds.
_TOLERANCES = {"coverage": (1e-4, 1e-2), "total_dv_m_s": (1e-6, 1e-6), "maneuver_time_s": (1e-6, 1e-6)}
_ROUNDING = 1e-9


class Point(Table):
    """A choice on the front. Delta-v and time are sums over its moves."""

    coverage: float
    total_dv_m_s: float
    maneuver_time_s: float
    moves: tuple[Move, ...]


class Verdict(Judgement):
    """The coverage with no move, and the figures of each point whose moves can be flown."""

    baseline: float
    front: tuple[Point, ...]


def verify(scenario: Scenario, plan: Plan) -> Verdict:
    return judge(Sky(scenario), plan)


def judge(sky: Sky, plan: Plan) -> Verdict:
    scenario, baseline = sky.scenario, sky.coverage(())
    violations, front, stated = [], [], {}
    if plan.baseline is not None and not _agree("coverage", plan.baseline, baseline):
        violations.append(f"the result claims baseline = {plan.baseline:.9g}, but it is {baseline:.9g}")
    for index, claim in enumerate(plan.front):
        faults = [fault for order in claim.moves for fault in _unflyable(scenario, order)]
        if not faults:
            front.append(point := fly(sky, claim.moves))
            faults = [*_broken_limits(scenario, point), *_false_claims(claim, point)]
        if not faults:
            # Right to the tolerance, so a tie is judged by the figures that its author saw.
            claimed = claim.model_dump(include=set(_TOLERANCES), exclude_none=True)
            stated[index] = costs_of(scenario, point.model_copy(update=claimed))
        violations += [f"front[{index}]: {fault}" for fault in faults]
    return Verdict(violations=(*violations, *_dominated(stated)), baseline=baseline, front=tuple(front))


def fly(sky: Sky, orders: Sequence[Order]) -> Point:
    named = {satellite.name: satellite for satellite in orbits_of(sky.scenario)}
    moves = tuple(move_of(sky.scenario, named[o.satellite], o.phase_deg, int(o.revolutions)) for o in orders)
    return Point(
        coverage=sky.coverage(moves),
        total_dv_m_s=sum(move.dv_m_s for move in moves),
        maneuver_time_s=sum(move.time_s for move in moves),
        moves=moves,
    )


def costs_of(scenario: Scenario, point: Point) -> tuple[float, float, float]:
    """Less is better in each."""
    return scenario.sense * point.coverage, point.total_dv_m_s, point.maneuver_time_s


def _unflyable(scenario: Scenario, order: Order) -> Iterator[str]:
    name, (low, high) = order.satellite, scenario.phasing.revolutions
    if all(satellite.name != name for satellite in scenario.satellite):
        yield f"the scenario has no satellite {name!r}"
    if abs(order.phase_deg) > 180:
        yield f"{name} moves {order.phase_deg:g} degrees, not between -180 and 180"
    if order.revolutions % 1 or not low <= order.revolutions <= high:
        yield f"{name} takes {order.revolutions:g} revolutions, not a whole number from {low} to {high}"


def _broken_limits(scenario: Scenario, point: Point) -> Iterator[str]:
    floor_km = scenario.phasing.min_perigee_altitude_km
    for move in point.moves:
        if move.perigee_altitude_km < floor_km - _ROUNDING:
            yield (
                f"{move.satellite} dips to {move.perigee_altitude_km:.3f} km, "
                f"below min_perigee_altitude_km = {floor_km:g}"
            )
    for key, most in zip(("total_dv_m_s", "maneuver_time_s"), scenario.phasing.limits, strict=True):
        if (spent := getattr(point, key)) > most * (1 + _ROUNDING) + _ROUNDING:
            yield f"{key} is {spent:.9g}, above max_{key} = {most:g}"


def _false_claims(claim: Claim, point: Point) -> Iterator[str]:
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
