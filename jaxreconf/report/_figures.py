"""A formation's figures. They use no pyplot, so they need no screen and leave no global state."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ..formation._result import Result

STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxreconf",
    # Names are users' text, dollar signs and all.
    "text.parse_math": False,
    "text.usetex": False,
}

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_AXES = ("radial (m)", "along-track (m)", "normal (m)")
_MARKS: dict[str, dict[str, Any]] = {
    "start": {"marker": "o", "markerfacecolor": "none", "markersize": 10},
    "burn": {"marker": "^", "markersize": 5},
    "end": {"marker": "s", "markerfacecolor": "none", "markersize": 6},
}
_MOST_PAIRS_DRAWN = 45


def trajectories(result: Result) -> Figure:
    """The paths in three projections, each in true proportion, and in 3-D."""
    figure = Figure(figsize=(9, 7.5))
    times = _times(result)
    paths = result.states(times)[..., :3]
    colours = _colours(len(paths))
    for place, view in enumerate([[1, 0], [2, 0], [1, 2], [1, 2, 0]], start=1):
        axes = figure.add_subplot(2, 2, place, projection="3d" if len(view) == 3 else None)
        for flight, path, colour in zip(result.spacecraft, paths[..., view], colours, strict=True):
            axes.plot(*path.T, color=colour, linewidth=1.1)
            moments = [0], np.searchsorted(times, [burn.t_s for burn in flight.burns]), [-1]
            for moment, style in zip(moments, _MARKS.values(), strict=True):
                axes.plot(*path[moment].T, color=colour, linestyle="", **style)
        axes.plot(*np.zeros((len(view), 1)), "k+", markersize=9)
        axes.set(**{f"{letter}label": _AXES[axis] for letter, axis in zip("xyz", view, strict=False)})
        _true_proportions(axes, paths[..., view])
    keys = {name: Line2D([], [], color="k", linestyle="", **style) for name, style in _MARKS.items()}
    entries = [*keys.items(), ("chief", Line2D([], [], color="k", linestyle="", marker="+"))]
    if len(paths) <= 20:
        entries += [
            (_short(f.name), Line2D([], [], color=c)) for f, c in zip(result.spacecraft, colours, strict=True)
        ]
    legend = figure.legend([key for _, key in entries], ["key"] * len(entries), loc="outside right upper")
    # Set afterwards, since a legend hides labels that start with an underscore.
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name)
    return figure


def separation(result: Result) -> Figure:
    """Distances between spacecraft, and to the chief, with their limits and their verified least."""
    times, transfer = _times(result), result.scenario.transfer
    paths = result.states(times)[..., :3]
    panels = [
        (
            "distance to the chief (m)",
            [np.linalg.norm(paths, axis=-1)],
            result.closest_to_chief,
            transfer.chief_keep_out_m,
        )
    ]
    if result.closest_approach is not None:
        apart = [np.linalg.norm(paths[:k] - paths[k], axis=-1) for k in range(1, len(paths))]
        panels.insert(
            0, ("distance between spacecraft (m)", apart, result.closest_approach, transfer.min_separation_m)
        )
    figure = Figure(figsize=(9, 2.8 * len(panels)))
    for axes, (label, parts, closest, limit) in zip(
        figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True
    ):
        distances = np.vstack(parts)
        nearest = distances[np.argsort(distances.min(axis=1))[:_MOST_PAIRS_DRAWN]]
        axes.plot(times, nearest.T, color="0.75", linewidth=0.6)
        axes.plot(times, distances.min(axis=0), color=_COLOURS[0], label="nearest")
        who = " and\n".join(map(_short, closest.spacecraft))
        axes.plot(
            closest.t_s, closest.distance_m, "ko", clip_on=False, label=f"{closest.distance_m:.2f} m: {who}"
        )
        if limit:
            axes.axhline(limit, color=_COLOURS[1], linestyle="--", label=f"limit, {limit:g} m")
        axes.set(xlabel="time (s)", ylabel=label, xlim=(0, times[-1]), ylim=(0, None))
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def convergence(result: Result) -> Figure:
    """The search's own figure, stage by stage, against the verified one."""
    figure = Figure(figsize=(9, 3))
    axes = figure.subplots()
    steps = [step for step in result.history if step.cost is not None]
    points = np.array([(step.evaluations, step.cost) for step in steps]).reshape(-1, 2)
    axes.step(*points.T, where="post", color="0.75")
    labels = np.array([step.stage + ", limits ignored" * (step.feasible is None) for step in steps])
    for colour, label in zip(_COLOURS, dict.fromkeys(labels), strict=False):
        axes.plot(*points[labels == label].T, "o", color=colour, markersize=4, label=label)
    if broken := [k for k, step in enumerate(steps) if step.feasible is False]:
        axes.plot(*points[broken].T, "kx", markersize=7, label="breaks a limit")
    verdict = "verified plan" if result.feasible else "best attempt"
    axes.axhline(result.total_dv_m_s, color="k", linestyle=":", label=verdict)
    axes.set(xlabel="evaluations", ylabel="total delta-v (m/s)", xlim=(0, None))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def _times(result: Result) -> NDArray[np.float64]:
    end = result.scenario.duration_s
    count = np.clip(60 * end / result.scenario.orbit.period_s, 300, 4000)
    moments = [burn.t_s for flight in result.spacecraft for burn in flight.burns]
    moments += [closest.t_s for closest in (result.closest_approach, result.closest_to_chief) if closest]
    return np.unique(np.r_[np.linspace(0, end, int(count)), moments])


def _colours(count: int) -> list[Any]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count)))


def _true_proportions(axes: Axes, points: NDArray[np.float64]) -> None:
    if points.shape[-1] == 2:
        axes.set_aspect("equal", adjustable="datalim")
        return
    low, high = points.min(axis=(0, 1), initial=0), points.max(axis=(0, 1), initial=0)
    # A flat path still needs a box around it.
    extent = np.maximum(high - low, max(0.4 * (high - low).max(), 1e-3))
    limits = (low + high)[:, None] / 2 + extent[:, None] * [-0.5, 0.5]
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    axes.locator_params(nbins=3)
    axes.xaxis.labelpad = 12
    axes.set_box_aspect(extent, zoom=0.88)  # type: ignore[call-arg]


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"
