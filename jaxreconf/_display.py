"""How results show themselves. The work is `report`'s, which is imported only when it is asked for."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure


def _report() -> Any:
    from . import report  # the one import that runs against the layers

    return report


class Plotted:
    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(_report().drawings_of(self))

    def plot(self, figure: str | None = None, *, narrow: bool = False) -> "Figure":
        """Return a new Matplotlib figure. A notebook shows it; elsewhere, call its `savefig` or `show`.

        Args:
            figure: one of the names in `figures`. By default, the first.
            narrow: 3.5 inches wide, for a journal's column, and not 7.2.
        """
        return _report().plot(self, figure, narrow)


class Animated:
    def animate(self: Any, frames: int = 80) -> "FuncAnimation":
        """Return a Matplotlib animation of so many `frames`. A notebook plays it, and `save` makes a GIF."""
        return _report().animate(self, frames)


class Summarised:
    """Printed, it gives what the command would. A notebook shows the top of its report."""

    def __str__(self: Any) -> str:
        return _report().as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self: Any) -> str:
        return _report().as_html(self)
