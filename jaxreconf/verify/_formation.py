"""Verify a formation's plan: where it arrives, and how near its paths come, even after a missed burn."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from .._arrays import Floats, Indices, Mask
from .._errors import InputError
from .._run import Judgement
from .._schema import Name, Number, State, Table, omitted
from ..orbits import Model, Orbit
from . import _plan
from ._closest_approach import CHIEF, Primary, Screen, distance_bounds, sag_of, sampled
from ._plan import (
    TIME_TOLERANCE_S,
    AbstractFlight,
    AbstractPlan,
    Approach,
    Burn,
    DragArea,
    arrival_tolerances,
)
from ._propagation import KeplerChief, chief_of, fly
from ._series import Burns

FORMATION_DISTANCE_TOLERANCE_M = 1e-4
_STATES_AT_ONCE = 2**17


# What is read of a scenario.
class _Spacecraft(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def initial(self) -> Sequence[float]: ...
    @property
    def final(self) -> Sequence[float]: ...


class _Transfer(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def min_separation_m(self) -> float: ...
    @property
    def chief_keep_out_m(self) -> float: ...
    @property
    def max_burns(self) -> int | None: ...
    @property
    def max_burn_m_s(self) -> float | None: ...
    @property
    def min_burn_gap_s(self) -> float: ...
    @property
    def assign_slots(self) -> bool: ...


class Formation(Protocol):
    @property
    def orbit(self) -> Orbit: ...
    @property
    def transfer(self) -> _Transfer: ...
    @property
    def spacecraft(self) -> Sequence[_Spacecraft]: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def drift_s(self) -> float: ...


class FormationFlight(AbstractFlight):
    """One spacecraft's burns. `slot` names the spacecraft whose `final` it takes."""

    slot: Name
    initial: State | None = omitted(None)
    burns: tuple[Burn, ...]
    drag_areas: tuple[DragArea, ...] = omitted(())

    @model_validator(mode="before")
    @classmethod
    def _own_slot_by_default(cls, values: Any) -> Any:
        return {"slot": values.get("name"), **values} if isinstance(values, Mapping) else values


class FormationPlan(AbstractPlan[FormationFlight]):
    """Each spacecraft's burns, and any figures that the result claims."""

    lower_bound_m_s: Number | None = None


class Drift(Approach):
    """An approach within `drift_s`, if the first spacecraft makes no burn from `missed_t_s` on."""

    missed_t_s: float
    drift_s: float


class Miss(Table):
    """How far from its final state the worst spacecraft ends."""

    position_m: float
    velocity_m_s: float


class Coast(Table):
    """The closest approaches within `duration_s` after the transfer, as all coast from their final states."""

    duration_s: float
    closest_approach: Approach | None
    closest_to_chief: Approach


class FormationVerdict(Judgement):
    """What flying a plan shows. The misses are the worst over all spacecraft."""

    total_dv_m_s: float
    closest_approach: Approach | None
    closest_to_chief: Approach
    position_miss_m: float
    velocity_miss_m_s: float
    missed_burn_approach: Drift | None = None
    missed_burn_to_chief: Drift | None = None
    j2_miss: Miss | None = None
    farthest_m: float | None = None
    coast: Coast | None = None


def check_formation(scenario: Formation, plan: FormationPlan) -> FormationVerdict:
    """Fly a plan again, and check it against the scenario's limits. The figures that it claims are not read.

    Raises:
        InputError: if the plan is not of this scenario's spacecraft.
    """
    flights, transfer = flights_of(scenario, plan), scenario.transfer
    limits = transfer.min_separation_m, transfer.chief_keep_out_m
    flown = Flown.planned(scenario, flights, transfer.model, scenario.drift_s)
    misses = _plan.misses_of(flown.arrivals(), finals_of(scenario, flights))
    apart, from_chief = flown.approaches(*limits)
    drifts, drifts_by_chief = flown.drifts(*limits) if scenario.drift_s else ([], [])
    violations = (
        *formation_impossibilities(scenario),
        *_broken_rules(scenario, flights),
        *_missed_finals(scenario, flights, misses),
        *_near_misses(scenario, [*apart, *from_chief]),
        *_near_misses(scenario, [*drifts, *drifts_by_chief]),
    )
    return FormationVerdict(
        violations=violations,
        total_dv_m_s=math.fsum(flight.total_dv_m_s for flight in flights),
        closest_approach=next(iter(apart), None),
        closest_to_chief=from_chief[0],
        position_miss_m=misses[:, 0].max(),
        velocity_miss_m_s=misses[:, 1].max(),
        missed_burn_approach=next(iter(drifts), None),
        missed_burn_to_chief=next(iter(drifts_by_chief), None),
    )


def formation_impossibilities(scenario: Formation) -> Iterator[str]:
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


def unsafe_initial_orbits(scenario: Formation) -> list[Approach]:
    """Of those that must burn, each whose initial orbit enters the keep-out within the safe drift."""
    coasting = [FormationFlight(name=craft.name, slot=craft.name, burns=()) for craft in scenario.spacecraft]
    flown = Flown.planned(scenario, coasting, scenario.transfer.model, scenario.drift_s)
    must_burn = np.flatnonzero(_plan.misses_of(flown.arrivals(), finals_of(scenario, coasting))[:, 0] > 1)
    primaries = [flown.screen.member(own, scenario.drift_s) for own in must_burn]
    found = flown.to_chief(primaries, must_burn, scenario.transfer.chief_keep_out_m)
    return [one for _, one in found if _broken_limit(scenario, "chief_keep_out_m", one.distance_m)]


def formation_states(scenario: Formation, flights: Sequence[FormationFlight], times: ArrayLike) -> Floats:
    """The `(spacecraft, *times, 6)` RTN states of flights that are in the scenario's order."""
    initial, burns = [craft.initial for craft in scenario.spacecraft], [flight.impulses for flight in flights]
    return fly(scenario.orbit, scenario.transfer.model, initial, burns, times, scenario.duration_s)


def screen_plans(scenario: Formation, times: Floats, dv: Floats) -> Mask:
    """Verify many plans at once, where the screen alone settles the matter.

    Args:
        scenario: under a linear model, with no safe drift, and no limit on burns that these could break.
        times, dv: `(plans, spacecraft, burns)` in s, and `(..., 3)` in m/s. Each goes to its own `final`.

    Returns:
        `(2, plans)`: whether each is proved feasible, and whether it is proved not to be. The rest need
        `check_formation`.
    """
    chief, order = KeplerChief(scenario.orbit), times.argsort(axis=-1)
    times, dv = np.take_along_axis(times, order, -1), np.take_along_axis(dv, order[..., None], -2)
    at = chief.sample_times(0, scenario.duration_s, chief.samples_per_orbit)
    at_once = max(_STATES_AT_ONCE // (len(at) * len(scenario.spacecraft)), 1)
    batches = (slice(first, first + at_once) for first in range(0, len(times), at_once))
    return np.hstack([_screen_batch(scenario, chief, at, times[batch], dv[batch]) for batch in batches])


def _screen_batch(scenario: Formation, chief: KeplerChief, at: Floats, times: Floats, dv: Floats) -> Mask:
    transfer, end_s = scenario.transfer, scenario.duration_s
    initial, final = np.array([(craft.initial, craft.final) for craft in scenario.spacecraft]).swapaxes(0, 1)
    flown = chief.fly_arrays(np.broadcast_to(initial, (*times.shape[:2], 6)), Burns(times, times, dv))
    misses = np.linalg.norm((flown.states(at[-1:])[:, :, 0] - final).reshape(len(times), -1, 2, 3), axis=-1)
    sound = (misses <= np.divide(arrival_tolerances(transfer.model), 2)).all(axis=(1, 2))
    sound &= ((times >= 0) & (times <= end_s)).all(axis=(1, 2))
    broken = np.zeros_like(sound)
    if not (transfer.chief_keep_out_m or transfer.min_separation_m):
        return np.array([sound, broken])
    (positions, bends), sag = sampled(flown, at), sag_of(chief, at)

    def relative() -> Iterator[tuple[Floats, Floats, float]]:
        if transfer.chief_keep_out_m:
            yield positions, bends, transfer.chief_keep_out_m
        for own in range(1, len(initial)) if transfer.min_separation_m else ():
            offsets = positions[:, :own] - positions[:, own, None]
            yield offsets, bends[:, :own] + bends[:, own, None], transfer.min_separation_m

    for offsets, both_bends, limit in relative():
        floors, ceilings = distance_bounds(offsets, both_bends, sag)
        sound &= floors.min(axis=(1, 2)) >= limit
        broken |= ceilings.min(axis=(1, 2)) < limit - 2 * FORMATION_DISTANCE_TOLERANCE_M
    return np.array([sound, broken])


_Found = list[tuple[Primary, Approach]]


class Flown:
    """Flights from these states at time 0, flown under a model until `drift_s` after `end_s`."""

    def __init__(
        self,
        orbit: Orbit,
        model: Model,
        states: ArrayLike,
        flights: Sequence[FormationFlight],
        end_s: float,
        drift_s: float = 0,
    ) -> None:
        self.flights, self.end_s, self.drift_s = flights, end_s, drift_s
        self.chief = chief_of(orbit, model, end_s + drift_s + 2 * TIME_TOLERANCE_S)
        self.trajectories = self.chief.fly(states, [flight.impulses for flight in flights])

    @classmethod
    def planned(
        cls, scenario: Formation, flights: Sequence[FormationFlight], model: Model, drift_s: float
    ) -> Self:
        """The scenario's transfer, by flights in its order."""
        initial = [craft.initial for craft in scenario.spacecraft]
        return cls(scenario.orbit, model, initial, flights, scenario.duration_s, drift_s)

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.chief, self.trajectories, 0, self.end_s + self.drift_s)

    def arrivals(self) -> Floats:
        return _plan.arrival_states(self.trajectories, self.end_s)

    def approaches(self, separation: float = 0, keep_out: float = 0) -> tuple[list[Approach], list[Approach]]:
        """Of pairs, and to the chief: the nearest first, and then any others that break their limit."""
        crafts = np.arange(len(self.flights))
        primaries = [self.screen.member(own, self.end_s) for own in crafts]
        apart = self._named(primaries, crafts, [crafts[own + 1 :] for own in crafts], separation)
        from_chief = self.to_chief(primaries, crafts, keep_out)
        return [approach for _, approach in apart], [approach for _, approach in from_chief]

    def drifts(self, separation: float = 0, keep_out: float = 0) -> tuple[list[Drift], list[Drift]]:
        """Likewise after a missed burn, while the others fly their plans and then coast."""
        crafts = np.arange(len(self.flights))
        burns = [
            (own, burn)
            for own, trajectory in enumerate(self.trajectories)
            for burn, time in enumerate(trajectory.burn_times)
            if 0 <= time <= self.end_s + TIME_TOLERANCE_S
        ]
        primaries = [self.screen.after_missed_burn(*burn, self.drift_s) for burn in burns]
        owners = np.array([own for own, _ in burns], np.intp)
        others = [crafts[crafts != own] for own in owners]
        apart, from_chief = (
            [Drift(**dict(approach), missed_t_s=own.start_s, drift_s=self.drift_s) for own, approach in found]
            for found in (
                self._named(primaries, owners, others, separation),
                self.to_chief(primaries, owners, keep_out),
            )
        )
        return apart, from_chief

    def to_chief(self, primaries: list[Primary], owners: Indices, limit: float) -> _Found:
        return self._named(primaries, owners, [np.array([CHIEF])] * len(primaries), limit)

    def _named(
        self, primaries: list[Primary], owners: Indices, others: list[Indices], limit: float
    ) -> _Found:
        names = {CHIEF: (), **dict(enumerate((flight.name,) for flight in self.flights))}
        return [
            (primaries[own], Approach(spacecraft=names[owners[own]] + names[other], distance_m=d, t_s=t))
            for own, other, d, t in self.screen.conjunctions(primaries, others, limit)
        ]


def flights_of(scenario: Formation, plan: FormationPlan) -> list[FormationFlight]:
    names = [craft.name for craft in scenario.spacecraft]
    flights = plan.in_order(names)
    if unknown := [flight.slot for flight in flights if flight.slot not in names]:
        raise InputError(f"the result is not of this scenario, which has no slot {unknown[0]!r}")
    return flights


def finals_of(scenario: Formation, flights: Sequence[FormationFlight]) -> Floats:
    finals = {craft.name: craft.final for craft in scenario.spacecraft}
    return np.array([finals[flight.slot] for flight in flights])


def _broken_limit(scenario: Formation, key: str, distance: float) -> str | None:
    limit = getattr(scenario.transfer, key)
    return None if distance >= limit - FORMATION_DISTANCE_TOLERANCE_M else f"less than {key} = {limit:.9g}"


def _broken_rules(scenario: Formation, flights: Sequence[FormationFlight]) -> Iterator[str]:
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
        if largest is not None and size > largest + _plan.DV_TOLERANCE_M_S:
            yield f"{name} has a burn of {size:.9g} m/s, more than max_burn_m_s = {largest:.9g}"
        gap = min((later - earlier for earlier, later in pairwise(times)), default=math.inf)
        if gap < least_gap - TIME_TOLERANCE_S:
            yield f"{name} has burns {gap:.9g} s apart, less than min_burn_gap_s = {least_gap:.9g}"
        for time in times:
            if not 0 <= time <= end + TIME_TOLERANCE_S:
                yield f"{name} burns at {time:.9g} s, outside the transfer's 0 to {end:.9g} s"


def _missed_finals(scenario: Formation, flights: Sequence[FormationFlight], misses: Floats) -> Iterator[str]:
    most_m, most_m_s = arrival_tolerances(scenario.transfer.model)
    for flight, (position, velocity) in zip(flights, misses, strict=True):
        if not (position <= most_m and velocity <= most_m_s):
            yield f"{flight.name} misses its final state by {position:.3g} m and {velocity:.3g} m/s"


def _near_misses(scenario: Formation, approaches: Sequence[Approach]) -> Iterator[str]:
    for approach in sorted(approaches, key=lambda approach: approach.distance_m):
        name, *others = approach.spacecraft
        other, key = (others[0], "min_separation_m") if others else ("the chief", "chief_keep_out_m")
        if isinstance(approach, Drift):
            name = f"if {name} misses its burn at {approach.missed_t_s:.1f} s, it"
        if limit := _broken_limit(scenario, key, approach.distance_m):
            distance = round(approach.distance_m, 6)
            yield f"{name} comes within {distance:.9g} m of {other} at {approach.t_s:.1f} s, {limit}"
