"""Write a plan as CCSDS files, propagated in inertial axes and named after its spacecraft."""

import math
import os
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import constellation, formation, orbits, swarm
from .._arrays import Floats
from .._errors import InputError, ScenarioWarning, suggest
from .._jobs import Result
from ..constellation import Point, Satellite
from ..formats import INTERPOLATION_DEGREE, Impulse, Metadata, as_oem, as_opm, make_folder, replace, some_of
from ..orbits import EARTH_RADIUS_KM, J2, MU, SGP4, ElementSet, Model, Orbit
from ..verify import Burn
from ._page import headline

Messages = Iterator[tuple[str, dict[str, str]]]
"""Each spacecraft's name, and the texts of its CCSDS files by their endings."""
_Relative = formation.Result | swarm.Result

_LONGEST_STEM = 48
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
MOST_STATES = 1_000_000
# Of the orbit, between two states: a minute in a low one.
_STEP_RAD = 0.07
_DECIMALS = 6
# A miss is warned of if it passes this share of the slot's distance from the chief.
_MISS_SHARE, _LEAST_MISS_M = 0.1, 10
_CHOICES = {"cheapest": "cheapest gain", "knee": "knee", "best": "best coverage"}


def write_ccsds(
    result: Result, directory: str | os.PathLike[str], *, point: Point | int | str | None = None
) -> list[Path]:
    """Write a plan as orbit data messages (CCSDS 502.0-B), and return their paths.

    Args:
        result: a formation's or a swarm's with an epoch, which gives an OPM and an OEM for each spacecraft;
            or a constellation's, which gives an OPM for each satellite.
        directory: made if need be.
        point: of a constellation's front: the point, its number, `"cheapest"`, `"knee"` (the default) or
            `"best"`.
    """
    messages, paths, taken = _messages(result, point), [], set[str]()
    make_folder(folder := Path(directory))
    for name, texts in messages:
        stem = _free_stem(name, taken)
        for ending, text in texts.items():
            paths.append(folder / f"{stem}.{ending}")
            replace(paths[-1], text)
    return paths


def _messages(result: Result, point: Point | int | str | None) -> Messages:
    if not isinstance(result, Result) or result.kind == "control":
        raise InputError(
            "only the plan of a formation, a swarm or a constellation, as solve gives it, has CCSDS files"
        )
    if result.kind == "constellation":
        return _of_point(result, _point_of(result, point))
    if point is not None:
        raise InputError(f"only a constellation has points to choose from, and this is a {result.kind}")
    if result.scenario.orbit.epoch is None:
        raise InputError("CCSDS files need a date, so give the scenario an orbit.epoch")
    return _of_formation(result) if result.kind == "formation" else _of_swarm(result)


def _free_stem(name: str, taken: set[str]) -> str:
    """One that is safe on any system, and differs from those taken in more than letter case."""
    words = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", name))[:_LONGEST_STEM].strip("_-")
    plain = f"{words}_" if _DEVICE.fullmatch(words) else words or "spacecraft"
    stems = chain([plain], (f"{plain}.{number}" for number in count(2)))
    stem = next(stem for stem in stems if stem.casefold() not in taken)
    taken.add(stem.casefold())
    return stem


class _Spacecraft(NamedTuple):
    """From an RTN state at `start_s`. `goal` is where the plan has it after its burns."""

    name: str
    object_id: str | None
    start_s: float
    state: Sequence[float]
    burns: Sequence[Burn] = ()
    goal: Sequence[float] | None = None


def _of_formation(result: formation.Result) -> Messages:
    scenario, spacecraft = result.scenario, []
    given = {craft.name: craft for craft in scenario.spacecraft}
    for flight in result.spacecraft:
        craft, goal = given[flight.name], given[flight.slot].final
        spacecraft.append(_Spacecraft(craft.name, craft.object_id, 0, craft.initial, flight.burns, goal))
    return _opms_and_oems(result, scenario.transfer.model, spacecraft, scenario.duration_s, 0)


def _of_swarm(result: swarm.Result) -> Messages:
    scenario, moved_s = result.scenario, result.transfer_s
    members, hold_s = scenario.members, scenario.swarm.hold_orbits * scenario.orbit.period_s
    spacecraft = [
        _Spacecraft(f.name, members[f.name].object_id, 0, f.initial, f.burns, f.state)
        if f.initial and moved_s
        else _Spacecraft(f.name, members[f.name].object_id, moved_s, f.state)
        for f in result.spacecraft
    ]
    return _opms_and_oems(result, scenario.swarm.model, spacecraft, moved_s, hold_s)


def _opms_and_oems(
    result: _Relative, model: Model, spacecraft: list[_Spacecraft], moved_s: float, hold_s: float
) -> Messages:
    orbit = result.scenario.orbit
    assert orbit.epoch is not None
    e, j2 = orbit.eccentricity, orbits.j2_of(model)
    step_s = _STEP_RAD * (1 - e) ** 1.5 / (math.sqrt(1 + e) * orbit.mean_motion_rad_s)
    if moved_s > (longest_s := MOST_STATES * step_s / (len(spacecraft) + 1)):
        cause = f"the ephemerides would pass the limit of {MOST_STATES:,} states"
        warnings.warn(f"no OPM or OEM is written, since {cause}", ScenarioWarning, stacklevel=2)
        return
    moved_s, end_s = _rounded_time(moved_s), _rounded_time(min(moved_s + hold_s, longest_s))
    epochs = sorted({0, moved_s, *(_rounded_time(burn.t_s) for craft in spacecraft for burn in craft.burns)})
    chief = dict(zip(epochs, orbits.coast(orbits.state_of(orbit), epochs, j2), strict=True))
    gravity = "point-mass gravity and J2 about this frame's z axis" if j2 else "point-mass gravity"
    notes = [f"{headline(result)}, under the {model} model. These states are flown under {gravity}."]
    everyone = [_Spacecraft(orbit.name or "chief", orbit.object_id, 0, [0] * 6), *spacecraft]
    misses = {}
    for craft, ephemeris in _ephemerides(everyone, chief, end_s, step_s, j2):
        remarks = []
        if craft.goal is not None:
            times, states = next(arc for arc in reversed(ephemeris.arcs) if arc[0][0] <= moved_s)
            arrival = orbits.coast(states[0], [moved_s - times[0]], j2)[0]
            miss_m = math.dist(orbits.relative_to(chief[moved_s], arrival, j2)[:3], craft.goal[:3])
            remarks.append(f"So flown, it arrives {miss_m:,.3f} m from its planned place.")
            if miss_m > max(_LEAST_MISS_M, _MISS_SHARE * math.hypot(*craft.goal[:3])):
                misses[craft.name] = miss_m
        metadata = Metadata(craft.name, craft.object_id, orbit.frame, orbit.epoch, notes + remarks)
        times, states = ephemeris.arcs[0]
        opm = as_opm(metadata, times[0], states[0], ephemeris.impulses)
        yield craft.name, {"opm": opm, "oem": as_oem(metadata, ephemeris.arcs)}
    if misses:
        message = (
            f"{some_of(list(misses))}: the OPM's burns miss by up to {max(misses.values()):,.0f} m, which "
            f'the {model} model does not see; plan with model = "j2"'
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)


class _Ephemeris(NamedTuple):
    arcs: list[tuple[Floats, Floats]]
    impulses: list[Impulse]


def _ephemerides(
    spacecraft: list[_Spacecraft], chief: dict[float, Floats], end_s: float, step_s: float, j2: float
) -> Iterator[tuple[_Spacecraft, _Ephemeris]]:
    """Those that start and burn at the same times are flown as one stack."""
    groups = defaultdict(list)
    for craft in spacecraft:
        burn_times = sorted(_rounded_time(burn.t_s) for burn in craft.burns)
        groups[_rounded_time(craft.start_s), *burn_times].append(craft)
    for epochs, group in groups.items():
        states = chief[epochs[0]] + orbits.offsets_of(chief[epochs[0]], [craft.state for craft in group], j2)
        ephemerides = [_Ephemeris([], []) for _ in group]
        for number, (begin, end) in enumerate(pairwise([*epochs, max(end_s, epochs[-1])])):
            if number > 0:
                for craft, state, ephemeris in zip(group, states, ephemerides, strict=True):
                    burn = sorted(craft.burns, key=lambda burn: burn.t_s)[number - 1]
                    dv = np.asarray(burn.dv_m_s) @ orbits.rtn_frame(chief[begin])[0]
                    ephemeris.impulses.append(Impulse(begin, "RTN", orbits.rtn_frame(state)[0] @ dv))
                    state[3:] += dv
            samples = max(math.ceil((end - begin) / step_s), INTERPOLATION_DEGREE) + 1
            times = np.unique(np.linspace(begin, end, samples).round(_DECIMALS))
            flown = orbits.coast(states, times - times[0], j2)
            for ephemeris, own in zip(ephemerides, flown.swapaxes(0, 1), strict=True):
                ephemeris.arcs.append((times, own))
            states = flown[-1].copy()
        yield from zip(group, ephemerides, strict=True)


def _rounded_time(t_s: float) -> float:
    """As a file can tell it, so that what is propagated is what the file says."""
    return round(t_s, _DECIMALS)


def _point_of(result: constellation.Result, choice: Point | int | str | None) -> Point:
    """By its number or the name of a choice; by default the knee. If no move helps, all are the baseline."""
    if isinstance(choice, Point):
        if choice not in result.front:
            raise InputError("expected one of the points in this result's front")
        return choice
    word = "knee" if choice is None else str(choice).strip().lower()
    if word in _CHOICES or word in _CHOICES.values():
        return result.choices().get(_CHOICES.get(word, word), result.front[0])
    if word not in map(str, range(len(result.front))):
        numbers = f"the front's are numbered from 0 to {len(result.front) - 1}"
        raise InputError(f"there is no point {choice!r}; {numbers}, or {suggest(word, _CHOICES)}")
    return result.front[int(word)]


def _of_point(result: constellation.Result, point: Point) -> Messages:
    """Those that stay have a file too, so that none from another point is left beside these."""
    scenario, moves = result.scenario, {move.satellite: move for move in point.moves}
    number = result.front.index(point)
    for satellite in scenario.satellite:
        move = moves.get(satellite.name)
        task = "stays"
        if move:
            task = f"moves {move.phase_deg:+g} degrees ahead in {move.revolutions} revolutions"
        notes = [f"{headline(result)}. At point {number} of the front, this satellite {task}."]
        if isinstance(satellite, ElementSet):
            state = 1e3 * np.hstack(SGP4(satellite, scenario.start).states_km(0))
            object_id = satellite.object_id
            notes.append("The state is SGP4's, which is in error by a kilometre or more.")
        else:
            state, object_id = _osculating(satellite), None
            notes.append("The state is made from mean elements, and has their energy under J2.")
        impulses = [Impulse(burn.t_s, "TNW", [burn.dv_m_s, 0, 0]) for burn in (move.burns if move else ())]
        metadata = Metadata(satellite.name, object_id, "TEME", scenario.start, notes)
        yield satellite.name, {"opm": as_opm(metadata, 0, state, impulses)}


def _osculating(mean: Satellite) -> Floats:
    """With the mean orbit's energy, and so its period. Otherwise it drifts hundreds of kilometres a day."""
    e, anomaly = mean.eccentricity, math.radians(mean.mean_anomaly_deg % 360)
    half = orbits.eccentric_from_mean(anomaly, e) / 2
    true = 2 * math.atan2(math.sqrt(1 + e) * math.sin(half), math.sqrt(1 - e) * math.cos(half))
    shared = mean.model_dump(exclude={"mean_anomaly_deg"})
    state = orbits.state_of(Orbit(**shared, true_anomaly_deg=math.degrees(true)))
    axis = 1e3 * mean.semi_major_axis_km
    radius, bulge = np.linalg.norm(state[:3]), MU * J2 * (1e3 * EARTH_RADIUS_KM) ** 2 / 2
    on_average = bulge * (1 - 1.5 * math.sin(mean.inclination_rad) ** 2) / (axis * math.sqrt(1 - e**2)) ** 3
    here = bulge * (1 - 3 * (state[2] / radius) ** 2) / radius**3
    state[3:] *= math.sqrt(1 + 2 * (here - on_average) / (state[3:] @ state[3:]))
    return state
