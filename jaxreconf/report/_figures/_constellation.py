"""A constellation's figures."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ...constellation import Access, Point, Result, Scenario, Window
from ...orbits import DAY_S
from .._constellation import METRICS
from . import _figure
from ._figure import COLOURS, MOST_COLOURS, Drawing, ReportFigure, Style, colours_for

_CHOICE_MARKS = {"cheapest gain": "v", "knee": "s", "best coverage": "D"}
_MOST_VECTORS = 2_000
_UNCOUNTED = "0.78"

Cases = Mapping[str, Callable[[], Sequence[Window]]]


def drawings(result: Result | Access) -> dict[str, Drawing]:
    scenario = result.scenario
    if isinstance(result, Access):
        return {"windows": _timeline("Timeline", scenario, {"no move": lambda: result.windows})}
    if (best := result.choices().get("best coverage")) is None:
        return {"windows": _timeline("Windows", scenario, {"no move": cache(result.windows)})}
    cases = {"no move": cache(result.windows), "best coverage": cache(partial(result.windows, best))}
    caption = "Each dot is a plan that no other beats in coverage, delta-v and time at once."
    return {
        "front": Drawing("Front", caption, partial(_front, result)),
        "windows": _timeline("Windows before and after", scenario, cases),
        "convergence": _figure.convergence(result, best.coverage, f"best {METRICS[scenario.metric].label}"),
    }


def _front(result: Result, figure: ReportFigure) -> None:
    def place(point: Point) -> tuple[float, ...]:
        return point.total_dv_m_s, point.maneuver_time_s / 3600, point.coverage

    labels = ("total delta-v (m/s)", "total manoeuvre time (h)", METRICS[result.scenario.metric].label)
    points, classes = np.array([place(point) for point in result.front]), _by_number_moved(result.front)
    groups: dict[str, tuple[Any, Style]] = {
        name: (points[members], {"marker": "o", "linestyle": "", "color": colour, "markersize": 3})
        for (name, members), colour in zip(classes.items(), COLOURS, strict=False)
    }
    for name, point in result.choices().items():
        mark = {"marker": _CHOICE_MARKS[name], "color": "k", "markerfacecolor": "none", "markersize": 8}
        groups[name] = (np.array([place(point)]), mark | {"linestyle": ""})
    for axes, view in figure.views([[0, 2], [1, 2], [0, 1], [0, 1, 2]], labels, [0.8, 0.8, 0.8, 1]):
        for members, style in groups.values():
            axes.plot(*members[:, view].T, **style)
        axes.locator_params(nbins=5)
        if len(view) == 3:
            axes.set_box_aspect(None, zoom=0.85)  # type: ignore[call-arg]
    figure.add_legend([(name, style) for name, (_, style) in groups.items()])


def _by_number_moved(points: Sequence[Point]) -> dict[str, list[int]]:
    """The points' indices, in few enough classes for their colours to be told apart."""
    moved = np.array([len(point.moves) for point in points])
    classes = {"no move": np.flatnonzero(moved == 0).tolist()}
    for run in filter(len, np.array_split(np.unique(moved[moved > 0]), len(COLOURS) - 1)):
        count = f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0]
        classes[f"{count} moved"] = np.flatnonzero(np.isin(moved, run)).tolist()
    return classes


def _timeline(heading: str, scenario: Scenario, cases: Cases) -> Drawing:
    caption = "A mark for each time that a target is in view."
    return Drawing(heading, caption, partial(_windows, scenario, cases))


def _windows(scenario: Scenario, cases: Cases, figure: ReportFigure) -> None:
    """A panel for each case, with a row for each target and, if they are few, a colour for each satellite."""
    targets, satellites = [one.name for one in scenario.target], [one.name for one in scenario.satellite]
    if len(satellites) <= MOST_COLOURS:
        colours = dict(zip(satellites, colours_for(len(satellites)), strict=True))
        named = [(figure.short(name), {"color": colour}) for name, colour in colours.items()]
    else:
        colours, named = dict.fromkeys(satellites, COLOURS[0]), [("counts", {"color": COLOURS[0]})]
    panels = figure.stack(
        len(cases), 0.17 * np.clip(len(targets), 3, _figure.MOST_ROW_LABELS) + 0.6, sharex=True
    )
    for axes, (name, listed) in zip(panels, cases.items(), strict=True):
        windows = listed()
        _draw_windows(axes, windows, {target: row for row, target in enumerate(targets)}, colours)
        _figure.label_rows(figure, axes, targets)
        counted = f"{sum(window.counted for window in windows):,} of {len(windows):,} windows count"
        axes.set_title(f"{name}:\n{counted}" if figure.narrow else f"{name}: {counted}", loc="left")
        axes.grid(False, axis="x")
    panels[-1].set(xlabel=f"days from {scenario.start:%Y-%m-%d %H:%M} UTC", xlim=(0, scenario.duration_days))
    if not all(window.counted for listed in cases.values() for window in listed()):
        named.append(("does not count", {"color": _UNCOUNTED}))
    figure.add_legend(named)


def _draw_windows(
    axes: Axes, windows: Sequence[Window], rows: Mapping[str, int], colours: Mapping[str, Any]
) -> None:
    windows = sorted(windows, key=lambda window: window.counted)
    shades = [colours[window.satellite] if window.counted else _UNCOUNTED for window in windows]
    spans = [(w.start_s / DAY_S, w.end_s / DAY_S, rows[w.target]) for w in windows]
    start, end, row = np.reshape(spans, (-1, 3)).T
    corners = np.array([(start, row - 0.3), (start, row + 0.3), (end, row + 0.3), (end, row - 0.3)])
    # The outline keeps a window visible that is narrower than a pixel.
    are_many = len(windows) > _MOST_VECTORS
    bars = PolyCollection(list(corners.transpose(2, 0, 1)), color=shades, linewidth=0.8, rasterized=are_many)
    axes.add_collection(bars)
