"""Fly a plan again, in float64 and by a route of its own. Nothing else may call a plan feasible."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._run import Judgement
from ..orbits._approach import closest_approaches
from ..orbits._checks import (
    POSITION_TOLERANCE_M,
    TIME_TOLERANCE_S,
    VELOCITY_TOLERANCE_M_S,
    false_claims,
    in_order,
)
from ..orbits._events import Approach
from ._plan import Flight, Plan, states
from ._scenario import Scenario

DISTANCE_TOLERANCE_M = 1e-4


class Verdict(Judgement):
    """What flying a plan shows. The misses are the worst over all spacecraft."""

    total_dv_m_s: float
    closest_approach: Approach | None
    closest_to_chief: Approach
    position_miss_m: float
    velocity_miss_m_s: float


def verify(scenario: Scenario, plan: Plan) -> Verdict:
    flights = in_order([craft.name for craft in scenario.spacecraft], plan.spacecraft)
    miss = states(scenario, flights, _arrival_time(scenario, flights)) - [
        s.final for s in scenario.spacecraft
    ]
    position_miss, velocity_miss = np.linalg.norm(miss.reshape(-1, 2, 3), axis=-1).T
    approaches = _approaches(scenario, flights)
    closest = next((approach for approach in approaches if len(approach.spacecraft) == 2), None)
    total = math.fsum(flight.total_dv_m_s for flight in flights)
    violations = (
        *impossibilities(scenario),
        *_broken_rules(scenario, flights),
        *_missed_finals(flights, position_miss, velocity_miss),
        *_near_misses(scenario, approaches),
        *false_claims(plan, total, closest),
    )
    return Verdict(
        violations=violations,
        total_dv_m_s=total,
        closest_approach=closest,
        closest_to_chief=next(approach for approach in approaches if len(approach.spacecraft) == 1),
        position_miss_m=position_miss.max(),
        velocity_miss_m_s=velocity_miss.max(),
    )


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


def _broken_limit(scenario: Scenario, key: str, distance: float) -> str | None:
    limit = getattr(scenario.transfer, key)
    return None if distance >= limit - DISTANCE_TOLERANCE_M else f"less than {key} = {limit:.9g}"


def _arrival_time(scenario: Scenario, flights: Sequence[Flight]) -> float:
    """The end, or a last burn that rounding has put just after it."""
    end = scenario.duration_s
    return max(end, *(b.t_s for f in flights for b in f.burns if b.t_s <= end + TIME_TOLERANCE_S), 0)


def _approaches(scenario: Scenario, flights: Sequence[Flight]) -> list[Approach]:
    """Of every pair, and of every spacecraft to the chief, nearest first."""

    def positions(times: NDArray[np.float64]) -> NDArray[np.float64]:
        deputies = states(scenario, flights, times)[..., :3]
        return np.concatenate([deputies, np.zeros_like(deputies[:1])])

    burn_times = (burn.t_s for flight in flights for burn in flight.burns)
    found = closest_approaches(positions, scenario.duration_s, scenario.orbit.period_s, burn_times)
    approaches = (
        Approach(spacecraft=tuple(flights[k].name for k in pair if k < len(flights)), distance_m=d, t_s=t)
        for *pair, d, t in zip(*found, strict=True)
    )
    return sorted(approaches, key=lambda approach: approach.distance_m)


def _broken_rules(scenario: Scenario, flights: Sequence[Flight]) -> Iterator[str]:
    most, end = scenario.transfer.max_burns, scenario.duration_s
    for flight in flights:
        if flight.slot != flight.name:
            yield f"{flight.name} takes the slot of {flight.slot}, not its own"
        if most is not None and len(flight.burns) > most:
            yield f"{flight.name} has {len(flight.burns)} burns, more than max_burns = {most}"
        for burn in flight.burns:
            if not 0 <= burn.t_s <= end + TIME_TOLERANCE_S:
                yield f"{flight.name} burns at {burn.t_s:.9g} s, outside the transfer's 0 to {end:.9g} s"


def _missed_finals(
    flights: Sequence[Flight], position_miss: NDArray[np.float64], velocity_miss: NDArray[np.float64]
) -> Iterator[str]:
    for flight, position, velocity in zip(flights, position_miss, velocity_miss, strict=True):
        if not (position <= POSITION_TOLERANCE_M and velocity <= VELOCITY_TOLERANCE_M_S):
            yield f"{flight.name} misses its final state by {position:.3g} m and {velocity:.3g} m/s"


def _near_misses(scenario: Scenario, approaches: Sequence[Approach]) -> Iterator[str]:
    for approach in approaches:
        name, *others = approach.spacecraft
        other, key = (others[0], "min_separation_m") if others else ("the chief", "chief_keep_out_m")
        if limit := _broken_limit(scenario, key, approach.distance_m):
            distance = round(approach.distance_m, 6)
            yield f"{name} comes within {distance:.9g} m of {other} at {approach.t_s:.1f} s, {limit}"
