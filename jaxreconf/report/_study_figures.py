"""Box plots and convergence bands, for the rows of one scenario."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import boxplot_stats
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import NDArray

from ..study._result import Outcome, Row
from ._drawing import COLOURS, key

_MOST_ROWS = 28
_MOST_OUTLIERS = 60
_DASHES = ("-", "--", ":", "-.")


def boxes(rows: Sequence[Row]) -> Figure:
    rows = _leading(rows)
    stages = {"without polish": [row.unpolished or row for row in rows]}
    if rows[0].unpolished:
        stages["with polish"] = list(rows)
    figure = Figure(figsize=(9, 1.3 + 0.32 * len(rows)))
    panels = figure.subplots(1, len(stages), sharey=True, squeeze=False)[0]
    for axes, (stage, outcomes) in zip(panels, stages.items(), strict=True):
        _draw_boxes(axes, outcomes, rows[0])
        axes.set_title(stage)
    panels[0].set_yticks(range(len(rows)), [_name(row) for row in rows])
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    return figure


def bands(rows: Sequence[Row]) -> Figure:
    """The median of the runs, and the band between their quartiles."""
    rows = _leading(rows)
    figure = Figure(figsize=(9, max(3.6, 0.6 + 0.2 * len(rows))))
    axes, entries, drawn = figure.subplots(), [], []
    curves, bound = [(_name(row), row.convergence) for row in rows if row.convergence], rows[0].bound
    for (name, curve), (dash, colour) in zip(curves, product(_DASHES, COLOURS), strict=False):
        style: dict[str, Any] = {"color": colour, "linestyle": dash}
        quartiles = np.array([curve.lower, curve.median, curve.upper], float)
        # Above a bound, the gap shows differences that the value itself would hide.
        lower, median, upper = np.maximum(100 * (quartiles / bound - 1), 1e-6) if bound else quartiles
        axes.plot(curve.evaluations, median, **style)
        axes.fill_between(curve.evaluations, lower, upper, color=colour, alpha=0.15, linewidth=0)
        entries.append((name, style))
        drawn.append(median)
    quantity = "gap to the bound (%)" if bound else curve.quantity
    axes.set(xlabel="evaluations", ylabel=quantity, xlim=(0, None))
    axes.set_title("the search's best so far: median and quartiles")
    _scale(axes.yaxis, np.concatenate(drawn))
    key(figure, entries)
    return figure


def _draw_boxes(axes: Axes, outcomes: Sequence[Outcome], row: Row) -> None:
    samples = [np.array([value for value in outcome.values if value is not None]) for outcome in outcomes]
    for place, (outcome, sample) in enumerate(zip(outcomes, samples, strict=True)):
        if outcome.feasible_share < 1:
            note = f"{len(outcome.values) - len(sample):,} not feasible"
            axes.text(1, place - 0.3, note, transform=axes.get_yaxis_transform(), ha="right", size=7)
        if len(sample):
            (box,) = boxplot_stats(sample)
            outliers = np.sort(box["fliers"])
            shown = np.linspace(0, len(outliers) - 1, min(len(outliers), _MOST_OUTLIERS)).round().astype(int)
            axes.bxp(
                [box | {"fliers": outliers[shown]}],
                positions=[place],
                widths=0.5,
                orientation="horizontal",
                manage_ticks=False,
                medianprops={"color": COLOURS[1], "linewidth": 2},
                flierprops={"markersize": 3, "markeredgecolor": COLOURS[0]},
            )
    if row.bound:
        axes.axvline(row.bound, color="k", linestyle=":")
    axes.set_xlabel(row.quantity + "; the dotted line is the bound" * bool(row.bound))
    axes.locator_params(axis="x", nbins=5)
    values = np.concatenate(samples)
    # Runs that agree to rounding would otherwise spread over the whole axis.
    if len(values) and np.ptp(axes.get_xlim()) < (least := 1e-4 * np.abs(values).max()):
        axes.set_xlim(values.mean() - least, values.mean() + least)
    _scale(axes.xaxis, values)


def _scale(axis: Axis, values: NDArray[np.float64]) -> None:
    """Logarithmic, for values that span decades. Its labels are plain, since the style reads no maths."""
    known = values[np.isfinite(values)]
    if len(known) and 0 < 30 * known.min() < known.max():
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _leading(rows: Sequence[Row]) -> Sequence[Row]:
    """In their order, those with the best medians, if there are too many to draw."""
    sign = 1 if rows[0].goal == "least" else -1
    medians = [(row.unpolished or row).median for row in rows]
    order = np.argsort([np.inf if median is None else sign * median for median in medians], kind="stable")
    return [rows[k] for k in sorted(order[:_MOST_ROWS])]


def _name(row: Row) -> str:
    return row.algorithm if len(row.algorithm) <= 40 else f"{row.algorithm[:39]}…"
