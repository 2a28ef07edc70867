"""The figure that everything is drawn on, its style and axes, and a search's convergence on it.

It needs no screen, and leaves no global state.
"""

import io
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from ..._run import Run

STYLE: Any = {
    "axes.formatter.limits": (-6, 9),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "font.size": 8,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    # Monitors refuse the default, Type 3.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxreconf",
    # Names are users' text, dollar signs and all.
    "text.parse_math": False,
    "text.usetex": False,
}
# Okabe and Ito's colours, which colour-blind readers can tell apart, as they can Petroff's ten.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MOST_COLOURS = 10

Style = Mapping[str, Any]
# Among lines that have a colour for each spacecraft.
LIMIT: Style = {"color": "0.3", "linestyle": "--", "linewidth": 0.8}
# A journal's page, and one of its columns.
_WIDE_IN, _NARROW_IN = 7.2, 3.5
_LINE_IN = 0.19
_SCREEN_DPI = 110
MOST_ROW_LABELS = 25


def colours_for(count: int) -> list[Any]:
    """For up to `MOST_COLOURS`."""
    return list((COLOURS if count <= len(COLOURS) else matplotlib.color_sequences["petroff10"])[:count])


def thinning(count: int) -> float:
    """The share of their usual size at which so many lines and marks stay apart."""
    return float(np.clip(np.sqrt(8 / count), 0.25, 1))


class ReportFigure(Figure):
    """A Matplotlib figure as wide as a journal's page or, if `narrow`, as its column or a phone."""

    def __init__(self, narrow: bool = False) -> None:
        super().__init__(figsize=(_NARROW_IN if narrow else _WIDE_IN, 1), layout="constrained")
        self.narrow = narrow

    def stack(self, count: int, height_in: float, **shared: Any) -> list[Axes]:
        """Panels of this height, one above the other."""
        self.set_figheight(count * height_in)
        panels = list(self.subplots(count, squeeze=False, **shared)[:, 0])
        for axes in panels:
            axes.locator_params(axis="x", nbins=4 if self.narrow else 7)
        return panels

    def views(
        self,
        columns: Sequence[Sequence[int]],
        labels: Sequence[str],
        shapes: Sequence[float],
        per_row: int = 2,
    ) -> Iterator[tuple[Axes, list[int]]]:
        """A labelled panel for each choice of two or three `columns`, with that height over width.

        A narrow figure stacks them, and has no room for 3-D.
        """
        most_axes, across = (2, 1) if self.narrow else (3, per_row)
        views = [(view, shape) for view, shape in zip(columns, shapes, strict=True) if len(view) <= most_axes]
        width_in = self.get_figwidth() * (0.8 if self.narrow else 0.7) / across
        rows = np.reshape([shape for _, shape in views], (-1, across)).max(axis=1)
        self.set_figheight(np.sum(width_in * rows + 0.5))
        grid = self.add_gridspec(len(rows), across, height_ratios=rows)
        for place, (view, _) in enumerate(views):
            axes = self.add_subplot(grid[place], projection="3d" if len(view) == 3 else None)
            axes.set(**{f"{letter}label": labels[k] for letter, k in zip("xyz", view, strict=False)})
            yield axes, list(view)
            if len(view) == 3:
                _spread_labels(axes)

    def add_legend(self, entries: Sequence[tuple[str, Style]]) -> None:
        """The whole figure's legend, of names and their lines' styles."""
        names, lines = [name for name, _ in entries], [Line2D([], [], **style) for _, style in entries]
        if self.narrow:
            place: Style = {"loc": "outside lower center", "ncols": self._make_room(names)}
        else:
            place = {"loc": "outside right upper"}
            self.set_figheight(max(self.get_figheight(), _LINE_IN * (len(names) + 2)))
        box = self.legend(lines, ["key"] * len(names), **place)
        # Set afterwards, since a legend hides labels that start with an underscore.
        for text, name in zip(box.get_texts(), names, strict=True):
            text.set_text(name)

    def panel_legend(self, axes: Axes) -> None:
        """The legend of one panel's labelled lines."""
        if not (names := axes.get_legend_handles_labels()[1]):
            return
        if self.narrow:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.15, 1), ncols=self._make_room(names))
        else:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))

    def add_title(self, title: str, **style: Any) -> Text:
        """A title over the whole figure, which grows to hold it."""
        self.set_figheight(self.get_figheight() + 1.5 * _LINE_IN)
        return self.suptitle(title, **style)

    def short(self, name: str) -> str:
        """It keeps both ends, since names often differ only in their last digits."""
        most = 16 if self.narrow else 26
        return name if len(name) <= most else f"{name[: most - 7]}…{name[-6:]}"

    def wrapped(self, label: str) -> str:
        """In lines that suit a legend."""
        return textwrap.fill(label, 40 if self.narrow else 26, break_on_hyphens=False)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # Ticks and fonts are only chosen now.
        with matplotlib.rc_context(STYLE):
            super().savefig(*args, **kwargs)

    def show(self, warn: bool = True) -> None:
        """Hand it to pyplot, which opens a window or fills a notebook's cell."""
        from matplotlib import pyplot

        pyplot.figure(self if self.canvas.manager else None, FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        """A notebook knows how to show a figure only once pyplot has made one."""
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=_SCREEN_DPI)
        return png.getvalue()

    def _make_room(self, names: Sequence[str]) -> int:
        """For a legend across a narrow figure. Gives its number of columns."""
        lines = [line for name in names for line in name.split("\n")]
        columns = int(np.clip(54 // (max(map(len, lines)) + 9), 1, 3))
        self.set_figheight(self.get_figheight() + _LINE_IN * -(-len(lines) // columns))
        return columns


class Drawing(NamedTuple):
    """A figure that is yet to be drawn, and what a report says of it."""

    heading: str
    caption: str
    draw: Callable[[ReportFigure], None]

    def drawn(self, narrow: bool, warning: str = "") -> ReportFigure:
        with matplotlib.rc_context(STYLE):
            self.draw(figure := ReportFigure(narrow))
            if warning:
                figure.add_title(warning, color=COLOURS[1], weight="bold")
        return figure


def _spread_labels(axes: Any) -> None:
    """In 3-D, Matplotlib makes no room for ticks, and those at two axes' ends meet in the corner."""
    axes.tick_params(pad=0, labelsize=7)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        low, high = axis.get_view_interval()
        ticks = MaxNLocator(3).tick_values(low, high)
        axis.set_ticks(ticks[np.abs(ticks - (low + high) / 2) < 0.45 * (high - low)])
    axes.yaxis.set_tick_params(pad=4)
    axes.zaxis.set_tick_params(pad=5)
    axes.yaxis.labelpad = axes.zaxis.labelpad = 9


def label_rows(figure: ReportFigure, axes: Axes, names: Sequence[str]) -> None:
    """Rows numbered from the top. If they are many, only some are named."""
    rows = range(0, len(names), -(-len(names) // MOST_ROW_LABELS))
    axes.set_yticks(rows, [figure.short(names[row]) for row in rows])
    margin = max(0.5, 0.02 * len(names))
    axes.set_ylim(len(names) - 1 + margin, -margin)


def widen(axes: Axes, letter: str, share: float) -> None:
    """To at least this share of its values, so that differences of no account do not fill the axis."""
    low, high = getattr(axes, f"get_{letter}lim")()
    if (lacking := share * max(abs(low), abs(high)) - (high - low)) > 0:
        axes.set(**{f"{letter}lim": (low - lacking / 2, high + lacking / 2)})


def plain_log_scale(axes: Axes, letter: str) -> None:
    """Matplotlib's own labels are in the math markup that the style turns off."""
    axes.set(**{f"{letter}scale": "log"})
    axis = getattr(axes, f"{letter}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def convergence(result: Run, verified: float | None, quantity: str) -> Drawing:
    caption = "The search's own figure, stage by stage."
    return Drawing("Convergence", caption, partial(_draw_convergence, result, verified, quantity))


def _draw_convergence(result: Run, verified: float | None, quantity: str, figure: ReportFigure) -> None:
    (axes,) = figure.stack(1, 2.4)
    steps = [step for step in result.history if step.cost is not None]
    points = np.array([(step.evaluations, step.cost) for step in steps]).reshape(-1, 2)
    axes.step(*points.T, where="post", color="0.75")
    labels = np.array([f"{s.stage}, limits ignored" if s.feasible is None else s.stage for s in steps])
    for colour, label in zip(COLOURS, dict.fromkeys(labels), strict=False):
        axes.plot(*points[labels == label].T, "o", color=colour, markersize=3.5, label=label)
    if broken := [k for k, step in enumerate(steps) if step.feasible is False]:
        axes.plot(*points[broken].T, "kx", markersize=6, label="breaks a limit")
    if verified is not None:
        verdict = "verified plan" if result.feasible else "best attempt"
        axes.axhline(verified, color="k", linestyle=":", label=verdict)
    axes.set(xlabel="evaluations", ylabel=quantity, xlim=(0, 1.04 * axes.get_xlim()[1]))
    widen(axes, "y", 1e-3)
    figure.panel_legend(axes)
