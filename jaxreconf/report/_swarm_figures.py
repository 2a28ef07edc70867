"""A swarm's figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..swarm._result import Result
from ._drawing import (
    BESIDE,
    COLOURS,
    MARKS,
    colours_for,
    draw_flight,
    legend,
    mark_closest,
    mark_limit,
    projections,
    short,
)

_SAMPLES_PER_ORBIT = 96
_MOST_NAMED = 30
_MOST_ORBITS_DRAWN, _MOST_CHANGING_ORBITS = 3, 50
_FORMER: dict[str, Any] = {"linestyle": ":", "linewidth": 0.9}


def orbits(result: Result) -> Figure:
    """The first orbit of the hold, in three projections and in 3-D."""
    figure, period = Figure(figsize=(9, 7.5)), result.scenario.orbit.period_s
    paths = result.states(result.transfer_s + np.linspace(0, period, _SAMPLES_PER_ORBIT))[..., :3]
    groups, thinning = _groups(result), np.clip(np.sqrt(12 / len(paths)), 0.25, 1)
    for axes, projected in projections(figure, paths):
        for members, colour in zip(groups.values(), colours_for(len(groups)), strict=True):
            # One line for a whole group, broken between its members.
            line = np.insert(projected[members], 0, np.nan, axis=1).reshape(-1, projected.shape[-1])
            axes.plot(*line.T, color=colour, linewidth=1.1 * thinning, alpha=thinning)
            axes.plot(*projected[members, 0].T, "o", color=colour, markersize=1.5 + 4 * thinning, zorder=3)
    legend(figure, {"start of the hold": {"marker": "o"}}, "client", list(groups))
    return figure


def moves(result: Result) -> Figure:
    """The paths of those who burn, and the orbits that they leave."""
    figure, period = Figure(figsize=(9, 7.5)), result.scenario.orbit.period_s
    flights = [flight for flight in result.spacecraft if flight.burns]
    times = _times(result, result.transfer_s)
    paths = result.model_copy(update={"spacecraft": flights}).states(times)[..., :3]
    unmoved = [flight.model_copy(update={"state": flight.initial}) for flight in flights]
    former = result.model_copy(update={"spacecraft": unmoved, "transfer_s": 0})
    left = former.states(np.linspace(0, period, _SAMPLES_PER_ORBIT))[..., :3]
    for axes, projected in projections(figure, np.concatenate([paths, left], axis=1)):
        for flight, both, colour in zip(flights, projected, colours_for(len(flights)), strict=True):
            path, old = np.split(both, [len(times)])
            axes.plot(*old.T, color=colour, **_FORMER)
            draw_flight(axes, path, np.searchsorted(times, [burn.t_s for burn in flight.burns]), colour)
    legend(figure, {**MARKS, "old orbit": _FORMER}, "client", [flight.name for flight in flights])
    return figure


def bands(result: Result) -> Figure:
    """The ranges that each member flies, over those that its role allows."""
    roles, members = result.scenario.members.values(), result.members
    figure, place = Figure(figsize=(9, 3.6)), np.arange(1, len(members) + 1)
    axes = figure.subplots()
    low, high = np.array([(role.min_range_m, role.max_range_m) for role in roles]).T
    axes.stairs(high, np.r_[0, place] + 0.5, baseline=low, fill=True, color="0.88", label="allowed")
    nearest, farthest = np.array([(member.nearest_m, member.farthest_m) for member in members]).T
    width = np.clip(200 / len(members), 0.5, 5)
    axes.vlines(place, nearest, farthest, color=COLOURS[0], linewidth=width, label="flown")
    # Round ends, so that an orbit of constant range still shows.
    axes.plot(np.r_[place, place], np.r_[nearest, farthest], "o", color=COLOURS[0], markersize=width, mew=0)
    if len(members) <= _MOST_NAMED:
        axes.set_xticks(place, [short(member.name) for member in members], rotation=45, ha="right")
    else:
        axes.set_xlabel("member, in the scenario's order")
    axes.set(ylabel="range from the client (m)", xlim=(0.5, len(members) + 0.5), ylim=(0, None))
    axes.legend(**BESIDE)
    return figure


def separation(result: Result) -> Figure:
    """The distance of the nearest pair, through the moves and the start of the hold."""
    scenario, figure = result.scenario, Figure(figsize=(9, 3))
    # Only under J2 does one orbit differ from the next.
    most = _MOST_CHANGING_ORBITS if scenario.swarm.model == "j2" else _MOST_ORBITS_DRAWN
    held = min(scenario.swarm.hold_orbits, most) * scenario.orbit.period_s
    times = _times(result, result.transfer_s + held)
    axes = figure.subplots()
    least = [_least_distance(positions) for positions in result.states(times)[..., :3].swapaxes(0, 1)]
    axes.plot(times, least, color=COLOURS[0], label="nearest pair")
    if result.transfer_s:
        axes.axvspan(0, result.transfer_s, color="0.92", zorder=0, label="moves")
    for closest in (result.closest_in_moves, result.closest_approach):
        if closest and closest.t_s <= times[-1]:
            mark_closest(axes, closest)
    mark_limit(axes, scenario.swarm.min_separation_m)
    axes.set(xlabel="time (s)", ylabel="distance between members (m)", xlim=(0, times[-1]))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.legend(**BESIDE)
    return figure


def _groups(result: Result) -> dict[str, list[int]]:
    """Those who share a colour: each member if they are few, or else all who have the same ranges."""
    roles = result.scenario.members
    groups: dict[str, list[int]] = {}
    for member, (name, role) in enumerate(roles.items()):
        ranges = f"{role.min_range_m:g} to {role.max_range_m:g} m"
        groups.setdefault(name if len(roles) <= 20 else ranges, []).append(member)
    return groups


def _times(result: Result, end: float) -> NDArray[np.float64]:
    count = np.clip(_SAMPLES_PER_ORBIT * end / result.scenario.orbit.period_s, 300, 1000)
    moments = [burn.t_s for flight in result.spacecraft for burn in flight.burns]
    moments += [closest.t_s for closest in (result.closest_in_moves, result.closest_approach) if closest]
    return np.unique(np.minimum(np.r_[np.linspace(0, end, int(count)), moments], end))


def _least_distance(positions: NDArray[np.float64]) -> float:
    present = positions[np.isfinite(positions[:, 0])]
    return np.min(KDTree(present).query(present, [2])[0]) if len(present) > 1 else np.nan
