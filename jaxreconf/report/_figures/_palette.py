"""Spacecraft's colours, and the key to them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from .._burns import Flight
from ._sheet import Sheet
from ._style import MOST_COLOURS, Style, colours_for

# Without its yellow end, which is lost on white.
_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))


class Palette(NamedTuple):
    """A colour for each spacecraft, and what the colours mean: `names`, or else a `scale` of delta-v."""

    colours: list[Any]
    names: Mapping[str, Any]
    scale: ScalarMappable | None = None

    @classmethod
    def by_label(cls, labels: Sequence[str]) -> "Palette":
        distinct = dict.fromkeys(labels)
        names = dict(zip(distinct, colours_for(len(distinct)), strict=True))
        return cls([names[label] for label in labels], names)

    def explain(self, sheet: Sheet, marks: Mapping[str, Style], origin: str) -> None:
        if self.scale is not None:
            label = "each spacecraft's delta-v (m/s)"
            sheet.set_figheight(sheet.get_figheight() + 0.7)
            pad = 0.12 / sheet.get_figheight()
            sheet.colorbar(self.scale, ax=sheet.axes, location="top", label=label, aspect=45, pad=pad)
        named = [(sheet.short(name), {"color": colour}) for name, colour in self.names.items()]
        sheet.key([*marked(marks, origin), *named])


def palette_of(flights: Sequence[Flight]) -> Palette:
    """A colour for each if the eye can tell them apart, and otherwise by delta-v."""
    if len(flights) <= MOST_COLOURS:
        return Palette.by_label([flight.name for flight in flights])
    fuel = np.array([flight.total_dv_m_s for flight in flights])
    scale = ScalarMappable(Normalize(0, fuel.max() or 1), _SHADES)
    return Palette(list(scale.to_rgba(fuel)), {}, scale if fuel.any() else None)


def marked(marks: Mapping[str, Style], origin: str) -> list[tuple[str, Style]]:
    styles = {**marks, origin: {"marker": "+", "markersize": 9}}
    return [(name, {"color": "k", "linestyle": "", **style}) for name, style in styles.items()]
