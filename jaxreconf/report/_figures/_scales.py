"""Ticks and limits of an axis."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from ._sheet import Sheet

MOST_ROW_LABELS = 25


def label_rows(sheet: Sheet, axes: Axes, names: Sequence[str]) -> None:
    """Rows numbered from the top. If they are many, only some are named."""
    rows = range(0, len(names), -(-len(names) // MOST_ROW_LABELS))
    axes.set_yticks(rows, [sheet.short(names[row]) for row in rows])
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
