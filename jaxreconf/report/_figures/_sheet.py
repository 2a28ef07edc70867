"""The figure that everything is drawn on. It needs no screen, and leaves no global state."""

import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from ._style import COLOURS, STYLE, Style

# A journal's page, and one of its columns.
_WIDE_IN, _NARROW_IN = 7.2, 3.5
_LINE_IN = 0.19
_SCREEN_DPI = 110


class Sheet(Figure):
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
        abreast: int = 2,
    ) -> Iterator[tuple[Axes, list[int]]]:
        """A labelled panel for each choice of two or three `columns`, with that height over width.

        A narrow sheet stacks them, and has no room for 3-D.
        """
        most_axes, across = (2, 1) if self.narrow else (3, abreast)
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

    def key(self, entries: Sequence[tuple[str, Style]]) -> None:
        """The whole sheet's legend, of names and their lines' styles."""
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

    def key_to(self, axes: Axes) -> None:
        """The legend of one panel's labelled lines."""
        if not (names := axes.get_legend_handles_labels()[1]):
            return
        if self.narrow:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.15, 1), ncols=self._make_room(names))
        else:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))

    def head(self, title: str, **style: Any) -> Text:
        """A title over the whole sheet, which grows to hold it."""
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
        """For a legend across a narrow sheet. Gives its number of columns."""
        lines = [line for name in names for line in name.split("\n")]
        columns = int(np.clip(54 // (max(map(len, lines)) + 9), 1, 3))
        self.set_figheight(self.get_figheight() + _LINE_IN * -(-len(lines) // columns))
        return columns


class Drawing(NamedTuple):
    """A figure that is yet to be drawn, and what a report says of it."""

    heading: str
    caption: str
    draw: Callable[[Sheet], None]

    def drawn(self, narrow: bool, warning: str = "") -> Sheet:
        with matplotlib.rc_context(STYLE):
            self.draw(sheet := Sheet(narrow))
            if warning:
                sheet.head(warning, color=COLOURS[1], weight="bold")
        return sheet


def _spread_labels(solid: Any) -> None:
    """In 3-D, Matplotlib makes no room for ticks, and those at two axes' ends meet in the corner."""
    solid.tick_params(pad=0, labelsize=7)
    for axis in (solid.xaxis, solid.yaxis, solid.zaxis):
        low, high = axis.get_view_interval()
        ticks = MaxNLocator(3).tick_values(low, high)
        axis.set_ticks(ticks[np.abs(ticks - (low + high) / 2) < 0.45 * (high - low)])
    solid.yaxis.set_tick_params(pad=4)
    solid.zaxis.set_tick_params(pad=5)
    solid.yaxis.labelpad = solid.zaxis.labelpad = 9
