"""Fly a plan again, in float64 and by a route of its own. Nothing else may call a plan feasible."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._errors import InputError
from .._run import Judgement
from ..orbits import (
    DV_TOLERANCE_M_S,
    POSITION_TOLERANCE_M,
    TIME_TOLERANCE_S,
    VELOCITY_TOLERANCE_M_S,
    Approach,
    false_claims,
    in_order,
)
from ._measure import (
    CLOSURE_TOLERANCE_M,
    Standing,
    closest_in_moves,
    leeway,
    ranges_in_move,
    standings,
)
from ._plan import Flight, Plan, moving
from ._scenario import MOST_ORBITS, Scenario, allowance_m_s

DISTANCE_TOLERANCE_M = 1e-3

_Excess = tuple[float, str]
"""By how much a member passes a limit, and the sentence that says so."""


class Verdict(Judgement):
    """What flying a plan shows. `closest_approach` and `members` are of the hold, after any moves."""

    total_dv_m_s: float
    transfer_s: float
    closure_m: float
    closest_approach: Approach | None
    closest_in_moves: Approach | None
    members: tuple[Standing, ...]


def verify(scenario: Scenario, plan: Plan) -> Verdict:
    roles, n, end = scenario.members, scenario.orbit.mean_motion_rad_s, plan.transfer_s
    if end > MOST_ORBITS * scenario.orbit.period_s:
        raise InputError(f"transfer_s: is {end:g}, more than the limit of {MOST_ORBITS} orbits")
    if end and scenario.swarm.model != "cw":
        raise InputError(
            f"transfer_s: is {end:g}, but moves within a swarm are verified under the cw model only"
        )
    flights = [
        flight.model_copy(update={"initial": roles[flight.name].initial or flight.initial})
        for flight in in_order(list(roles), plan.spacecraft)
    ]
    flying = [flight for flight in flights if flight.initial]
    members = standings(scenario, flights, end)
    approaches = (member.closest_approach for member in members if member.closest_approach)
    closest = min(approaches, key=lambda approach: approach.distance_m, default=None)
    in_moves = closest_in_moves(scenario.orbit, flying, end)
    total = math.fsum(flight.total_dv_m_s for flight in flights)
    violations = (
        *impossibilities(scenario),
        *_broken_in_hold(scenario, members),
        *_worst([_too_close(scenario, in_moves)] if in_moves else [], DISTANCE_TOLERANCE_M),
        *_strays(scenario, flying, end),
        *_broken_rules(scenario, flights, end),
        *_missed_states(flying, end, n),
        *false_claims(plan, total, closest),
    )
    return Verdict(
        violations=violations,
        total_dv_m_s=total,
        transfer_s=end,
        closure_m=max(member.closure_m for member in members),
        closest_approach=closest,
        closest_in_moves=in_moves,
        members=tuple(members),
    )


def impossibilities(scenario: Scenario) -> Iterator[str]:
    """Reasons why no plan can keep the limits. There may be none, and yet no plan."""
    roles, least = scenario.members, scenario.swarm.min_separation_m
    room = (least - DISTANCE_TOLERANCE_M) / 2
    # Each member has a ball of half the separation to itself, within the shell that its ranges allow.
    bands = np.array([(role.min_range_m, role.max_range_m) for role in roles.values()])
    for low, high in np.unique(bands, axis=0) if room > 0 else []:
        count = np.sum((bands[:, 0] >= low) & (bands[:, 1] <= high))
        fit = ((high + room) ** 3 - max(low - room, 0) ** 3) / room**3 if high >= room else 1
        if count > fit:
            yield (
                f"no plan can exist: {count} members cannot keep min_separation_m = {least:.9g} "
                f"between min_range_m = {low:.9g} and max_range_m = {high:.9g}"
            )
            break
    at = {name: role.initial[:3] for name, role in roles.items() if role.initial}
    if len(at) > 1:
        names, positions = list(at), np.array(list(at.values()))
        distances = (np.linalg.norm(positions[:k] - positions[k], axis=-1) for k in range(1, len(at)))
        distance, a, b = min((d.min(), names[d.argmin()], names[len(d)]) for d in distances)
        if distance < least - DISTANCE_TOLERANCE_M:
            yield (
                f"no plan can exist: the initial positions of {a} and {b} are {distance:.9g} m apart, "
                f"less than min_separation_m = {least:.9g}"
            )


def _worst(excesses: Iterable[_Excess], tolerance: float) -> Iterator[str]:
    """One sentence for a limit, however many members break it, so that no limit goes unseen."""
    if broken := [excess for excess in excesses if excess[0] > tolerance]:
        _, sentence = max(broken)
        yield f"{sentence}; {len(broken)} members break this limit" if len(broken) > 1 else sentence


def _too_close(scenario: Scenario, approach: Approach) -> _Excess:
    least, (a, b) = scenario.swarm.min_separation_m, approach.spacecraft
    return least - approach.distance_m, (
        f"{a} comes within {approach.distance_m:.3f} m of {b} at {approach.t_s:.1f} s, "
        f"less than min_separation_m = {least:.9g}"
    )


def _broken_in_hold(scenario: Scenario, members: Sequence[Standing]) -> Iterator[str]:
    roles, near, far = scenario.members, [], []
    for m in members:
        low, high = roles[m.name].min_range_m, roles[m.name].max_range_m
        text = f"{m.name} comes within {m.nearest_m:.3f} m of the client, less than min_range_m = {low:.9g}"
        near.append((low - m.nearest_m, text))
        text = f"{m.name} goes {m.farthest_m:.3f} m from the client, more than max_range_m = {high:.9g}"
        far.append((m.farthest_m - high, text))
    close = [_too_close(scenario, m.closest_approach) for m in members if m.closest_approach]
    for excesses in (close, near, far):
        yield from _worst(excesses, DISTANCE_TOLERANCE_M)
    # Under J2 no orbit closes.
    if scenario.swarm.model != "j2":
        gaps = (
            (m.closure_m, f"the orbit of {m.name} misses closing by {m.closure_m:.4g} m") for m in members
        )
        yield from _worst(gaps, CLOSURE_TOLERANCE_M)


def _strays(scenario: Scenario, flying: Sequence[Flight], end: float) -> Iterator[str]:
    roles, n, near, far = scenario.members, scenario.orbit.mean_motion_rad_s, [], []
    for f in flying:
        if f.initial and f.burns and end:
            (low, high), (nearest, farthest) = leeway(roles[f.name], f.initial, n), ranges_in_move(f, end, n)
            text = f"{f.name} passes {nearest:.3f} m from the client, inside its old orbit and min_range_m"
            near.append((low - nearest, f"{text} ({low:.3f} m)"))
            text = f"{f.name} strays {farthest:.3f} m from the client, past its old orbit and max_range_m"
            far.append((farthest - high, f"{text} ({high:.3f} m)"))
    for excesses in (near, far):
        yield from _worst(excesses, DISTANCE_TOLERANCE_M)


def _broken_rules(scenario: Scenario, flights: Sequence[Flight], end: float) -> Iterator[str]:
    roles, drained = scenario.members, []
    for flight in flights:
        spent, most = flight.total_dv_m_s, allowance_m_s(scenario, roles[flight.name])
        drained.append(
            (spent - most, f"{flight.name} spends {spent:.6f} m/s, more than max_dv_m_s = {most:g}")
        )
        if flight.burns and not flight.initial:
            yield f"{flight.name} has burns but no initial state; give one, or the result that it starts from"
        for burn in flight.burns:
            if not 0 <= burn.t_s <= end + TIME_TOLERANCE_S:
                yield f"{flight.name} burns at {burn.t_s:.9g} s, outside the moves' 0 to {end:.9g} s"
    yield from _worst(drained, DV_TOLERANCE_M_S)
    orbits = scenario.swarm.transfer_orbits
    if orbits and end > orbits * scenario.orbit.period_s + TIME_TOLERANCE_S:
        yield f"the moves take {end:.9g} s, more than transfer_orbits = {orbits:g}"


def _missed_states(flying: Sequence[Flight], end: float, n: float) -> Iterator[str]:
    for flight in flying:
        arrival = max([end, *(burn.t_s for burn in flight.burns if burn.t_s <= end + TIME_TOLERANCE_S)])
        miss = moving([flight], arrival, n)[0] - flight.state
        position, velocity = np.linalg.norm(miss.reshape(2, 3), axis=-1)
        if not (position <= POSITION_TOLERANCE_M and velocity <= VELOCITY_TOLERANCE_M_S):
            yield f"{flight.name} misses its state by {position:.3g} m and {velocity:.3g} m/s"
