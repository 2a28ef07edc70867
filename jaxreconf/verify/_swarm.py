"""Verify a swarm's plan: the moves from time 0 to `transfer_s`, and the hold that follows them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._run import Judgement
from .._schema import NonNegative, State, Table, omitted
from ..orbits import Model, Orbit, is_linear
from . import _plan
from ._closest_approach import Screen, ranges
from ._plan import (
    TIME_TOLERANCE_S,
    AbstractFlight,
    AbstractPlan,
    Approach,
    Burn,
    DragArea,
    arrival_tolerances,
)
from ._propagation import chief_of, fly, orbit_at

SWARM_DISTANCE_TOLERANCE_M = 1e-3
CLOSURE_TOLERANCE_M = 1e-3
MOST_SWARM_ORBITS = 1000
MOST_MEMBER_ORBITS = 30_000
"""How many members times orbits are held in memory at once. Under `j2`, that is the whole flight."""

_Excess = tuple[float, str]
"""By how much a member passes a limit, and the sentence that says so."""


# What is read of a scenario.
class _Role(Protocol):
    @property
    def min_range_m(self) -> float: ...
    @property
    def max_range_m(self) -> float: ...
    @property
    def initial(self) -> Sequence[float] | None: ...
    @property
    def max_dv_m_s(self) -> float | None: ...


class _Swarm(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def min_separation_m(self) -> float: ...
    @property
    def hold_orbits(self) -> float: ...
    @property
    def transfer_orbits(self) -> float | None: ...
    @property
    def max_dv_m_s(self) -> float | None: ...


class SwarmScenario(Protocol):
    @property
    def orbit(self) -> Orbit: ...
    @property
    def swarm(self) -> _Swarm: ...
    @property
    def members(self) -> Mapping[str, _Role]: ...


class SwarmFlight(AbstractFlight):
    """`state` holds at the end of the moves. A member that was flying before has an `initial` at time 0.

    Under station keeping every member has an `initial`, which holds at its `join_s`.
    """

    state: State
    burns: tuple[Burn, ...] = ()
    initial: State | None = None
    join_s: NonNegative = omitted(0.0)
    propellant_kg: NonNegative | None = omitted(None)
    drag_areas: tuple[DragArea, ...] = omitted(())


class SwarmPlan(AbstractPlan[SwarmFlight]):
    """Each member's orbit and any burns that lead to it, when those end, and any figures claimed."""

    transfer_s: NonNegative = 0.0


class MemberHold(Table):
    """A member during the hold: its ranges, its nearest neighbour, and how far its orbit is from closing."""

    name: str
    nearest_m: float
    farthest_m: float
    closest_approach: Approach | None
    closure_m: float


class J2Hold(Table):
    """The first `duration_s` of a linear plan's hold, flown under J2: its extremes, and the limits broken."""

    duration_s: float
    min_separation_m: float | None
    nearest_m: float
    farthest_m: float
    violations: tuple[str, ...]


class SwarmVerdict(Judgement):
    """What flying a plan shows. `closest_approach` and `members` are of the hold, after any moves."""

    total_dv_m_s: float
    transfer_s: float
    closure_m: float
    closest_approach: Approach | None
    closest_in_moves: Approach | None
    members: tuple[MemberHold, ...]
    farthest_m: float | None = None
    j2_hold: J2Hold | None = None


def check_swarm(scenario: SwarmScenario, plan: SwarmPlan) -> SwarmVerdict:
    """Fly a plan again, and check it against the scenario's limits. The figures that it claims are not read.

    Raises:
        InputError: if the plan is not of this scenario's members, or its moves are too long to fly.
    """
    roles, flights, end = scenario.members, flights_of(scenario, plan), plan.transfer_s
    unconfirmed = [flight.name for flight in flights if flight.initial and not roles[flight.name].initial]
    flying = [flight for flight in flights if flight.initial]
    _require_flyable(scenario, len(flying), end)
    states = {flight.name: flight.state for flight in flights}
    members = hold_of(scenario.orbit, scenario.swarm.model, states, end, scenario.swarm.hold_orbits)
    approaches = (member.closest_approach for member in members if member.closest_approach)
    closest = min(approaches, key=lambda approach: approach.distance_m, default=None)
    moves = _moves(scenario, flying, end) if flying else _Moves(missed=[])
    violations = (
        *swarm_impossibilities(scenario),
        *broken_distances(scenario, members),
        *_open_orbits(scenario, members),
        *moves.broken,
        *_broken_rules(scenario, flights, end),
        *moves.missed,
    )
    return SwarmVerdict(
        violations=violations,
        total_dv_m_s=math.fsum(flight.total_dv_m_s for flight in flights),
        transfer_s=end,
        closure_m=max(member.closure_m for member in members),
        closest_approach=closest,
        closest_in_moves=moves.closest,
        members=tuple(members),
        farthest_m=max(moves.farthest_m, *(member.farthest_m for member in members)),
        notes=(_on_its_own_word(unconfirmed),) if unconfirmed else (),
    )


def flights_of(scenario: SwarmScenario, plan: SwarmPlan) -> list[SwarmFlight]:
    """In the scenario's order, and from its `initial`. Only where there is none does the plan's own count."""
    roles = scenario.members
    given = plan.in_order(list(roles))
    return [f.model_copy(update={"initial": at}) if (at := roles[f.name].initial) else f for f in given]


def swarm_states(
    scenario: SwarmScenario, flights: Sequence[SwarmFlight], transfer_s: float, times: ArrayLike
) -> Floats:
    """The `(members, *times, 6)` RTN states through the moves and the hold. NaN before a member joins."""
    orbit, model, times = scenario.orbit, scenario.swarm.model, np.asarray(times, float)
    states, early = np.full((len(flights), *times.shape, 6), np.nan), times < transfer_s
    later, held = orbit_at(orbit, model, transfer_s), [flight.state for flight in flights]
    states[:, ~early] = fly(later, model, held, [()] * len(held), times[~early] - transfer_s)
    if early.any():
        flying = {k: flight for k, flight in enumerate(flights) if flight.initial}
        initial, burns = [f.initial or () for f in flying.values()], [f.impulses for f in flying.values()]
        for k, own in zip(flying, fly(orbit, model, initial, burns, times[early]), strict=True):
            states[k, early] = own
    return states


def transfer_ranges(orbit: Orbit, model: Model, roles: Sequence[_Role]) -> Floats:
    """The ranges from the client that members must keep while they move.

    A member may pass its own ranges only as far as its old orbit does in one revolution. One that drifts has
    two old orbits: it can coast, or match the client's energy at once by an along-track burn. It may go as
    far as either, but no nearer to the client than the safer.

    Args:
        orbit, model: the client at time 0, and the dynamics.
        roles: each with `min_range_m`, `max_range_m` and, if it is flying, `initial`.

    Returns:
        `(roles, 2)`: the least and the greatest range, in m. A role with no `initial` keeps its own.
    """
    own = np.reshape([(role.min_range_m, role.max_range_m) for role in roles], (-1, 2))
    return _widened(orbit, model, own, [role.initial for role in roles])


def allowance_m_s(scenario: SwarmScenario, role: _Role) -> float:
    """The most delta-v that a member may spend."""
    return next(dv for dv in (role.max_dv_m_s, scenario.swarm.max_dv_m_s, math.inf) if dv is not None)


def swarm_impossibilities(scenario: SwarmScenario) -> Iterator[str]:
    """Reasons why no plan can keep the limits. There may be none, and yet no plan."""
    roles, least = scenario.members, scenario.swarm.min_separation_m
    room = (least - SWARM_DISTANCE_TOLERANCE_M) / 2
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
        if distance < least - SWARM_DISTANCE_TOLERANCE_M:
            yield (
                f"no plan can exist: the initial positions of {a} and {b} are {distance:.9g} m apart, "
                f"less than min_separation_m = {least:.9g}"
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


def hold_of(
    orbit: Orbit, model: Model, states: Mapping[str, Sequence[float]], start_s: float, orbits: float
) -> list[MemberHold]:
    """Each named member's coast from its state at `start_s`, on the client's orbit as it is then."""
    names, period = list(states), orbit.period_s
    chief = chief_of(orbit_at(orbit, model, start_s), model, max(orbits, 1) * period)
    trajectories = chief.fly(list(states.values()), [()] * len(names))
    laps = np.array([trajectory.states(np.array([0, period])) for trajectory in trajectories])
    closures = np.linalg.norm(laps[:, 1, :3] - laps[:, 0, :3], axis=-1)
    if is_linear(model) and closures.max() <= CLOSURE_TOLERANCE_M:
        # An orbit that closes only creeps along-track, so its extremes lie in the first lap or the last.
        firsts, length = sorted({0, max(orbits - 1, 0)}), 1
    else:
        length = MOST_MEMBER_ORBITS // len(names)
        firsts = list(range(0, math.ceil(orbits), length))
    numbers, extremes = np.arange(len(names)), []
    closest: list[Approach | None] = [None] * len(names)
    for first in firsts:
        span = first * period, min(first + length, orbits) * period
        extremes.append(ranges(chief, trajectories, *span))
        screen = Screen(chief, trajectories, *span)
        for own, known in enumerate(closest):
            primary = screen.member(own, span[1])
            for _, other, distance, time in screen.conjunctions([primary], [numbers[numbers != own]]):
                if known is None or distance < known.distance_m:
                    pair = names[own], names[other]
                    closest[own] = Approach(spacecraft=pair, distance_m=distance, t_s=start_s + time)
    rows = zip(names, np.min(extremes, 0)[:, 0], np.max(extremes, 0)[:, 1], closest, closures, strict=True)
    return [
        MemberHold(name=name, nearest_m=near, farthest_m=far, closest_approach=approach, closure_m=gap)
        for name, near, far, approach, gap in rows
    ]


class _Moves(NamedTuple):
    """Of those that were flying: the states they miss, the limits they break, and their extremes."""

    missed: Sequence[str]
    broken: Sequence[str] = ()
    closest: Approach | None = None
    farthest_m: float = 0


def _moves(scenario: SwarmScenario, flying: Sequence[SwarmFlight], end: float) -> _Moves:
    orbit, model, roles = scenario.orbit, scenario.swarm.model, scenario.members
    chief = chief_of(orbit, model, end + 2 * TIME_TOLERANCE_S)
    trajectories = chief.fly([f.initial or () for f in flying], [f.impulses for f in flying])
    misses = _plan.misses_of(_plan.arrival_states(trajectories, end), [f.state for f in flying])
    most_m, most_m_s = arrival_tolerances(model)
    missed = [
        f"{flight.name} misses its state by {position:.3g} m and {velocity:.3g} m/s"
        for flight, (position, velocity) in zip(flying, misses, strict=True)
        if not (position <= most_m and velocity <= most_m_s)
    ]
    if not end:
        return _Moves(missed)

    screen, numbers, closest = Screen(chief, trajectories, 0, end), np.arange(len(flying)), None
    primaries = [screen.member(own, end) for own in numbers]
    for own, other, distance, time in screen.conjunctions(primaries, [numbers[k + 1 :] for k in numbers]):
        closest = Approach(spacecraft=(flying[own].name, flying[other].name), distance_m=distance, t_s=time)
    close, near, far = [_too_close(scenario, closest)] if closest else [], [], []

    movers = [flight for flight in flying if flight.burns]
    bands = np.reshape([(roles[f.name].min_range_m, roles[f.name].max_range_m) for f in movers], (-1, 2))
    allowed = _widened(orbit, model, bands, [flight.initial for flight in movers])
    flown = ranges(chief, [trajectory for trajectory in trajectories if trajectory.burn_times.size], 0, end)
    for f, (low, high), (nearest, farthest) in zip(movers, allowed, flown, strict=True):
        text = f"{f.name} passes {nearest:.3f} m from the client, inside its old orbit and min_range_m"
        near.append((low - nearest, f"{text} ({low:.3f} m)"))
        text = f"{f.name} strays {farthest:.3f} m from the client, past its old orbit and max_range_m"
        far.append((farthest - high, f"{text} ({high:.3f} m)"))
    broken = [
        text for excesses in (close, near, far) for text in _worst(excesses, SWARM_DISTANCE_TOLERANCE_M)
    ]
    return _Moves(missed, broken, closest, flown.max(initial=0))


def _widened(orbit: Orbit, model: Model, bands: Floats, initial: Sequence[Sequence[float] | None]) -> Floats:
    flying, bands = [k for k, state in enumerate(initial) if state], bands.astype(float)
    if flying:
        chief, states = chief_of(orbit, model, orbit.period_s), np.array([initial[k] for k in flying], float)
        old_orbits = chief.fly(np.vstack([states, chief.without_drift(states)]), [()] * 2 * len(flying))
        near, far = ranges(chief, old_orbits, 0, orbit.period_s).reshape(2, -1, 2).max(axis=0).T
        bands[flying] = np.c_[np.minimum(bands[flying, 0], near), np.maximum(bands[flying, 1], far)]
    return bands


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


def broken_distances(
    scenario: SwarmScenario, members: Sequence[MemberHold], share: float = 0
) -> Iterator[str]:
    """The limits of the hold that are passed by more than this share."""
    roles, near, far = scenario.members, [], []
    for m in members:
        low, high = roles[m.name].min_range_m, roles[m.name].max_range_m
        text = f"{m.name} comes within {m.nearest_m:.3f} m of the client, less than min_range_m = {low:.9g}"
        near.append(((1 - share) * low - m.nearest_m, text))
        text = f"{m.name} goes {m.farthest_m:.3f} m from the client, more than max_range_m = {high:.9g}"
        far.append((m.farthest_m - (1 + share) * high, text))
    close = [_too_close(scenario, m.closest_approach, share) for m in members if m.closest_approach]
    for excesses in (close, near, far):
        yield from _worst(excesses, SWARM_DISTANCE_TOLERANCE_M)


def _open_orbits(scenario: SwarmScenario, members: Sequence[MemberHold]) -> Iterator[str]:
    # Under J2 no orbit closes.
    if is_linear(scenario.swarm.model):
        gaps = (
            (m.closure_m, f"the orbit of {m.name} misses closing by {m.closure_m:.4g} m") for m in members
        )
        yield from _worst(gaps, CLOSURE_TOLERANCE_M)


def _broken_rules(scenario: SwarmScenario, flights: Sequence[SwarmFlight], end: float) -> Iterator[str]:
    roles, drained = scenario.members, []
    for flight in flights:
        spent, most = flight.total_dv_m_s, allowance_m_s(scenario, roles[flight.name])
        fault = f"{flight.name} spends {spent:.6f} m/s, more than max_dv_m_s = {most:g}"
        drained.append((spent - most, fault))
        if flight.burns and not flight.initial:
            yield f"{flight.name} has burns but no initial state; give one, or the result that it starts from"
        for burn in flight.burns:
            if not 0 <= burn.t_s <= end + TIME_TOLERANCE_S:
                yield f"{flight.name} burns at {burn.t_s:.9g} s, outside the moves' 0 to {end:.9g} s"
    yield from _worst(drained, _plan.DV_TOLERANCE_M_S)
    orbits = scenario.swarm.transfer_orbits
    if orbits and end > orbits * scenario.orbit.period_s + TIME_TOLERANCE_S:
        yield f"the moves take {end:.9g} s, more than transfer_orbits = {orbits:g}"
