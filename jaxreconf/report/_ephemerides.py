"""A formation's or a swarm's plan in inertial axes, as orbit data messages tell it. The verifier flies it."""

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from .. import formation, orbits, swarm
from .._arrays import Floats
from .._errors import InputError, ScenarioWarning
from ..formats import INTERPOLATION_DEGREE, Maneuver, Properties, some_of
from ..orbits import Model
from ..verify import Burn, Chief, OblateChief, OblateTrajectory, Vehicle, air_of, end_states_of
from ._page import headline
from ._spacecraft import Flight, Relative

MOST_STATES = 1_000_000
# Of the orbit, between two states: a minute in a low one.
_STEP_RAD = 0.07
_DECIMALS = 6
# A file tells times to the microsecond, so events nearer than this leave no room for a segment's states.
_SAME_TIME_S = 2e-5
# An ephemeris runs on this far beyond an end at which there is an impulse.
_COAST_S, _AT_AN_END_S = 60, 1
# A miss is warned of if it passes this share of the slot's distance from the chief.
_MISS_SHARE, _LEAST_MISS_M = 0.1, 10
_SAMPLES_PER_STEP = 4


class Ephemeris(NamedTuple):
    """One spacecraft's inertial state at `start_s`, its burns, and each smooth arc's times and states."""

    name: str
    object_id: str | None
    notes: Sequence[str]
    start_s: float
    state: Floats
    burns: Sequence[Maneuver]
    properties: Properties = Properties()
    arcs: Sequence[tuple[Floats, Floats]] = ()


class _Spacecraft(NamedTuple):
    """From an RTN state at `start_s`. `goal` is where the plan has it after its burns."""

    name: str
    object_id: str | None
    vehicle: Vehicle
    start_s: float
    state: Sequence[float]
    burns: Sequence[Burn] = ()
    areas: Sequence[tuple[float, float]] = ()
    goal: Sequence[float] | None = None

    @property
    def events(self) -> list[float]:
        """When a force on it jumps."""
        edges = {t_s for burn in self.burns for t_s in (burn.t_s, _rounded_time(burn.end_s))}
        return sorted(edges | {t_s for t_s, _ in self.areas[1:]})

    @property
    def properties(self) -> Properties:
        own = self.vehicle
        return Properties(
            own.mass_kg, own.isp_s, self.areas, own.drag_coefficient or Chief().drag_coefficient
        )


def of(result: Relative) -> Iterator[Ephemeris]:
    """The chief's, and then each spacecraft's. They are flown as they are read."""
    return _of_formation(result) if result.kind == "formation" else _of_swarm(result)


def _of_formation(result: formation.Result) -> Iterator[Ephemeris]:
    scenario, model, spacecraft = result.scenario, result.scenario.transfer.model, []
    given, vehicles = {craft.name: craft for craft in scenario.spacecraft}, scenario.vehicles
    nominal, arrivals = end_states_of(scenario)[0].tolist(), result.states(scenario.duration_s).tolist()
    for flight, mapped, arrival in zip(result.spacecraft, nominal, arrivals, strict=True):
        name, slot = flight.name, given[flight.slot]
        # Where the goal is a box, or elements, it is the plan that says which place it takes.
        goal = slot.final if slot.final and not slot.final_within else arrival
        start = given[name].initial or flight.initial or mapped
        own = _Spacecraft(name, given[name].object_id, vehicles[name], 0, start, goal=goal)
        spacecraft.append(_as_filed(own, flight))
    return _ephemerides(result, model, spacecraft, scenario.duration_s, 0)


def _of_swarm(result: swarm.Result) -> Iterator[Ephemeris]:
    scenario, moved_s, spacecraft = result.scenario, result.transfer_s, []
    members, vehicles = scenario.members, scenario.vehicles
    for flight in result.spacecraft:
        role = members[flight.name]
        own = _Spacecraft(flight.name, role.object_id, vehicles[flight.name], moved_s, flight.state)
        if (initial := role.initial or flight.initial) and (moved_s or flight.burns):
            own = own._replace(start_s=flight.join_s, state=initial, goal=flight.state)
        spacecraft.append(_as_filed(own, flight))
    hold_s = scenario.swarm.hold_orbits * scenario.orbit.period_s
    return _ephemerides(result, scenario.swarm.model, spacecraft, moved_s, hold_s)


def _chief(result: Relative) -> _Spacecraft:
    orbit, given = result.scenario.orbit, result.scenario.chief
    vehicle = Vehicle(**dict(given or ()))
    areas = [] if vehicle.drag_area_m2 is None else [(0.0, vehicle.drag_areas_m2[0])]
    return _Spacecraft(orbit.name or "chief", orbit.object_id, vehicle, 0, [0] * 6, areas=areas)


def _as_filed(craft: _Spacecraft, flight: Flight) -> _Spacecraft:
    """With its burns and areas in order, at times that a file can tell. A burn of no size spends no mass."""
    burns = sorted((burn for burn in flight.burns if burn.size_m_s), key=lambda burn: burn.t_s)
    if burns and burns[0].t_s < craft.start_s:
        raise InputError(f"{craft.name} burns at {burns[0].t_s:.9g} s, before its plan begins")
    steps = flight.drag_areas if craft.vehicle.steers_by_drag else ()
    changes = sorted(((max(step.t_s, craft.start_s), step.area_m2) for step in steps), key=lambda one: one[0])
    edges = [t_s for burn in burns for t_s in (burn.t_s, burn.end_s)]
    told, last_s = {}, -math.inf
    for t_s in sorted([craft.start_s, *edges, *(t_s for t_s, _ in changes)]):
        last_s = told[t_s] = last_s if t_s - last_s < _SAME_TIME_S else _rounded_time(t_s)
    start_s = _rounded_time(craft.start_s)
    areas = {} if craft.vehicle.drag_area_m2 is None else {start_s: craft.vehicle.drag_areas_m2[0]}
    areas |= {told[t_s]: area_m2 for t_s, area_m2 in changes}
    burns = [Burn(t_s=told[b.t_s], dv_m_s=b.dv_m_s, duration_s=told[b.end_s] - told[b.t_s]) for b in burns]
    return craft._replace(start_s=start_s, burns=burns, areas=list(areas.items()))


def _ephemerides(
    result: Relative, model: Model, spacecraft: list[_Spacecraft], moved_s: float, hold_s: float
) -> Iterator[Ephemeris]:
    orbit, everyone = result.scenario.orbit, [_chief(result), *spacecraft]
    e, events = orbit.eccentricity, [t_s for craft in everyone for t_s in craft.events]
    step_s = _STEP_RAD * (1 - e) ** 1.5 / (math.sqrt(1 + e) * orbit.mean_motion_rad_s)
    if max([moved_s, *events]) > (longest_s := MOST_STATES * step_s / len(everyone)):
        cause = f"the ephemerides would pass the limit of {MOST_STATES:,} states"
        warnings.warn(f"no OPM or OEM is written, since {cause}", ScenarioWarning, stacklevel=2)
        return
    moved_s, end_s = _rounded_time(moved_s), _rounded_time(min(moved_s + hold_s, longest_s))
    # No reader can interpolate a segment of one state, which a burn at either end would leave.
    lead_s = _COAST_S if min(events, default=math.inf) < _AT_AN_END_S else 0
    if (last_s := max([*events, *(craft.start_s for craft in everyone)])) > end_s - _AT_AN_END_S:
        end_s = _rounded_time(max(last_s, end_s) + _COAST_S)
    chief = OblateChief(orbit, end_s, air_of(result.scenario), orbits.j2_of(model))
    notes, misses = _notes(result, model), {}
    for craft, path in zip(everyone, _flown(chief, everyone), strict=True):
        remarks = []
        if any(burn.duration_s for burn in craft.burns):
            remarks.append(
                "A burn is a constant acceleration on the chief's RTN axes. "
                "The OPM gives it on the spacecraft's own, averaged over the burn."
            )
        if craft.goal is not None:
            miss_m = math.dist(path.states(np.array(moved_s))[:3], craft.goal[:3])
            remarks.append(f"So flown, it arrives {miss_m:,.3f} m from its planned place.")
            if miss_m > max(_LEAST_MISS_M, _MISS_SHARE * math.hypot(*craft.goal[:3])):
                misses[craft.name] = miss_m
        start = _before_impulses(craft, path, np.array([craft.start_s]))[0]
        arcs = list(_arcs(craft, path, start, craft.start_s or -lead_s, end_s, step_s))
        flight = craft.start_s, start, list(_maneuvers(craft, path, step_s)), craft.properties, arcs
        yield Ephemeris(craft.name, craft.object_id, notes + remarks, *flight)
    if misses and result.feasible:
        message = (
            f"{some_of(list(misses))}: the OPM's burns miss by up to {max(misses.values()):,.0f} m, which "
            f'the {model} model does not see; plan with model = "j2"'
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)


def _notes(result: Relative, model: Model) -> list[str]:
    orbit, atmosphere = result.scenario.orbit, result.scenario.atmosphere
    pole = "the true pole of the epoch" if orbit.frame in ("TEME", "TOD") else f"the z axis of {orbit.frame}"
    gravity = f"point-mass gravity and J2 about {pole}" if orbits.j2_of(model) else "point-mass gravity"
    notes = [f"{headline(result)}, under the {model} model. These states are flown under {gravity}."]
    if atmosphere:
        notes.append(f"Drag acts too, in {atmosphere.in_words}.")
        notes.append(
            f"The air turns at {orbits.AIR_RATE_RAD_S} rad/s. Drag is that of the first mass throughout."
        )
    return notes


def _flown(chief: OblateChief, everyone: Sequence[_Spacecraft]) -> Iterator[OblateTrajectory]:
    """Neighbours that start together fly together."""
    for start_s, neighbours in groupby(everyone, lambda craft: craft.start_s):
        group = list(neighbours)
        burns = [[(burn.t_s, burn.dv_m_s, burn.duration_s) for burn in craft.burns] for craft in group]
        drags = [[(t_s, one.vehicle.ballistic_m2_kg(area)) for t_s, area in one.areas] for one in group]
        yield from chief.fly([craft.state for craft in group], burns, drags, start_s)


def _before_impulses(craft: _Spacecraft, path: OblateTrajectory, times: Floats) -> Floats:
    """Inertial states, without what any impulse at the last of these times has done."""
    states = path.inertial(times)
    if made := [burn.dv_m_s for burn in craft.burns if burn.t_s == times[-1] and not burn.duration_s]:
        states[-1, 3:] -= np.sum(made, axis=0) @ orbits.rtn_frame(path.chief.inertial(times[-1]))[0]
    return states


def _arcs(
    craft: _Spacecraft, path: OblateTrajectory, start: Floats, first_s: float, end_s: float, step_s: float
) -> Iterator[tuple[Floats, Floats]]:
    """Any states before the plan's `start` are those of a coast under gravity alone."""
    for begin, end in pairwise(sorted({first_s, *craft.events, end_s})):
        samples = max(math.ceil((end - begin) / step_s), INTERPOLATION_DEGREE) + 1
        times = np.linspace(begin, end, samples).round(_DECIMALS)
        states = _before_impulses(craft, path, times.clip(min=0))
        if begin < 0:
            states[times < 0] = orbits.coast(start, times[times < 0][::-1], path.chief.j2)[::-1]
        yield times, states


def _maneuvers(craft: _Spacecraft, path: OblateTrajectory, step_s: float) -> Iterator[Maneuver]:
    """From the chief's axes to the spacecraft's own, which each impulse turns before the next."""
    for t_s, burns in groupby(craft.burns, lambda burn: burn.t_s):
        (state,) = _before_impulses(craft, path, np.array([t_s]))
        for burn in burns:
            if burn.duration_s:
                yield Maneuver(t_s, "RTN", _mean_turn(path, burn, step_s) @ burn.dv_m_s, burn.duration_s)
                continue
            dv = np.asarray(burn.dv_m_s) @ orbits.rtn_frame(path.chief.inertial(np.array(t_s)))[0]
            yield Maneuver(t_s, "RTN", orbits.rtn_frame(state)[0] @ dv)
            state[3:] += dv


def _mean_turn(path: OblateTrajectory, burn: Burn, step_s: float) -> Floats:
    """The matrix from the chief's RTN axes to the spacecraft's, averaged over a burn by the midpoint rule.

    A reader holds the thrust on the latter, and so gives each of them the delta-v that the plan does.
    """
    count = math.ceil(burn.duration_s / step_s) * _SAMPLES_PER_STEP
    times = burn.t_s + burn.duration_s * (np.arange(count) + 0.5) / count
    own, chiefs = (orbits.rtn_frame(body.inertial(times))[0] for body in (path, path.chief))
    return np.mean(own @ chiefs.swapaxes(1, 2), axis=0)


def _rounded_time(t_s: float) -> float:
    """As a file can tell it, so that what is flown is what the file says."""
    return round(t_s, _DECIMALS)
