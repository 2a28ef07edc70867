"""Where a path must and must not go, as seen in a plane: the keep-out, waypoints and corridors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon

from ..._arrays import Floats
from ...verify import Corridor, KeepOutZone, Waypoint
from ._figure import COLOURS, Style

_OUTLINES_IN_TIME = 13
_CIRCLE = np.array([f(np.linspace(0, 2 * np.pi, 73)) for f in (np.cos, np.sin)]).T
_KEEP_OUT, _CORRIDOR = "0.25", COLOURS[2]
_PATCH: Style = {"linestyle": "-", "linewidth": 7, "solid_capstyle": "butt", "alpha": 0.2}
_WAYPOINT: Style = {"marker": "x", "markersize": 5}


def marks_of(zone: KeepOutZone, has_waypoints: bool = False, has_corridor: bool = False) -> dict[str, Style]:
    """For a legend."""
    marks: list[tuple[str, Style, bool]] = [
        ("keep-out", {"color": _KEEP_OUT, **_PATCH}, zone.has_keep_out),
        ("keep-out, later", {"color": _KEEP_OUT, "linestyle": "-", "linewidth": 0.4}, _changes(zone)),
        ("waypoint", _WAYPOINT, has_waypoints),
        ("corridor", {"color": _CORRIDOR, **_PATCH}, has_corridor),
    ]
    return {name: style for name, style, is_drawn in marks if is_drawn}


def _changes(zone: KeepOutZone) -> bool:
    rates = zone.chief_keep_out_growth_m_s, zone.chief_spin_deg_s or 0
    return zone.keep_out_radius_m is None and any(map(np.any, rates))


def draw_keep_out(axes: Axes, view: Sequence[int], zone: KeepOutZone, start_s: float, end_s: float) -> None:
    """Its silhouette at the start and, if it grows or turns, its outline at times until the end."""
    if not zone.has_keep_out or len(view) == 3:
        return
    first = _silhouette(zone, view, start_s)
    axes.add_patch(Polygon(first, color=_KEEP_OUT, alpha=0.2, linewidth=0.8, label="keep-out"))
    # Steps of the golden ratio keep a spin from showing the same side each time.
    shares = 1 - np.arange(_OUTLINES_IN_TIME) * 0.618034 % 1 if _changes(zone) else ()
    for share in shares:
        later = _silhouette(zone, view, start_s + share * (end_s - start_s))
        axes.add_patch(Polygon(later, fill=False, color=_KEEP_OUT, alpha=0.5, linewidth=0.4))


def _silhouette(zone: KeepOutZone, view: Sequence[int], t_s: float) -> Floats:
    semi_axes = np.diag(zone.keep_out_axes_m(t_s))
    if zone.chief_spin_deg_s:
        from scipy.spatial.transform import Rotation  # slow to import

        turn = Rotation.from_rotvec(t_s * np.array(zone.chief_spin_deg_s), degrees=True)
        semi_axes = turn.as_matrix() @ semi_axes
    directions, lengths, _ = np.linalg.svd(semi_axes[list(view)])
    return (_CIRCLE * lengths) @ directions.T


def draw_waypoints(axes: Axes, view: Sequence[int], waypoints: Sequence[Waypoint]) -> None:
    """Numbered in order of time, each with its tolerance."""
    labels: dict[tuple[float, ...], list[str]] = {}
    for number, point in enumerate(sorted(waypoints, key=lambda point: point.t_s), start=1):
        place = tuple(point.position_m[k] for k in view)
        axes.plot(*np.c_[list(place)], color="k", linestyle="", zorder=4, **_WAYPOINT)
        if len(view) == 2:
            axes.add_patch(Circle((place[0], place[1]), point.within_m, fill=False, linewidth=0.5, zorder=4))
            labels.setdefault(place, []).append(str(number))
    for (across, up), numbers in labels.items():
        axes.annotate(", ".join(numbers), (across, up), (4, 4), textcoords="offset points", fontsize=7)


def draw_corridor(axes: Axes, view: Sequence[int], corridor: Corridor, length_m: float) -> None:
    """The silhouette of the cone's part that is within this distance of the chief."""
    from scipy.spatial import ConvexHull  # slow to import

    if len(view) == 3 or not length_m:
        return
    axis = np.divide(corridor.axis, np.linalg.norm(corridor.axis))
    around = _CIRCLE @ np.linalg.svd(axis[None])[2][1:]
    angles = np.radians(np.linspace(0, corridor.half_angle_deg, 12))[:, None, None]
    cap = (np.cos(angles) * axis + np.sin(angles) * around).reshape(-1, 3)
    points = np.vstack([np.zeros(3), cap])[:, list(view)]
    outline = length_m * points[ConvexHull(points, qhull_options="QJ").vertices]
    axes.add_patch(Polygon(outline, color=_CORRIDOR, alpha=0.2, linewidth=0.8, label="corridor"))
