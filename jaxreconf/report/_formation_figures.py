"""A formation's figures."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..formation._result import Result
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


def _times(result: Result) -> NDArray[np.float64]:
    end = result.scenario.duration_s
    count = np.clip(60 * end / result.scenario.orbit.period_s, 300, 4000)
    moments = [burn.t_s for flight in result.spacecraft for burn in flight.burns]
    moments += [closest.t_s for closest in (result.closest_approach, result.closest_to_chief) if closest]
    return np.unique(np.r_[np.linspace(0, end, int(count)), moments])
