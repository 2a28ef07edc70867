"""Trajectories about a chief, their colours, and the distances between them, for any job that has some."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array

from ..._arrays import Floats, Mask
from ...verify import Approach
from .._spacecraft import Flight
from ._figure import COLOURS, MOST_COLOURS, ReportFigure, Style, colours_for, plain_log_scale, thinning

MARKS: Mapping[str, Style] = {
    "start": {"marker": "o", "markerfacecolor": "none", "markersize": 8},
    "burn": {"marker": "^", "markersize": 4.5},
    "end": {"marker": "s", "markerfacecolor": "none", "markersize": 5},
}
_THRUST: Style = {"linestyle": "-", "linewidth": 2.6}
IN_PLANE, END_ON, FROM_ABOVE, IN_3D = (1, 0), (2, 0), (1, 2), (1, 2, 0)
_LABELS = ("radial (m)", "along-track (m)", "normal (m)")
_FLAT, _LONG, _LEAST_EXTENT_M = 1e-4, 4, 1e-3
# A distance that grows this much needs a logarithmic scale.
_MOST_LINEAR = 50
_MOST_SAMPLES_APART, _MOST_VERTICES, _LEAST_STEPS_OF_ARC = 700, 50_000, 2
# Without its yellow end, which is lost on white.
_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))


def projections(
    figure: ReportFigure,
    paths: Floats,
    views: Sequence[Sequence[int]] = (IN_PLANE, END_ON, FROM_ABOVE, IN_3D),
) -> Iterator[tuple[Axes, list[int]]]:
    """Panels in true proportion around these positions, each with the components that it shows.

    Motion in one plane gets that panel alone. Motion that is long along-track gets two wide ones.
    """
    points = paths.reshape(-1, 3)
    low, high = np.nanmin(points, axis=0, initial=0), np.nanmax(points, axis=0, initial=0)
    # A panel around nothing but rounding errors would show them as a path.
    least = max(_FLAT * (high - low).max(), _LEAST_EXTENT_M)
    extent = np.maximum(high - low, least)
    low, high = (low + high - extent) / 2, (low + high + extent) / 2
    radial, along, normal = extent
    if len(views) == 1:
        per_row = 1
    elif normal == least:
        views, per_row = [IN_PLANE], 1
    elif radial == least:
        views, per_row = [FROM_ABOVE], 1
    elif along > _LONG * max(radial, normal):
        views, per_row = [IN_PLANE, FROM_ABOVE], 1
    else:
        per_row = 2
    limits = (0.45, 1) if per_row == 2 else (0.25, 0.6)
    shapes = [
        0.9 if len(view) == 3 else np.clip(extent[view[1]] / extent[view[0]], *limits) for view in views
    ]
    for axes, view in figure.views(views, _LABELS, shapes, per_row):
        yield axes, view
        axes.plot(*np.zeros((len(view), 1)), "k+", markersize=9, zorder=4)
        if len(view) == 3:
            _box(axes, low[view], high[view])
        else:
            axes.update_datalim([low[view], high[view]])
            axes.set_aspect("equal", adjustable="datalim")
            axes.locator_params(nbins=5)


def draw_trajectories(axes: Any, flights: Sequence[Flight], times: Floats, paths: Floats) -> None:
    """Each path with its `MARKS`, and thick where it is under thrust. `times` hold each burn's ends."""
    thin, colours = thinning(len(flights)), to_rgba_array(palette_of(flights).colours)
    # Many orbits would otherwise merge into a blot.
    fading = np.clip(_MOST_SAMPLES_APART / len(times), 0.2, 1) ** 0.7
    width = thin * fading
    line: Style = {"alpha": thin**0.5 * fading, "rasterized": paths[..., 0].size > _MOST_VERTICES}
    for path, colour in zip(paths, colours, strict=True):
        axes.plot(*path.T, color=colour, linewidth=width, **line)
    everyone, is_arc = np.arange(len(flights)), _are_arcs(flights, times)
    burners = np.repeat(everyone, [len(flight.burns) for flight in flights])
    edges = np.reshape([(burn.t_s, burn.end_s) for flight in flights for burn in flight.burns], (-1, 2))
    first, last = np.searchsorted(times, edges.T).clip(max=len(times) - 1)
    for own in np.unique(burners[is_arc]):
        spans = np.c_[first, last + 1][is_arc & (burners == own)]
        arcs = np.vstack([np.insert(paths[own, a:b], 0, np.nan, axis=0) for a, b in spans])
        axes.plot(*arcs.T, color=colours[own], linewidth=width * _THRUST["linewidth"], **line)
    burners, burns = burners[~is_arc], first[~is_arc]
    places = (paths[:, 0], paths[burners, burns], paths[:, -1])
    for who, place, mark in zip((everyone, burners, everyone), places, MARKS.values(), strict=True):
        shades = colours[who[is_shown := np.isfinite(place[:, 0])]]
        style = {"edgecolors": shades, "facecolors": mark.get("markerfacecolor", shades)}
        share = min(thin, thinning(max(len(who) // 4, 1)))
        size = {"s": mark["markersize"] ** 2 * share**1.4, "linewidths": share**0.5}
        axes.scatter(*place[is_shown].T, marker=mark["marker"], zorder=3, **style, **size)


def _are_arcs(flights: Sequence[Flight], times: Floats) -> Mask:
    """For each burn. If even the longest is brief, a mark shows them all better."""
    durations = np.array([burn.duration_s for flight in flights for burn in flight.burns])
    return (durations > 0) & (durations.max(initial=0) > _LEAST_STEPS_OF_ARC * np.ptp(times) / len(times))


def trajectory_marks(flights: Sequence[Flight], times: Floats) -> dict[str, Style]:
    """The legend of `draw_trajectories`."""
    is_arc = _are_arcs(flights, times)
    marks = {name: mark for name, mark in MARKS.items() if name != "burn" or not is_arc.all()}
    return marks | ({"thrust": _THRUST} if is_arc.any() else {})


def finish_distances(
    figure: ReportFigure, axes: Axes, label: str, closest: Sequence[Approach], limit: float
) -> None:
    """Mark the verified closest approaches and the limit, on a panel of distance over time."""
    for approach, marker in zip(closest, "oD", strict=False):
        names = " and ".join(map(figure.short, approach.spacecraft))
        text = figure.wrapped(f"{approach.distance_m:.2f} m: {names}")
        axes.plot(approach.t_s, approach.distance_m, f"k{marker}", markersize=5, clip_on=False, label=text)
    if limit:
        axes.axhline(limit, color=COLOURS[1], linestyle="--", zorder=1.5, label=f"limit, {limit:g} m")
    axes.margins(x=0)
    axes.set(xlabel="time (s)", ylabel=label)
    top, least = axes.get_ylim()[1], min([one.distance_m for one in closest], default=0)
    if limit and top > _MOST_LINEAR * max(least, limit):
        plain_log_scale(axes, "y")
        axes.set_ylim(np.clip(least, limit / 100, limit) / 2, 1.3 * top)
    else:
        axes.set_ylim(0, 1.05 * top)
    figure.panel_legend(axes)


def _box(axes: Any, low: Floats, high: Floats) -> None:
    # A flat path still needs a box around it.
    extent = np.maximum(high - low, max(0.4 * (high - low).max(), 1e-3))
    limits = (low + high)[:, None] / 2 + extent[:, None] * [-0.5, 0.5]
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    axes.set_box_aspect(extent, zoom=0.85)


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

    def add_legend(self, figure: ReportFigure, marks: Mapping[str, Style], origin: str | None = None) -> None:
        if self.scale is not None:
            label = "each spacecraft's delta-v (m/s)"
            figure.set_figheight(figure.get_figheight() + 0.7)
            pad = 0.12 / figure.get_figheight()
            figure.colorbar(self.scale, ax=figure.axes, location="top", label=label, aspect=45, pad=pad)
        named = [(figure.short(name), {"color": colour}) for name, colour in self.names.items()]
        figure.add_legend([*marker_entries(marks, origin), *named])


def palette_of(flights: Sequence[Flight]) -> Palette:
    """A colour for each if the eye can tell them apart, and otherwise by delta-v."""
    if len(flights) <= MOST_COLOURS:
        return Palette.by_label([flight.name for flight in flights])
    fuel = np.array([flight.total_dv_m_s for flight in flights])
    scale = ScalarMappable(Normalize(0, fuel.max() or 1), _SHADES)
    return Palette(list(scale.to_rgba(fuel)), {}, scale if fuel.any() else None)


def marker_entries(marks: Mapping[str, Style], origin: str | None) -> list[tuple[str, Style]]:
    styles = {**marks, **({origin: {"marker": "+", "markersize": 9}} if origin else {})}
    return [(name, {"color": "k", "linestyle": "", **style}) for name, style in styles.items()]
