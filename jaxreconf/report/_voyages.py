"""A formation's or a swarm's plan, flown in inertial axes for its OPM and OEM files."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import formation, swarm
from .._arrays import Floats
from .._errors import ScenarioWarning
from ..formats import DEGREE, Impulse, Subject, as_oem, as_opm, some_of
from ..orbits import J2, Burn, Model, Orbit, coast, offsets_of, relative_to, rtn_frame, state_of
from ._summary import Messages, headline

MOST_STATES = 1_000_000
# Of the orbit, between two states: a minute in a low one.
_STEP_RAD = 0.07
_DECIMALS = 6
# A miss is warned of if it passes this share of the slot's distance from the chief.
_MISS_SHARE, _LEAST_MISS_M = 0.1, 10


class Voyage(NamedTuple):
    """From an RTN state at `start_s`. `goal` is where the plan has it after its burns."""

    name: str
    object_id: str | None
    start_s: float
    state: Sequence[float]
    burns: Sequence[Burn] = ()
    goal: Sequence[float] | None = None


def of_formation(result: formation.Result) -> Messages:
    scenario = result.scenario
    crafts = {craft.name: craft for craft in scenario.spacecraft}
    voyages = [
        Voyage(f.name, crafts[f.name].object_id, 0, crafts[f.name].initial, f.burns, crafts[f.slot].final)
        for f in result.spacecraft
    ]
    return _messages(
        headline(result), scenario.orbit, scenario.transfer.model, voyages, scenario.duration_s, 0
    )


def of_swarm(result: swarm.Result) -> Messages:
    scenario, moved_s = result.scenario, result.transfer_s
    members, hold_s = scenario.members, scenario.swarm.hold_orbits * scenario.orbit.period_s
    voyages = [
        Voyage(f.name, members[f.name].object_id, 0, f.initial, f.burns, f.state)
        if f.initial and moved_s
        else Voyage(f.name, members[f.name].object_id, moved_s, f.state)
        for f in result.spacecraft
    ]
    return _messages(headline(result), scenario.orbit, scenario.swarm.model, voyages, moved_s, hold_s)


def _messages(
    verdict: str, orbit: Orbit, model: Model, voyages: list[Voyage], moved_s: float, hold_s: float
) -> Messages:
    assert orbit.epoch is not None
    e, j2 = orbit.eccentricity, J2 * (model == "j2")
    step_s = _STEP_RAD * (1 - e) ** 1.5 / (math.sqrt(1 + e) * orbit.mean_motion_rad_s)
    if moved_s > (longest_s := MOST_STATES * step_s / (len(voyages) + 1)):
        message = (
            f"no OPM or OEM is written, since the ephemerides would pass the limit of {MOST_STATES:,} states"
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        return
    moved_s, end_s = _on_clock(moved_s), _on_clock(min(moved_s + hold_s, longest_s))
    moments = sorted({0, moved_s, *(_on_clock(burn.t_s) for voyage in voyages for burn in voyage.burns)})
    chief = dict(zip(moments, coast(state_of(orbit), moments, j2), strict=True))
    gravity = "point-mass gravity and J2 about this frame's z axis" if j2 else "point-mass gravity"
    notes = [f"{verdict}, under the {model} model. These states are flown under {gravity}."]
    everyone = [Voyage(orbit.name or "chief", orbit.object_id, 0, [0] * 6), *voyages]
    astray = {}
    for voyage, flight in _flights(everyone, chief, end_s, step_s, j2):
        remarks = []
        if voyage.goal is not None:
            times, states = next(arc for arc in reversed(flight.arcs) if arc[0][0] <= moved_s)
            arrival = coast(states[0], [moved_s - times[0]], j2)[0]
            miss_m = math.dist(relative_to(chief[moved_s], arrival, j2)[:3], voyage.goal[:3])
            remarks.append(f"So flown, it arrives {miss_m:,.3f} m from its planned place.")
            if miss_m > max(_LEAST_MISS_M, _MISS_SHARE * math.hypot(*voyage.goal[:3])):
                astray[voyage.name] = miss_m
        subject = Subject(voyage.name, voyage.object_id, orbit.frame, orbit.epoch, notes + remarks)
        times, states = flight.arcs[0]
        yield (
            voyage.name,
            {
                "opm": as_opm(subject, times[0], states[0], flight.impulses),
                "oem": as_oem(subject, flight.arcs),
            },
        )
    if astray:
        message = (
            f"{some_of(list(astray))}: the OPM's burns miss by up to {max(astray.values()):,.0f} m, which "
            f'the {model} model does not see; plan with model = "j2"'
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)


class _Flight(NamedTuple):
    arcs: list[tuple[Floats, Floats]]
    impulses: list[Impulse]


def _flights(
    voyages: list[Voyage], chief: dict[float, Floats], end_s: float, step_s: float, j2: float
) -> Iterator[tuple[Voyage, _Flight]]:
    """Those that start and burn at the same times are flown as one stack."""
    groups = defaultdict(list)
    for voyage in voyages:
        groups[_on_clock(voyage.start_s), *sorted(_on_clock(burn.t_s) for burn in voyage.burns)].append(
            voyage
        )
    for moments, group in groups.items():
        states = chief[moments[0]] + offsets_of(chief[moments[0]], [voyage.state for voyage in group], j2)
        flights = [_Flight([], []) for _ in group]
        for number, (begin, end) in enumerate(pairwise([*moments, max(end_s, moments[-1])])):
            if number > 0:
                for voyage, state, flight in zip(group, states, flights, strict=True):
                    burn = sorted(voyage.burns, key=lambda burn: burn.t_s)[number - 1]
                    dv = np.asarray(burn.dv_m_s) @ rtn_frame(chief[begin])[0]
                    flight.impulses.append(Impulse(begin, "RTN", rtn_frame(state)[0] @ dv))
                    state[3:] += dv
            count = max(math.ceil((end - begin) / step_s), DEGREE) + 1
            times = np.unique(np.linspace(begin, end, count).round(_DECIMALS))
            flown = coast(states, times - times[0], j2)
            for flight, own in zip(flights, flown.swapaxes(0, 1), strict=True):
                flight.arcs.append((times, own))
            states = flown[-1].copy()
        yield from zip(group, flights, strict=True)


def _on_clock(t_s: float) -> float:
    """As a file can tell it, so that the flight is the file's own."""
    return round(t_s, _DECIMALS)
