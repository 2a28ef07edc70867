"""What the spacecraft of a formation or a swarm do through time: burns, thrust and drag areas."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..._arrays import Floats
from ...verify import air_of, eclipses
from .._spacecraft import Flight, Relative, rules_of
from ._figure import COLOURS, LIMIT, MOST_COLOURS, Drawing, ReportFigure, Style, label_rows, thinning
from ._trajectories import palette_of

# Of the time axis: what the eye can tell apart.
_RESOLUTION = 0.005
_BAND: Style = {"linewidth": 7, "solid_capstyle": "butt"}


def drawings(result: Relative, end_s: float) -> dict[str, Drawing]:
    found, flights = {}, [flight for flight in result.spacecraft if flight.burns]
    if result.total_dv_m_s and _has_long_arcs(flights, end_s):
        caption = "A bar lasts as long as its burn."
        found["burns"] = Drawing("Burns over time", caption, partial(_arcs, result, end_s))
        if len(flights) <= MOST_COLOURS:
            caption = "Each spacecraft's acceleration, on the chief's RTN axes."
            found["thrust"] = Drawing("Thrust", caption, partial(_thrust, result, flights, end_s))
    elif result.total_dv_m_s:
        caption = "A dot's area shows its delta-v. Burns too close to tell apart make one dot."
        found["burns"] = Drawing("Burns over time", caption, partial(_impulses, result, end_s))
    if steering := [flight for flight in result.spacecraft if flight.drag_areas]:
        caption = "The area that each spacecraft turns to the wind, and the range that it may choose from."
        found["drag-area"] = Drawing("Drag area", caption, partial(_areas, result, steering, end_s))
    return found


def _has_long_arcs(flights: Sequence[Flight], end_s: float) -> bool:
    return any(burn.duration_s > _RESOLUTION * end_s for flight in flights for burn in flight.burns)


def _rows(figure: ReportFigure, flights: Sequence[Flight], end_s: float) -> Axes:
    (axes,) = figure.stack(1, np.clip(0.9 + 0.2 * len(flights), 1.4, 4.5))
    label_rows(figure, axes, [flight.name for flight in flights])
    axes.set(xlabel="time (s)", xlim=(-0.03 * end_s, 1.03 * end_s))
    return axes


def _boxes(starts: Floats, ends: Floats, lows: Floats | float, highs: Floats | float) -> Floats:
    corners = np.broadcast_arrays(starts, lows, ends, lows, ends, highs, starts, highs)
    return np.stack(corners, axis=-1).reshape(-1, 4, 2)


def _shade_bans(result: Relative, panels: Sequence[Axes], end_s: float) -> list[tuple[str, Style]]:
    """The spans in which no thruster may fire. Gives their legend."""
    scenario, rules, entries = result.scenario, rules_of(result.scenario), list[tuple[str, Style]]()
    shadows = np.empty((0, 2))
    if rules.no_burn_in_eclipse:
        shadows = eclipses(scenario.orbit, rules.model, end_s, air_of(scenario))
    bans = {
        "eclipse": (shadows, "0.87"),
        "no burn": (np.reshape(rules.no_burn_s, (-1, 2)), "#F5CBAA"),
    }
    for name, (spans, colour) in bans.items():
        boxes = _boxes(spans[:, 0], spans[:, 1], 0, 1)
        for axes in panels if len(spans) else ():
            style: Style = {"color": colour, "linewidth": 0, "zorder": 0, "label": name}
            axes.add_collection(
                PolyCollection(list(boxes), transform=axes.get_xaxis_transform(), **style), False
            )
        entries += [(name, {"color": colour, **_BAND})] if len(spans) else []
    return entries


def _impulses(result: Relative, end_s: float, figure: ReportFigure) -> None:
    flights: Sequence[Flight] = result.spacecraft
    axes = _rows(figure, flights, end_s)
    dots = [(k, *dot) for k, flight in enumerate(flights) for dot in _dots(flight, _RESOLUTION * end_s)]
    row, time, size = np.array(dots).T
    width = 12 * thinning(max(len(flights), np.bincount(row.astype(int)).max() // 2)) ** 0.7
    area = np.maximum(width**2 * size / size.max(), 2)
    axes.scatter(time, row, area, COLOURS[0], linewidths=0, alpha=0.85, zorder=3)
    dot = {"color": COLOURS[0], "marker": "o", "linestyle": "", "markeredgewidth": 0}
    sizes = [(f"{size.max() / k**2:.3g} m/s", dot | {"markersize": width / k}) for k in (1, 2, 4)]
    figure.add_legend([*sizes, *_shade_bans(result, [axes], end_s)])


def _dots(flight: Flight, within_s: float) -> list[tuple[float, float]]:
    """Each burn's time and size, with the sizes of any that follow so soon that they would hide it."""
    dots: list[tuple[float, float]] = []
    for burn in sorted(flight.burns, key=lambda burn: burn.t_s):
        time, size = dots.pop() if dots and burn.t_s - dots[-1][0] < within_s else (burn.t_s, 0)
        dots.append((time, size + burn.size_m_s))
    return dots


def _arcs(result: Relative, end_s: float, figure: ReportFigure) -> None:
    flights: Sequence[Flight] = result.spacecraft
    axes = _rows(figure, flights, end_s)
    row, start, end = np.array([(k, b.t_s, b.end_s) for k, f in enumerate(flights) for b in f.burns]).T
    # The edge keeps a brief burn in sight.
    bars = PolyCollection(list(_boxes(start, end, row - 0.3, row + 0.3)), color=COLOURS[0], linewidth=0.3)
    axes.add_collection(bars, autolim=False).set_zorder(3)
    figure.add_legend([("burn", {"color": COLOURS[0], **_BAND}), *_shade_bans(result, [axes], end_s)])


def _thrust(result: Relative, burners: Sequence[Flight], end_s: float, figure: ReportFigure) -> None:
    flights = [flight for flight in burners if any(burn.duration_s for burn in flight.burns)]
    panels = figure.stack(len(flights), 1.8 if len(flights) == 1 else 1.2, sharex=True)
    for axes, flight in zip(panels, flights, strict=True):
        arcs = sorted((burn for burn in flight.burns if burn.duration_s), key=lambda burn: burn.t_s)
        edges, levels = [0.0], [np.zeros(3)]
        for burn in arcs:
            if burn.t_s - edges[-1] < _RESOLUTION / 10 * end_s:  # a coast too brief to see
                del edges[-1], levels[-1]
            edges += [burn.t_s, burn.end_s]
            levels += [1e3 * np.divide(burn.dv_m_s, burn.duration_s), np.zeros(3)]
        for part, colour in zip(np.transpose(levels), COLOURS, strict=False):
            axes.stairs(part, [*edges, max(end_s, edges[-1])], baseline=None, color=colour, linewidth=0.9)
        axes.set_title(figure.short(flight.name), loc="left", pad=2)
        axes.set(ylabel="(mm/s²)", xlim=(-0.01 * end_s, 1.01 * end_s))
    panels[-1].set_xlabel("time (s)")
    parts = [
        (name, {"color": c}) for name, c in zip(("radial", "along-track", "normal"), COLOURS, strict=False)
    ]
    figure.add_legend([*parts, *_shade_bans(result, panels, end_s)])


def _areas(result: Relative, flights: Sequence[Flight], end_s: float, figure: ReportFigure) -> None:
    (axes,), vehicles, palette = figure.stack(1, 2.4), result.scenario.vehicles, palette_of(flights)
    # Ever thinner, so that areas which coincide can all be seen.
    widths = np.linspace(min(0.6 * len(flights) + 0.6, 3), 1, len(flights)) * thinning(len(flights))
    for flight, colour, width in zip(flights, palette.colours, widths, strict=True):
        starts, areas = np.transpose(sorted((step.t_s, step.area_m2) for step in flight.drag_areas))
        axes.stairs(areas, [*starts, end_s], baseline=None, color=colour, linewidth=width, zorder=3)
    axes.hlines(np.unique([vehicles[flight.name].drag_areas_m2 for flight in flights]), 0, end_s, **LIMIT)
    axes.set(xlabel="time (s)", ylabel="drag area (m²)", xlim=(0, end_s), ylim=(0, 1.05 * axes.get_ylim()[1]))
    palette.add_legend(figure, {"limit": LIMIT})
