"""Write a plan as CCSDS files, propagated in inertial axes and named after its spacecraft."""

import math
import os
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain, count, pairwise
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from .. import constellation, formation, orbits, swarm
from .._arrays import Floats
from .._errors import InputError, ScenarioWarning, suggest
from .._jobs import Result
from .._run import Judgement
from .._schema import Name, Number, Table
from ..constellation import Point, Satellite
from ..formats import (
    INTERPOLATION_DEGREE,
    Impulse,
    Metadata,
    as_oem,
    as_opm,
    make_folder,
    messages_in,
    remove,
    some_of,
    write_message,
)
from ..orbits import EARTH_RADIUS_KM, J2, MU, SGP4, ElementSet, Frame, Model, Orbit
from ..verify import Burn, check_formation, check_swarm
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
# A file tells times to the microsecond, so burns nearer than this leave no room for a segment's states.
_SAME_BURN_S = 2e-5
# An ephemeris runs on this far beyond an end at which there is a burn.
_COAST_S, _AT_AN_END_S = 60, 1
# A miss is warned of if it passes this share of the slot's distance from the chief.
_MISS_SHARE, _LEAST_MISS_M = 0.1, 10
_CHOICES = {"cheapest": "cheapest gain", "knee": "knee", "best": "best coverage"}


class _Options(Table):
    """`mass_kg` is by name. Its key `None` stands for all who are not named."""

    frame: Frame | None
    originator: Name
    mass_kg: dict[str | None, Annotated[Number, Field(ge=1e-6, le=1e9)]]
    isp_s: Annotated[Number, Field(ge=1, le=1e6)] | None

    def frame_for(self, given: str) -> str:
        """CCSDS 502.0-B-3 keeps TEME for OMMs (4.2.4.9)."""
        return self.frame or ("EME2000" if given == "TEME" else given)

    def mass_of(self, name: str) -> float | None:
        return self.mass_kg.get(name, self.mass_kg.get(None))


def write_ccsds(
    result: Result,
    directory: str | os.PathLike[str],
    *,
    point: Point | int | str | None = None,
    frame: str | None = None,
    originator: str = "JAXRECONF",
    mass_kg: float | Mapping[str | None, float] | None = None,
    isp_s: float | None = None,
) -> list[Path]:
    """Verify a plan again, write it as orbit data messages (CCSDS 502.0-B-3), and return their paths.

    Args:
        result: a formation's or a swarm's with an epoch, which gives an OPM and an OEM for each spacecraft;
            or a constellation's, which gives an OPM for each satellite.
        directory: made if need be. Messages that this package wrote there for another plan are removed.
        point: of a constellation's front: the point, its number, `"cheapest"`, `"knee"` (the default) or
            `"best"`.
        frame: any that `orbit.frame` may be. By default EME2000, or a written-out orbit's own if not TEME.
        originator: the agency or operator that sends the files.
        mass_kg: before the first burn: one for all, or by name, with the key `None` for the others.
        isp_s: the specific impulse, which sets the mass that each burn spends.

    Raises:
        InputError: if the result says that it is feasible, but the plan to be written is not; or if
            another program's message would be replaced.
    """
    masses = mass_kg if isinstance(mass_kg, Mapping) else {} if mass_kg is None else {None: mass_kg}
    options = _Options(frame=frame, originator=originator, mass_kg=masses, isp_s=isp_s)
    messages, paths, taken = _messages(result, point, options), [], set[str]()
    _require_room(folder := Path(directory), names := _names(result))
    for name in options.mass_kg.keys() - {None, *names}:
        raise InputError(f"mass_kg: there is no spacecraft {name!r}; it has {some_of(names)}")
    make_folder(folder)
    # First, so that no fault can leave two plans side by side.
    remove(messages_in(folder))
    for name, texts in messages:
        stem = _free_stem(name, taken)
        for ending, text in texts.items():
            paths.append(folder / f"{stem}.{ending}")
            write_message(paths[-1], text)
    return paths


def _names(result: Result) -> list[str]:
    assert result.kind != "control"
    if result.kind == "constellation":
        return [satellite.name for satellite in result.scenario.satellite]
    return [result.scenario.orbit.name or "chief", *(flight.name for flight in result.spacecraft)]


def _require_room(folder: Path, names: Sequence[str]) -> None:
    """A spacecraft that was read from a file often has that file's name."""
    stems = set[str]()
    for name in names:
        _free_stem(name, stems)
    for path in messages_in(folder, ours=False):
        if path.stem.casefold() in stems:
            raise InputError(
                f"{path}: was not written by jaxreconf, and has a spacecraft's name; choose another folder"
            )


def _messages(result: Result, point: Point | int | str | None, options: _Options) -> Messages:
    """Any fault is raised now, and the texts are made as they are read."""
    if not isinstance(result, Result) or result.kind == "control":
        raise InputError(
            "only the plan of a formation, a swarm or a constellation, as solve gives it, has CCSDS files"
        )
    if result.kind == "constellation":
        return _of_constellation(result, _point_of(result, point), options)
    if point is not None:
        raise InputError(f"only a constellation has points to choose from, and this is a {result.kind}")
    if result.scenario.orbit.epoch is None:
        raise InputError("CCSDS files need a date, so give the scenario an orbit.epoch")
    return _of_formation(result, options) if result.kind == "formation" else _of_swarm(result, options)


def _require_as_claimed(result: Result, verdict: Judgement) -> None:
    if result.feasible and not verdict.feasible:
        raise InputError(
            "the result says that it is feasible, but it does not verify, so no CCSDS file is written: "
            f"{verdict.violations[0]}"
        )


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


def _of_formation(result: formation.Result, options: _Options) -> Messages:
    scenario, spacecraft = result.scenario, []
    _require_as_claimed(result, check_formation(scenario, formation.Plan(spacecraft=result.spacecraft)))
    given = {craft.name: craft for craft in scenario.spacecraft}
    for flight in result.spacecraft:
        craft, goal = given[flight.name], given[flight.slot].final
        spacecraft.append(_Spacecraft(craft.name, craft.object_id, 0, craft.initial, flight.burns, goal))
    everyone = _with_chief(scenario.orbit, spacecraft)
    return _opms_and_oems(result, scenario.transfer.model, everyone, scenario.duration_s, 0, options)


def _of_swarm(result: swarm.Result, options: _Options) -> Messages:
    scenario, moved_s, spacecraft = result.scenario, result.transfer_s, []
    plan = swarm.Plan(spacecraft=result.spacecraft, transfer_s=moved_s)
    _require_as_claimed(result, check_swarm(scenario, plan))
    members, hold_s = scenario.members, scenario.swarm.hold_orbits * scenario.orbit.period_s
    for f in result.spacecraft:
        role = members[f.name]
        if (initial := role.initial or f.initial) and (moved_s or f.burns):
            spacecraft.append(_Spacecraft(f.name, role.object_id, 0, initial, f.burns, f.state))
        else:
            spacecraft.append(_Spacecraft(f.name, role.object_id, moved_s, f.state))
    everyone = _with_chief(scenario.orbit, spacecraft)
    return _opms_and_oems(result, scenario.swarm.model, everyone, moved_s, hold_s, options)


def _with_chief(orbit: Orbit, spacecraft: list[_Spacecraft]) -> list[_Spacecraft]:
    return [_Spacecraft(orbit.name or "chief", orbit.object_id, 0, [0] * 6), *map(_as_filed, spacecraft)]


def _as_filed(craft: _Spacecraft) -> _Spacecraft:
    """With its burns in order, at times that a file can tell. One of no size would spend no mass."""
    burns, last_s = [], -math.inf
    for burn in sorted((burn for burn in craft.burns if burn.size_m_s), key=lambda burn: burn.t_s):
        if burn.t_s < 0:
            raise InputError(f"{craft.name} burns at {burn.t_s:.9g} s, before its plan begins")
        last_s = last_s if burn.t_s - last_s < _SAME_BURN_S else _rounded_time(burn.t_s)
        burns.append(burn.model_copy(update={"t_s": last_s}))
    return craft._replace(start_s=_rounded_time(craft.start_s), burns=burns)


def _opms_and_oems(
    result: _Relative,
    model: Model,
    everyone: list[_Spacecraft],
    moved_s: float,
    hold_s: float,
    options: _Options,
) -> Messages:
    orbit = result.scenario.orbit
    assert orbit.epoch is not None
    e, j2 = orbit.eccentricity, orbits.j2_of(model)
    step_s = _STEP_RAD * (1 - e) ** 1.5 / (math.sqrt(1 + e) * orbit.mean_motion_rad_s)
    burn_times = [burn.t_s for craft in everyone for burn in craft.burns]
    if max([moved_s, *burn_times]) > (longest_s := MOST_STATES * step_s / len(everyone)):
        cause = f"the ephemerides would pass the limit of {MOST_STATES:,} states"
        warnings.warn(f"no OPM or OEM is written, since {cause}", ScenarioWarning, stacklevel=2)
        return
    moved_s, end_s = _rounded_time(moved_s), _rounded_time(min(moved_s + hold_s, longest_s))
    # No reader can interpolate a segment of one state, which a burn at either end would leave.
    lead_s = _COAST_S if min(burn_times, default=math.inf) < _AT_AN_END_S else 0
    if (last_s := max([*burn_times, *(craft.start_s for craft in everyone)])) > end_s - _AT_AN_END_S:
        end_s = _rounded_time(max(last_s, end_s) + _COAST_S)
    epochs = sorted({0, moved_s, *burn_times})
    chief = dict(zip(epochs, orbits.coast(orbits.state_of(orbit), epochs, j2), strict=True))
    pole = "the true pole of the epoch" if orbit.frame in ("TEME", "TOD") else f"the z axis of {orbit.frame}"
    gravity = f"point-mass gravity and J2 about {pole}" if j2 else "point-mass gravity"
    notes = [f"{headline(result)}, under the {model} model. These states are flown under {gravity}."]
    frame, misses = options.frame_for(orbit.frame), {}
    turn = _rotation(orbit.frame, frame, orbit.epoch)
    for craft, (start, arcs, impulses) in _ephemerides(everyone, chief, lead_s, end_s, step_s, j2):
        remarks = []
        if craft.goal is not None:
            times, states = next(arc for arc in reversed(arcs) if arc[0][0] < moved_s + _SAME_BURN_S)
            arrival = orbits.coast(states[0], [moved_s - times[0]], j2)[0]
            miss_m = math.dist(orbits.relative_to(chief[moved_s], arrival, j2)[:3], craft.goal[:3])
            remarks.append(f"So flown, it arrives {miss_m:,.3f} m from its planned place.")
            if miss_m > max(_LEAST_MISS_M, _MISS_SHARE * math.hypot(*craft.goal[:3])):
                misses[craft.name] = miss_m
        metadata = Metadata(
            craft.name, craft.object_id, frame, orbit.epoch, options.originator, notes + remarks
        )
        propulsion = options.mass_of(craft.name), options.isp_s
        opm = as_opm(metadata, craft.start_s, orbits.rotated(start, turn), impulses, *propulsion)
        oem = as_oem(metadata, ((times, orbits.rotated(states, turn)) for times, states in arcs))
        yield craft.name, {"opm": opm, "oem": oem}
    if misses and result.feasible:
        message = (
            f"{some_of(list(misses))}: the OPM's burns miss by up to {max(misses.values()):,.0f} m, which "
            f'the {model} model does not see; plan with model = "j2"'
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)


def _rotation(source: str, target: str, epoch: datetime) -> Floats:
    time = orbits.from_utc(epoch)
    return orbits.to_celestial(target, time).T @ orbits.to_celestial(source, time)


class _Ephemeris(NamedTuple):
    """The inertial state at the spacecraft's `start_s`, the times and states of each coast, and the burns."""

    start: Floats
    arcs: list[tuple[Floats, Floats]]
    impulses: list[Impulse]


def _ephemerides(
    everyone: list[_Spacecraft],
    chief: dict[float, Floats],
    lead_s: float,
    end_s: float,
    step_s: float,
    j2: float,
) -> Iterator[tuple[_Spacecraft, _Ephemeris]]:
    """From `lead_s` before time 0, if they are there then. Those with the same times fly as one stack."""
    groups = defaultdict(list)
    for craft in everyone:
        groups[craft.start_s, *(burn.t_s for burn in craft.burns)].append(craft)
    for (start_s, *burn_times), group in groups.items():
        states = chief[start_s] + orbits.offsets_of(chief[start_s], [craft.state for craft in group], j2)
        ephemerides, first_s = [_Ephemeris(state, [], []) for state in states], start_s or -lead_s
        states = orbits.coast(states, [first_s - start_s], j2)[0].copy()
        for number, (begin, end) in enumerate(pairwise([first_s, *burn_times, end_s])):
            for craft, state, ephemeris in zip(group, states, ephemerides, strict=True) if number else ():
                dv = np.asarray(craft.burns[number - 1].dv_m_s) @ orbits.rtn_frame(chief[begin])[0]
                ephemeris.impulses.append(Impulse(begin, "RTN", orbits.rtn_frame(state)[0] @ dv))
                state[3:] += dv
            if begin == end:
                continue
            samples = max(math.ceil((end - begin) / step_s), INTERPOLATION_DEGREE) + 1
            times = np.linspace(begin, end, samples).round(_DECIMALS)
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


def _of_constellation(result: constellation.Result, claimed: Point, options: _Options) -> Messages:
    """The burns are those that verification finds for the point's moves."""
    verdict = constellation.verify(result.scenario, constellation.Plan(front=[claimed.model_dump()]))
    number = result.front.index(claimed)
    faults = [fault.replace("front[0]", f"front[{number}]", 1) for fault in verdict.violations]
    _require_as_claimed(result, Judgement(violations=faults))
    if not verdict.front:
        raise InputError(faults[0])
    return _opms(result, number, verdict.front[0], options)


def _opms(result: constellation.Result, number: int, point: Point, options: _Options) -> Messages:
    scenario, moves = result.scenario, {move.satellite: move for move in point.moves}
    frame = options.frame_for("TEME")
    turn = _rotation("TEME", frame, scenario.start)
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
        burns = move.burns if move and move.phase_deg else ()
        impulses = [Impulse(burn.t_s, "TNW", [burn.dv_m_s, 0, 0]) for burn in burns]
        metadata = Metadata(satellite.name, object_id, frame, scenario.start, options.originator, notes)
        propulsion = options.mass_of(satellite.name), options.isp_s
        yield satellite.name, {"opm": as_opm(metadata, 0, orbits.rotated(state, turn), impulses, *propulsion)}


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
