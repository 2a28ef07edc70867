"""A front, and a timeline of windows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..constellation._result import Result, Window
from ..constellation._scenario import Scenario
from ..constellation._verify import Point
from ..orbits._time import DAY_S
from ._coverage import METRICS
from ._drawing import colours_for, key, short

_CHOICE_MARKS = {"cheapest gain": "v", "knee": "s", "best coverage": "D"}
_MOST_CLASSES, _MOST_LABELS, _MOST_VECTORS = 7, 30, 2_000
_UNCOUNTED = "0.78"


def front(result: Result) -> Figure:
    """In pairs of objectives and in 3-D, coloured by the number of satellites moved."""

    def place(point: Point) -> tuple[float, ...]:
        return point.total_dv_m_s, point.maneuver_time_s / 3600, point.coverage

    figure = Figure(figsize=(9, 7.5))
    labels = ("total delta-v (m/s)", "total manoeuvre time (h)", METRICS[result.scenario.metric].label)
    points, classes = np.array([place(point) for point in result.front]), _by_number_moved(result.front)
    for panel, view in enumerate([[0, 2], [1, 2], [0, 1], [0, 1, 2]], start=1):
        axes = figure.add_subplot(2, 2, panel, projection="3d" if len(view) == 3 else None)
        for (name, members), colour in zip(classes.items(), colours_for(len(classes)), strict=True):
            axes.plot(*points[members][:, view].T, "o", color=colour, markersize=3.5, label=name)
        for name, point in result.choices().items():
            mark: dict[str, Any] = {"markerfacecolor": "none", "markersize": 9, "label": name}
            axes.plot(*np.array([place(point)])[:, view].T, f"k{_CHOICE_MARKS[name]}", **mark)
        axes.set(**{f"{letter}label": labels[axis] for letter, axis in zip("xyz", view, strict=False)})
    axes.locator_params(nbins=4)
    axes.set_box_aspect(None, zoom=0.85)  # type: ignore[call-arg]
    axes.zaxis.labelpad = 10  # type: ignore[attr-defined]
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def timeline(scenario: Scenario, cases: Mapping[str, Sequence[Window]]) -> Figure:
    """A panel for each case, with a row for each target and a colour for each satellite."""
    targets, satellites = [one.name for one in scenario.target], [one.name for one in scenario.satellite]
    height = np.clip(0.2 * len(targets), 0.6, 0.2 * _MOST_LABELS) + 0.6
    figure = Figure(figsize=(9, max(len(cases) * height + 0.3, 0.22 * min(len(satellites), 20) + 0.6)))
    colours = dict(zip(satellites, colours_for(len(satellites)), strict=True))
    panels = figure.subplots(len(cases), sharex=True, squeeze=False)[:, 0]
    for axes, (name, windows) in zip(panels, cases.items(), strict=True):
        _draw_windows(axes, windows, {target: row for row, target in enumerate(targets)}, colours)
        labelled = range(0, len(targets), -(-len(targets) // _MOST_LABELS))
        axes.set_yticks(labelled, [short(targets[row]) for row in labelled])
        axes.set(ylim=(len(targets) - 0.5, -0.5), xlim=(0, scenario.duration_days))
        axes.set_title(
            f"{name}: {sum(w.counted for w in windows):,} of {len(windows):,} windows count", loc="left"
        )
        axes.grid(False, axis="x")
    panels[-1].set_xlabel(f"days from {scenario.start:%Y-%m-%d %H:%M} UTC")
    named = [(short(name), {"color": colour}) for name, colour in colours.items()] * (len(colours) <= 20)
    key(figure, [*named, ("does not count", {"color": _UNCOUNTED})])
    return figure


def _draw_windows(
    axes: Axes, windows: Sequence[Window], rows: Mapping[str, int], colours: Mapping[str, Any]
) -> None:
    windows = sorted(windows, key=lambda window: window.counted)
    shades = [colours[window.satellite] if window.counted else _UNCOUNTED for window in windows]
    start, end, row = np.reshape(
        [(w.start_s / DAY_S, w.end_s / DAY_S, rows[w.target]) for w in windows], (-1, 3)
    ).T
    corners = np.array([(start, row - 0.3), (start, row + 0.3), (end, row + 0.3), (end, row - 0.3)])
    # The outline keeps a window visible that is narrower than a pixel.
    bars = PolyCollection(
        list(corners.transpose(2, 0, 1)), color=shades, rasterized=len(windows) > _MOST_VECTORS
    )
    axes.add_collection(bars)


def _by_number_moved(points: Sequence[Point]) -> dict[str, list[int]]:
    """The points' indices, in few enough classes for their colours to be told apart."""
    moved = np.array([len(point.moves) for point in points])
    runs = np.array_split(np.unique(moved[moved > 0]), _MOST_CLASSES - 1)
    named = {f"{run[0]}{f' to {run[-1]}' * (len(run) > 1)} moved": run for run in runs if len(run)}
    return {
        name: np.flatnonzero(np.isin(moved, run)).tolist()
        for name, run in ({"no move": np.zeros(1)} | named).items()
    }
