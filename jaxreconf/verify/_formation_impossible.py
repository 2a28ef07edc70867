"""What a formation's end states and waypoints rule out by themselves, whatever the burns."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from ..orbits import HILL_SPHERE_KM
from ._elements import elements_at, states_at
from ._formation_tables import Formation, FormationCraft, chief_in, end_states_of
from ._margins import corridor_margin, counted_axes, keep_out_margin
from ._plan import FORMATION_DISTANCE_TOLERANCE_M, arrival_tolerances, element_tolerance, path_tolerance
from ._spacecraft_tables import ELEMENTS

_OPENING = "no plan can exist:"
# For what is not linear in a box of elements.
_WIDER = 1.1


class _Place(NamedTuple):
    """From `start_s` to `end_s`, a spacecraft must be within `reach(axes)` of a position, on those axes."""

    craft: FormationCraft
    key: str
    start_s: float
    end_s: float
    position: Sequence[float]
    reach: Callable[[Floats], float]

    @property
    def name(self) -> str:
        what = self.key if self.key.startswith("waypoint") else f"{self.key} position"
        return f"the {what} of {self.craft.name}"

    def meets(self, other: "_Place") -> bool:
        return self.start_s <= other.end_s and other.start_s <= self.end_s


def formation_impossibilities(scenario: Formation) -> Iterator[str]:
    """Limits that the scenario's own end states or waypoints break, so that no plan can keep them."""
    states, crafts = end_states_of(scenario), scenario.spacecraft
    starts, finals = (
        [
            _Place(craft, end, time_s, time_s, state[:3].tolist(), _reach_of(scenario, craft, end, time_s))
            for craft, state in zip(crafts, own, strict=True)
        ]
        for end, time_s, own in zip(("initial", "final"), (0.0, scenario.duration_s), states, strict=True)
    )
    for places in (starts, finals):
        yield from _crowded(scenario, combinations(places, 2))
        yield from _kept_out(scenario, places)
    tolerance = path_tolerance(scenario.transfer.model)
    waypoints = [
        _Place(craft, f"waypoint[{k}]", one.t_s, one.end_s, one.position_m, _ball(one.within_m + tolerance))
        for craft in crafts
        for k, one in enumerate(craft.waypoint)
    ]
    # Who takes a free slot is for the plan to say.
    ends = starts if scenario.transfer.assign_slots else starts + finals
    pairs = [(a, b) for k, a in enumerate(waypoints) for b in (*waypoints[k + 1 :], *ends) if a.meets(b)]
    yield from _crowded(scenario, ((a, b) for a, b in pairs if a.craft is not b.craft))
    yield from _torn(pair for pair in pairs if pair[0].craft is pair[1].craft)
    yield from _kept_out(scenario, waypoints)
    for k, craft in enumerate(crafts):
        slots = finals if scenario.transfer.assign_slots else [finals[k]]
        if craft.corridor:
            choices = [[place] for place in (starts[k], *waypoints) if place.craft is craft]
            yield from _off_corridor(scenario, craft, [*choices, slots])
        if craft.hold and not craft.hold.from_s:
            yield from _off_hold(scenario, craft, states[0, k], [slot.craft for slot in slots])


def broken_limit(key: str, limit: float, distance: float) -> str | None:
    return None if distance >= limit - FORMATION_DISTANCE_TOLERANCE_M else f"less than {key} = {limit:.9g}"


def plane_named(scenario: Formation) -> str:
    return " in the radial-normal plane" if scenario.transfer.separation_plane else ""


def _ball(radius: float) -> Callable[[Floats], float]:
    return lambda axes: radius


def _reach_of(
    scenario: Formation, craft: FormationCraft, end: str, time_s: float
) -> Callable[[Floats], float]:
    """It is worked out only if the centre breaks a limit, since that takes a flight under J2."""
    model, elements = scenario.transfer.model, getattr(craft, f"{end}_roe_m")
    within = craft.final_within if end == "final" else None
    if elements is None and within is None:
        return _ball(0)

    @cache
    def extents() -> Floats:
        if elements is None:
            return np.add(within or (), arrival_tolerances(model)[0])[:3]
        steps = np.diag(np.add(within or np.zeros(6), element_tolerance(model)))
        try:
            centre, *moved = states_at(chief_in(scenario), time_s, np.vstack([np.zeros(6), steps]) + elements)
        except InputError:  # a box so wide leaves the element free
            return np.full(3, 1e3 * HILL_SPHERE_KM)
        linear = np.abs(moved - centre).sum(axis=0)[:3]
        return _WIDER * linear + linear @ linear / (1e3 * scenario.orbit.perigee_radius_km)

    return lambda axes: float(np.linalg.norm(extents() * axes))


def _crowded(scenario: Formation, pairs: Iterable[tuple[_Place, _Place]]) -> Iterator[str]:
    least, axes = scenario.transfer.min_separation_m, counted_axes(scenario.transfer.separation_plane)
    counted, where = itemgetter(*np.flatnonzero(axes).tolist()), plane_named(scenario)
    for a, b in pairs if least else ():
        if (distance := math.dist(counted(a.position), counted(b.position))) >= least:
            continue
        reach, both = a.reach(axes) + b.reach(axes), f"{a.name} and {b.name}"
        if a.key == b.key and a.key in ("initial", "final"):
            both = f"the {a.key} positions of {a.craft.name} and {b.craft.name}"
        if limit := broken_limit("min_separation_m", least, distance + reach):
            remedy = "; move one of them, or lower that limit" if reach or where else ""
            yield f"{_OPENING} {both} are {distance:.9g} m apart{where}, {limit}{remedy}"


def _torn(pairs: Iterable[tuple[_Place, _Place]]) -> Iterator[str]:
    axes = counted_axes(None)
    for a, b in pairs:
        distance = math.dist(a.position, b.position)
        if distance > a.reach(axes) and distance > a.reach(axes) + b.reach(axes):
            yield (
                f"{_OPENING} {a.name} and {b.name} are {distance:.9g} m apart, and both hold at "
                f"{max(a.start_s, b.start_s):.9g} s; change a time, or widen within_m"
            )


def _kept_out(scenario: Formation, places: list[_Place]) -> Iterator[str]:
    zone, plane = scenario.transfer, scenario.transfer.separation_plane
    if not zone.has_keep_out:
        return
    axes, radius = counted_axes(plane), zone.keep_out_radius_m
    for place in places:
        takers = scenario.spacecraft if place.key == "final" and zone.assign_slots else [place.craft]
        lift_s = min(craft.corridor.from_s if craft.corridor else math.inf for craft in takers)
        if not lift_s or place.start_s > lift_s:
            continue
        times = np.array([place.start_s, min(place.end_s, lift_s)])
        depth = -keep_out_margin(zone, times, place.position, plane).min()
        if depth <= 0 or depth <= (reach := place.reach(axes)) + FORMATION_DISTANCE_TOLERANCE_M:
            continue
        if radius and not (reach or plane):
            distance = math.hypot(*place.position)
            limit = f"less than chief_keep_out_m = {radius:.9g}"
            yield f"{_OPENING} {place.name} is {distance:.9g} m from the chief, {limit}"
        else:
            remedy = "move it out, shrink chief_keep_out_m, or lift it with a corridor"
            inside = f"{depth:.6g} m inside the chief's keep-out{plane_named(scenario)}"
            yield f"{_OPENING} {place.name} is {inside}; {remedy}"


def _off_corridor(scenario: Formation, craft: FormationCraft, choices: list[list[_Place]]) -> Iterator[str]:
    """Of each choice of places, the spacecraft must take one."""
    assert craft.corridor is not None
    corridor, tolerance = craft.corridor, path_tolerance(scenario.transfer.model)
    for places in (places for places in choices if places[0].end_s >= corridor.from_s):
        depths = -corridor_margin(corridor, np.array([place.position for place in places]))
        rows = zip(places, depths - tolerance, strict=True)
        if all(depth > 0 and depth > place.reach(counted_axes(None)) for place, depth in rows):
            what = f"{places[0].name} is" if len(places) == 1 else "every final position is at least"
            yield (
                f"{_OPENING} {what} {depths.min():.6g} m outside the corridor of {craft.name}; "
                "turn the corridor's axis, or widen half_angle_deg"
                + (", or start it later" if places[0].key != "final" else "")
            )


def _off_hold(
    scenario: Formation, craft: FormationCraft, state: Floats, slots: list[FormationCraft]
) -> Iterator[str]:
    assert craft.hold is not None
    start = craft.initial_roe_m or elements_at(chief_in(scenario), np.zeros(()), state)
    beyond = np.abs(np.array([slot.final_roe_m for slot in slots]) - start) - craft.hold.within_roe_m
    nearest = beyond[beyond.max(axis=1).argmin()]
    # Given elements may be missed by a tolerance, and the hold by another.
    if nearest.max() > element_tolerance(scenario.transfer.model) * (2 if craft.initial_roe_m else 1):
        yield (
            f"{_OPENING} {craft.name} starts {nearest.max():.6g} m outside its hold on "
            f"{ELEMENTS[nearest.argmax()]}; start the hold later with from_s, or widen within_roe_m"
        )
