"""Verify a swarm's plan: the moves or the station keeping until `transfer_s`, and the hold that follows."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..orbits import is_linear
from . import _plan
from ._burn_rules import broken_area_rules, broken_burn_rules, closed_spans
from ._closest_approach import ranges
from ._margins import keep_out_breach
from ._plan import TIME_TOLERANCE_S, Approach, arrival_tolerances
from ._propagation import Chief
from ._swarm_flight import Span, client_of, closest_in, coasts_of, hold_of, moves_of, widened
from ._swarm_impossible import swarm_impossibilities
from ._swarm_tables import (
    CLOSURE_TOLERANCE_M,
    MOST_MEMBER_ORBITS,
    MOST_SWARM_ORBITS,
    SWARM_DISTANCE_TOLERANCE_M,
    MemberHold,
    SwarmFlight,
    SwarmPlan,
    SwarmScenario,
    SwarmVerdict,
    allowance_m_s,
    flights_of,
)

_Excess = tuple[float, str]
"""By how much a member passes a limit, and the sentence that says so."""


def check_swarm(scenario: SwarmScenario, plan: SwarmPlan) -> SwarmVerdict:
    """Fly a plan again, and check it against the scenario's limits. The figures that it claims are not read.

    Raises:
        InputError: if the plan is not of this scenario's members, or its moves are too long to fly.
    """
    rules, roles, flights, end = scenario.swarm, scenario.members, flights_of(scenario, plan), plan.transfer_s
    flying = [flight for flight in flights if flight.initial and flight.join_s <= end]
    # Under station keeping, it is for the plan to say where a new member joins.
    unconfirmed = [f.name for f in flying if not (roles[f.name].initial or rules.station_keeping_days)]
    _require_flyable(scenario, len(flying), end)
    chief = client_of(scenario, rules.model, end, rules.hold_orbits)
    coasts = coasts_of(scenario, chief, flights, end, end + rules.hold_orbits * scenario.orbit.period_s)
    members = hold_of(chief, rules.model, coasts)
    approaches = (member.closest_approach for member in members if member.closest_approach)
    closest = min(approaches, key=lambda approach: approach.distance_m, default=None)
    moves = _moves(scenario, chief, flying, end) if flying else _Moves(missed=[])
    violations = (
        *swarm_impossibilities(scenario),
        *broken_distances(scenario, members),
        *_open_orbits(scenario, members),
        *moves.broken,
        *intrusions(scenario, [*moves.spans, *coasts]),
        *_broken_times(scenario, flights, end),
        *_broken_vehicle_rules(scenario, chief, flights, end),
        *moves.missed,
    )
    nearest_m = min(moves.nearest_m, *(member.nearest_m for member in members))
    return SwarmVerdict(
        violations=violations,
        total_dv_m_s=math.fsum(flight.total_dv_m_s for flight in flights),
        transfer_s=end,
        closure_m=max(member.closure_m for member in members),
        closest_approach=closest,
        closest_in_moves=moves.closest,
        members=tuple(members),
        nearest_m=nearest_m if rules.station_keeping_days else None,
        farthest_m=max(moves.farthest_m, *(member.farthest_m for member in members)),
        notes=(_on_its_own_word(unconfirmed),) if unconfirmed else (),
    )


def _require_flyable(scenario: SwarmScenario, flying: int, end: float) -> None:
    orbits = end / scenario.orbit.period_s
    if orbits > MOST_SWARM_ORBITS:
        raise InputError(f"transfer_s: is {end:g}, more than the limit of {MOST_SWARM_ORBITS} orbits")
    if not is_linear(scenario.swarm.model) and flying * orbits > MOST_MEMBER_ORBITS:
        raise InputError(
            f"transfer_s: flying members x orbits is {flying * orbits:,.0f}; "
            f"under j2, the limit is {MOST_MEMBER_ORBITS:,}"
        )


def _on_its_own_word(names: Sequence[str]) -> str:
    who = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
    return (
        f"the result's own initial is the only starting state for {who}, and is not checked; "
        "give initial in the scenario, or the earlier result with --start-from"
    )


class _Moves(NamedTuple):
    """Of those that were flying: the states they miss, the limits they break, and their extremes."""

    missed: Sequence[str]
    broken: Sequence[str] = ()
    spans: Sequence[Span] = ()
    closest: Approach | None = None
    nearest_m: float = math.inf
    farthest_m: float = 0


def _moves(scenario: SwarmScenario, chief: Chief, flying: Sequence[SwarmFlight], end: float) -> _Moves:
    rules, roles, spans = scenario.swarm, scenario.members, moves_of(scenario, chief, flying, end)
    arrivals = _plan.arrival_states([span.trajectory for span in spans], end)
    most_m, most_m_s = arrival_tolerances(rules.model)
    missed = [
        f"{flight.name} misses its state by {position:.3g} m and {velocity:.3g} m/s"
        for flight, (position, velocity) in zip(
            flying, _plan.misses_of(arrivals, [f.state for f in flying]), strict=True
        )
        if not (position <= most_m and velocity <= most_m_s)
    ]
    if not end:
        return _Moves(missed)

    # Each has its old orbit's ranges until it has had time to move, and under station keeping its own after.
    is_kept, closest = bool(rules.station_keeping_days), closest_in(chief, spans)
    moved_s = min(end, rules.moving_orbits * scenario.orbit.period_s) if is_kept else end
    movers = {f.name: f for f in flying if is_kept or f.burns or len(f.drag_areas) > 1}
    starts = [roles[name].initial if is_kept else flight.initial for name, flight in movers.items()]
    bands = np.reshape([(roles[name].min_range_m, roles[name].max_range_m) for name in movers], (-1, 2))
    allowed, near, far, flown = widened(scenario.orbit, rules.model, bands, starts), [], [], []
    paths = (span for span in spans if span.name in movers)
    for (name, path, since_s, _), start, own, (low, high) in zip(paths, starts, bands, allowed, strict=True):
        if start:
            flown.append(found := ranges(chief, [path], 0, moved_s)[0])
            text = f"{name} passes {found[0]:.3f} m from the client, inside its old orbit and min_range_m"
            near.append((low - found[0], f"{text} ({low:.3f} m)"))
            text = f"{name} strays {found[1]:.3f} m from the client, past its old orbit and max_range_m"
            far.append((found[1] - high, f"{text} ({high:.3f} m)"))
        if (since_s := moved_s if start else since_s) < end:
            flown.append(found := ranges(chief, [path], since_s, end)[0])
            inside, outside = _out_of_range(f"in station keeping, {name}", *found, *own)
            near.append(inside)
            far.append(outside)
    close = [_too_close(scenario, closest)] if closest else []
    broken = [
        text for excesses in (close, near, far) for text in _worst(excesses, SWARM_DISTANCE_TOLERANCE_M)
    ]
    return _Moves(missed, broken, spans, closest, np.min(flown, initial=math.inf), np.max(flown, initial=0))


def _worst(excesses: Iterable[_Excess], tolerance: float) -> Iterator[str]:
    """One sentence for a limit, however many members break it, so that no limit goes unseen."""
    if broken := [excess for excess in excesses if excess[0] > tolerance]:
        _, sentence = max(broken)
        yield f"{sentence}; {len(broken)} members break this limit" if len(broken) > 1 else sentence


def _too_close(scenario: SwarmScenario, approach: Approach, share: float = 0) -> _Excess:
    least, (a, b) = scenario.swarm.min_separation_m, approach.spacecraft
    return (1 - share) * least - approach.distance_m, (
        f"{a} comes within {approach.distance_m:.3f} m of {b} at {approach.t_s:.1f} s, "
        f"less than min_separation_m = {least:.9g}"
    )


def _out_of_range(
    who: str, nearest: float, farthest: float, low: float, high: float, share: float = 0
) -> tuple[_Excess, _Excess]:
    inside = f"{who} comes within {nearest:.3f} m of the client, less than min_range_m = {low:.9g}"
    outside = f"{who} goes {farthest:.3f} m from the client, more than max_range_m = {high:.9g}"
    return ((1 - share) * low - nearest, inside), (farthest - (1 + share) * high, outside)


def broken_distances(
    scenario: SwarmScenario, members: Sequence[MemberHold], share: float = 0
) -> Iterator[str]:
    """The limits of the hold that are passed by more than this share."""
    bands = {name: (role.min_range_m, role.max_range_m) for name, role in scenario.members.items()}
    out = (_out_of_range(m.name, m.nearest_m, m.farthest_m, *bands[m.name], share) for m in members)
    close = [_too_close(scenario, m.closest_approach, share) for m in members if m.closest_approach]
    for excesses in (close, *zip(*out, strict=True)):
        yield from _worst(excesses, SWARM_DISTANCE_TOLERANCE_M)


def intrusions(scenario: SwarmScenario, spans: Iterable[Span], share: float = 0) -> Iterator[str]:
    """Into the keep-out, by more than this share of its shortest semi-axis."""
    zone, deepest = scenario.swarm, dict[str, _Excess]()
    for name, path, start_s, end_s in spans if zone.has_keep_out else ():
        if breach := keep_out_breach(zone, None, path, start_s, end_s):
            text = f"{name} goes {breach.depth_m:.3f} m into the client's keep-out at {breach.t_s:.1f} s"
            excess = breach.depth_m - share * zone.keep_out_axes_m(breach.t_s).min(), text
            deepest[name] = max(excess, deepest.get(name, excess))
    return _worst(deepest.values(), SWARM_DISTANCE_TOLERANCE_M)


def _open_orbits(scenario: SwarmScenario, members: Sequence[MemberHold]) -> Iterator[str]:
    # Under J2 no orbit closes.
    if is_linear(scenario.swarm.model):
        gaps = (
            (m.closure_m, f"the orbit of {m.name} misses closing by {m.closure_m:.4g} m") for m in members
        )
        yield from _worst(gaps, CLOSURE_TOLERANCE_M)


def _broken_times(scenario: SwarmScenario, flights: Sequence[SwarmFlight], end: float) -> Iterator[str]:
    days, orbits = scenario.swarm.station_keeping_days, scenario.swarm.transfer_orbits
    for flight in flights:
        name, burns = flight.name, sorted(flight.burns, key=lambda burn: burn.t_s)
        if days and not flight.initial:
            yield f"{name} has no initial state, from which its station keeping could be flown"
        elif burns and not flight.initial:
            yield f"{name} has burns but no initial state; give one, or the result that it starts from"
        for burn in burns:
            if burn.t_s < flight.join_s or burn.end_s > end + TIME_TOLERANCE_S:
                time = burn.t_s if burn.t_s < flight.join_s else burn.end_s
                yield f"{name} burns at {time:.9g} s, outside the moves' {flight.join_s:.9g} to {end:.9g} s"
        if (overlap := max((a.end_s - b.t_s for a, b in pairwise(burns)), default=0)) > TIME_TOLERANCE_S:
            yield f"{name} has burns that overlap by {overlap:.9g} s"
    if days and abs(end - (kept_s := scenario.swarm.station_keeping_s)) > TIME_TOLERANCE_S:
        yield f"transfer_s is {end:.9g}, but station_keeping_days = {days:g} ends at {kept_s:.9g} s"
    elif not days and orbits and end > orbits * scenario.orbit.period_s + TIME_TOLERANCE_S:
        yield f"the moves take {end:.9g} s, more than transfer_orbits = {orbits:g}"


def _broken_vehicle_rules(
    scenario: SwarmScenario, chief: Chief, flights: Sequence[SwarmFlight], end: float
) -> Iterator[str]:
    closed = closed_spans(scenario.swarm, chief, end) if any(flight.burns for flight in flights) else []
    vehicles, drained = scenario.vehicles, []
    for flight in flights:
        name, vehicle = flight.name, vehicles[flight.name]
        spent, most = flight.total_dv_m_s, allowance_m_s(vehicle)
        drained.append((spent - most, f"{name} spends {spent:.6f} m/s, more than max_dv_m_s = {most:g}"))
        if flight.burns:
            yield from broken_burn_rules(
                name, vehicle.model_copy(update={"max_dv_m_s": None}), flight.burns, closed
            )
        yield from broken_area_rules(name, vehicle, flight.drag_areas, end)
    yield from _worst(drained, _plan.DV_TOLERANCE_M_S)
