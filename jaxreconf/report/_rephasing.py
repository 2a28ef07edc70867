"""A point on a constellation's front, as an OPM for each satellite."""

import math

import numpy as np

from .._arrays import Floats
from .._errors import InputError, suggest
from ..constellation import Point, Result, Satellite
from ..formats import Impulse, Subject, as_opm
from ..orbits import EARTH_RADIUS_KM, J2, MU, SGP4, ElementSet, Orbit, eccentric_from_mean, state_of
from ._summary import Messages, headline

_CHOICES = {"cheapest": "cheapest gain", "knee": "knee", "best": "best coverage"}


def point_of(result: Result, choice: Point | int | str | None) -> Point:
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


def of_point(result: Result, point: Point) -> Messages:
    """Those that stay have a file too, so that none from another point is left beside these."""
    scenario, moves = result.scenario, {move.satellite: move for move in point.moves}
    for satellite in scenario.satellite:
        move = moves.get(satellite.name)
        task = (
            f"moves {move.phase_deg:+g} degrees ahead in {move.revolutions} revolutions" if move else "stays"
        )
        notes = [
            f"{headline(result)}. At point {result.front.index(point)} of the front, this satellite {task}."
        ]
        if isinstance(satellite, ElementSet):
            state, object_id = (
                1e3 * np.hstack(SGP4(satellite, scenario.start).states_km(0)),
                satellite.object_id,
            )
            notes.append("The state is SGP4's, which is in error by a kilometre or more.")
        else:
            state, object_id = _osculating(satellite), None
            notes.append("The state is made from mean elements, and has their energy under J2.")
        impulses = [Impulse(burn.t_s, "TNW", [burn.dv_m_s, 0, 0]) for burn in (move.burns if move else ())]
        subject = Subject(satellite.name, object_id, "TEME", scenario.start, notes)
        yield satellite.name, {"opm": as_opm(subject, 0, state, impulses)}


def _osculating(mean: Satellite) -> Floats:
    """With the mean orbit's energy, and so its period. Otherwise it drifts hundreds of kilometres a day."""
    e, anomaly = mean.eccentricity, math.radians(mean.mean_anomaly_deg % 360)
    half = eccentric_from_mean(anomaly, e) / 2
    true = 2 * math.atan2(math.sqrt(1 + e) * math.sin(half), math.sqrt(1 - e) * math.cos(half))
    shared = mean.model_dump(exclude={"mean_anomaly_deg"})
    state, axis = (
        state_of(Orbit(**shared, true_anomaly_deg=math.degrees(true))),
        1e3 * mean.semi_major_axis_km,
    )
    radius, bulge = np.linalg.norm(state[:3]), MU * J2 * (1e3 * EARTH_RADIUS_KM) ** 2 / 2
    on_average = bulge * (1 - 1.5 * math.sin(mean.inclination_rad) ** 2) / (axis * math.sqrt(1 - e**2)) ** 3
    here = bulge * (1 - 3 * (state[2] / radius) ** 2) / radius**3
    state[3:] *= math.sqrt(1 + 2 * (here - on_average) / (state[3:] @ state[3:]))
    return state
