"""A formation's figures."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..formation._measure import Drift
from ..formation._plan import states
from ..formation._result import Result
from ..orbits._pace import paced_times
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
)

_MOST_PAIRS_DRAWN = 45


def trajectories(result: Result) -> Figure:
    """The paths in three projections, each in true proportion, and in 3-D."""
    figure = Figure(figsize=(9, 7.5))
    times = _times(result)
    paths = result.states(times)[..., :3]
    colours = colours_for(len(paths))
    for axes, projected in projections(figure, paths):
        for flight, path, colour in zip(result.spacecraft, projected, colours, strict=True):
            draw_flight(axes, path, np.searchsorted(times, [burn.t_s for burn in flight.burns]), colour)
    legend(figure, MARKS, "chief", [flight.name for flight in result.spacecraft])
    return figure


def separation(result: Result) -> Figure:
    """Distances between spacecraft, and to the chief, with their limits and their verified least."""
    times, transfer = _times(result), result.scenario.transfer
    paths = result.states(times)[..., :3]
    panels = [
        (
            "distance to the chief (m)",
            [np.linalg.norm(paths, axis=-1)],
            result.closest_to_chief,
            transfer.chief_keep_out_m,
        )
    ]
    if result.closest_approach is not None:
        apart = [np.linalg.norm(paths[:k] - paths[k], axis=-1) for k in range(1, len(paths))]
        panels.insert(
            0, ("distance between spacecraft (m)", apart, result.closest_approach, transfer.min_separation_m)
        )
    figure = Figure(figsize=(9, 2.8 * len(panels)))
    for axes, (label, parts, closest, limit) in zip(
        figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True
    ):
        distances = np.vstack(parts)
        nearest = distances[np.argsort(distances.min(axis=1))[:_MOST_PAIRS_DRAWN]]
        axes.plot(times, nearest.T, color="0.75", linewidth=0.6)
        axes.plot(times, distances.min(axis=0), color=COLOURS[0], label="nearest")
        mark_closest(axes, closest)
        mark_limit(axes, limit)
        axes.set(xlabel="time (s)", ylabel=label, xlim=(0, times[-1]), ylim=(0, None))
        axes.legend(**BESIDE)
    return figure


def missed_burns(result: Result) -> Figure | None:
    """For each limit that is set, the distance in the drift that comes nearest to it."""
    transfer = result.scenario.transfer
    worst = (result.missed_burn_approach, result.missed_burn_to_chief)
    limits = (transfer.min_separation_m, transfer.chief_keep_out_m)
    panels = [(drift, limit) for drift, limit in zip(worst, limits, strict=True) if drift and limit]
    if not panels:
        return None
    figure = Figure(figsize=(9, 2.8 * len(panels)))
    for axes, (drift, limit) in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        times = np.unique(np.r_[drift.missed_t_s + np.linspace(0, drift.drift_s, 1000), drift.t_s])
        axes.plot(times, _distances(result, drift, times, np.inf), color="0.6", label="as planned")
        axes.plot(
            times, _distances(result, drift, times, drift.missed_t_s), color=COLOURS[0], label="drifting"
        )
        mark_closest(axes, drift)
        mark_limit(axes, limit)
        label = "distance between spacecraft (m)" if drift.spacecraft[1:] else "distance to the chief (m)"
        axes.set(xlabel="time (s)", ylabel=label, xlim=(times[0], times[-1]), ylim=(0, None))
        axes.legend(**BESIDE)
    return figure


def _distances(
    result: Result, drift: Drift, times: NDArray[np.float64], stop_s: float
) -> NDArray[np.float64]:
    """Between the drift's two bodies, if the first makes no burn from `stop_s` on."""
    flights, names = list(result.spacecraft), [flight.name for flight in result.spacecraft]
    own, *other = map(names.index, drift.spacecraft)
    flights[own] = flights[own].model_copy(
        update={"burns": [b for b in flights[own].burns if b.t_s < stop_s]}
    )
    paths = states(result.scenario, flights, times)[..., :3]
    return np.linalg.norm(paths[own] - paths[other].sum(axis=0), axis=-1)


def _times(result: Result) -> NDArray[np.float64]:
    scenario, end = result.scenario, result.scenario.duration_s
    per_orbit = min(60, 4000 * scenario.orbit.period_s / end)
    paced = paced_times(scenario.orbit, scenario.transfer.model, 0, end, per_orbit, least=300)
    moments = [burn.t_s for flight in result.spacecraft for burn in flight.burns]
    moments += [closest.t_s for closest in (result.closest_approach, result.closest_to_chief) if closest]
    return np.unique(np.r_[paced, moments])
