"""How results show themselves. The work is `report`'s, which is imported only when it is asked for."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure


class Plotted:
    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        from .report import drawings_of

        return tuple(drawings_of(self))

    def plot(self, figure: str | None = None, *, narrow: bool = False) -> "Figure":
        """A new Matplotlib figure. A notebook shows it; elsewhere, call its `savefig` or `show`.

        Args:
            figure: one of the names in `figures`. By default, the first.
            narrow: 3.5 inches wide, for a journal's column, and not 7.2.
        """
        from .report import plot

        return plot(self, figure, narrow)


class Animated:
    def animate(self: Any, frames: int = 80) -> "FuncAnimation":
        """The flight, as a Matplotlib animation. A notebook plays it; elsewhere, `save` it as a GIF."""
        from .report import animate

        return animate(self, frames)


class Summarised:
    """Printed, it gives what the command would. A notebook shows the top of its report."""

    def __str__(self: Any) -> str:
        from .report import as_text

        return as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self: Any) -> str:
        from .report import summary

        return summary(self)
