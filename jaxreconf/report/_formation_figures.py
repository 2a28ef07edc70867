"""A formation's figures."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ..formation._result import Result
from ._drawing import BESIDE, COLOURS, MARKS, projections

_MOST_PAIRS_DRAWN = 45


def trajectories(result: Result) -> Figure:
    """The paths in three projections, each in true proportion, and in 3-D."""
    figure = Figure(figsize=(9, 7.5))
    times = _times(result)
    paths = result.states(times)[..., :3]
    colours = _colours(len(paths))
    for axes, projected in projections(figure, paths):
        for flight, path, colour in zip(result.spacecraft, projected, colours, strict=True):
            axes.plot(*path.T, color=colour, linewidth=1.1)
            moments = [0], np.searchsorted(times, [burn.t_s for burn in flight.burns]), [-1]
            for moment, style in zip(moments, MARKS.values(), strict=True):
                axes.plot(*path[moment].T, color=colour, linestyle="", **style)
    keys = {name: Line2D([], [], color="k", linestyle="", **style) for name, style in MARKS.items()}
    entries = [*keys.items(), ("chief", Line2D([], [], color="k", linestyle="", marker="+"))]
    if len(paths) <= 20:
        entries += [
            (_short(f.name), Line2D([], [], color=c)) for f, c in zip(result.spacecraft, colours, strict=True)
        ]
    legend = figure.legend([key for _, key in entries], ["key"] * len(entries), loc="outside right upper")
    # Set afterwards, since a legend hides labels that start with an underscore.
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name)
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
        who = " and\n".join(map(_short, closest.spacecraft))
        axes.plot(
            closest.t_s, closest.distance_m, "ko", clip_on=False, label=f"{closest.distance_m:.2f} m: {who}"
        )
        if limit:
            axes.axhline(limit, color=COLOURS[1], linestyle="--", label=f"limit, {limit:g} m")
        axes.set(xlabel="time (s)", ylabel=label, xlim=(0, times[-1]), ylim=(0, None))
        axes.legend(**BESIDE)
    return figure


def _times(result: Result) -> NDArray[np.float64]:
    end = result.scenario.duration_s
    count = np.clip(60 * end / result.scenario.orbit.period_s, 300, 4000)
    moments = [burn.t_s for flight in result.spacecraft for burn in flight.burns]
    moments += [closest.t_s for closest in (result.closest_approach, result.closest_to_chief) if closest]
    return np.unique(np.r_[np.linspace(0, end, int(count)), moments])


def _colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count)))


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"
