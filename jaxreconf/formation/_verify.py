"""Fly a plan again, in float64 and by a route of its own. Nothing else may call a plan feasible."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

from .._arrays import Floats
from .._errors import InputError
from .._run import Judgement
from ..orbits import (
    DV_TOLERANCE_M_S,
    TIME_TOLERANCE_S,
    Approach,
    arrival_tolerances,
    false_claims,
    feels_j2,
    in_order,
)
from ._measure import DISTANCE_TOLERANCE_M, Drift, Flying, Miss
from ._plan import Flight, Plan
from ._scenario import Scenario

_BOUND_TOLERANCE_M_S = 1e-7


class Verdict(Judgement):
    """What flying a plan shows. The misses are the worst over all spacecraft."""

    total_dv_m_s: float
    closest_approach: Approach | None
    closest_to_chief: Approach
    position_miss_m: float
    velocity_miss_m_s: float
    missed_burn_approach: Drift | None = None
    missed_burn_to_chief: Drift | None = None
    j2_miss: Miss | None = None


def verify(scenario: Scenario, plan: Plan) -> Verdict:
    return with_risks(scenario, _flights(scenario, plan), judge(scenario, plan))


def judge(scenario: Scenario, plan: Plan) -> Verdict:
    """The verdict, without the figures that no limit applies to."""
    flights = _flights(scenario, plan)
    flying = Flying(scenario, flights, scenario.transfer.model, scenario.drift_s)
    (position_miss, velocity_miss), (apart, from_chief) = flying.misses(), flying.approaches()
    drifts, drifts_by_chief = flying.drifts(all_broken=True) if scenario.drift_s else ([], [])
    closest, total = next(iter(apart), None), math.fsum(flight.total_dv_m_s for flight in flights)
    violations = (
        *impossibilities(scenario),
        *_broken_rules(scenario, flights),
        *_missed_finals(scenario, flights, position_miss, velocity_miss),
        *_near_misses(scenario, [*apart, *from_chief]),
        *_near_misses(scenario, [*drifts, *drifts_by_chief]),
        *false_claims(plan, total, closest),
    )
    bound = plan.lower_bound_m_s
    if not violations and bound is not None and bound > total + _BOUND_TOLERANCE_M_S:
        violations = (f"the result claims lower_bound_m_s = {bound:.9g}, but its own plan takes {total:.9g}",)
    return Verdict(
        violations=violations,
        total_dv_m_s=total,
        closest_approach=closest,
        closest_to_chief=from_chief[0],
        position_miss_m=position_miss.max(),
        velocity_miss_m_s=velocity_miss.max(),
        missed_burn_approach=next(iter(drifts), None),
        missed_burn_to_chief=next(iter(drifts_by_chief), None),
    )


def with_risks(scenario: Scenario, flights: Sequence[Flight], verdict: Verdict) -> Verdict:
    """With what a missed burn would do in one orbit, if no time is asked; and what J2 would do."""
    orbit, model, risks = scenario.orbit, scenario.transfer.model, dict[str, Drift | Miss | None]()
    if not scenario.drift_s:
        apart, from_chief = Flying(scenario, flights, model, orbit.period_s).drifts(all_broken=False)
        risks["missed_burn_approach"] = next(iter(apart), None)
        risks["missed_burn_to_chief"] = next(iter(from_chief), None)
    if model != "j2" and orbit.inclination_deg is not None and feels_j2(orbit):
        position, velocity = Flying(scenario, flights, "j2", 0).misses()
        risks["j2_miss"] = Miss(position_m=position.max(), velocity_m_s=velocity.max())
    return verdict.model_copy(update=risks)


def impossibilities(scenario: Scenario) -> Iterator[str]:
    """Limits that the scenario's own initial or final states break, so that no plan can keep them."""
    for end in ("initial", "final"):
        opening = f"no plan can exist: the {end}"
        at = {craft.name: getattr(craft, end)[:3] for craft in scenario.spacecraft}
        for a, b in combinations(at, 2):
            distance = math.dist(at[a], at[b])
            if limit := _broken_limit(scenario, "min_separation_m", distance):
                yield f"{opening} positions of {a} and {b} are {distance:.9g} m apart, {limit}"
        for name, position in at.items():
            distance = math.hypot(*position)
            if limit := _broken_limit(scenario, "chief_keep_out_m", distance):
                yield f"{opening} position of {name} is {distance:.9g} m from the chief, {limit}"


def _flights(scenario: Scenario, plan: Plan) -> list[Flight]:
    names = [craft.name for craft in scenario.spacecraft]
    flights = in_order(names, plan.spacecraft)
    if unknown := [flight.slot for flight in flights if flight.slot not in names]:
        raise InputError(f"the result is not of this scenario, which has no slot {unknown[0]!r}")
    return flights


def _broken_limit(scenario: Scenario, key: str, distance: float) -> str | None:
    limit = getattr(scenario.transfer, key)
    return None if distance >= limit - DISTANCE_TOLERANCE_M else f"less than {key} = {limit:.9g}"


def _broken_rules(scenario: Scenario, flights: Sequence[Flight]) -> Iterator[str]:
    transfer, end, holders = scenario.transfer, scenario.duration_s, dict[str, str]()
    most, largest, least_gap = transfer.max_burns, transfer.max_burn_m_s, transfer.min_burn_gap_s
    for flight in flights:
        name, times = flight.name, sorted(burn.t_s for burn in flight.burns)
        if flight.slot != name and not transfer.assign_slots:
            yield f"{name} takes the slot of {flight.slot}, not its own"
        elif holders.setdefault(flight.slot, name) != name:
            yield f"{holders[flight.slot]} and {name} both take the slot of {flight.slot}"
        if most is not None and len(times) > most:
            yield f"{name} has {len(times)} burns, more than max_burns = {most}"
        size = max((burn.size_m_s for burn in flight.burns), default=0)
        if largest is not None and size > largest + DV_TOLERANCE_M_S:
            yield f"{name} has a burn of {size:.9g} m/s, more than max_burn_m_s = {largest:.9g}"
        gap = min((later - earlier for earlier, later in pairwise(times)), default=math.inf)
        if gap < least_gap - TIME_TOLERANCE_S:
            yield f"{name} has burns {gap:.9g} s apart, less than min_burn_gap_s = {least_gap:.9g}"
        for time in times:
            if not 0 <= time <= end + TIME_TOLERANCE_S:
                yield f"{name} burns at {time:.9g} s, outside the transfer's 0 to {end:.9g} s"


def _missed_finals(
    scenario: Scenario,
    flights: Sequence[Flight],
    positions: Floats,
    velocities: Floats,
) -> Iterator[str]:
    most_m, most_m_s = arrival_tolerances(scenario.transfer.model)
    for flight, position, velocity in zip(flights, positions, velocities, strict=True):
        if not (position <= most_m and velocity <= most_m_s):
            yield f"{flight.name} misses its final state by {position:.3g} m and {velocity:.3g} m/s"


def _near_misses(scenario: Scenario, approaches: Sequence[Approach]) -> Iterator[str]:
    for approach in sorted(approaches, key=lambda approach: approach.distance_m):
        name, *others = approach.spacecraft
        other, key = (others[0], "min_separation_m") if others else ("the chief", "chief_keep_out_m")
        if isinstance(approach, Drift):
            name = f"if {name} misses its burn at {approach.missed_t_s:.1f} s, it"
        if limit := _broken_limit(scenario, key, approach.distance_m):
            distance = round(approach.distance_m, 6)
            yield f"{name} comes within {distance:.9g} m of {other} at {approach.t_s:.1f} s, {limit}"
