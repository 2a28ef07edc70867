"""What all figures share. They use no pyplot, so they need no screen and leave no global state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .._run import Run
from ..orbits._events import Approach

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
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_AXES = ("radial (m)", "along-track (m)", "normal (m)")
MARKS: dict[str, dict[str, Any]] = {
    "start": {"marker": "o", "markerfacecolor": "none", "markersize": 10},
    "burn": {"marker": "^", "markersize": 5},
    "end": {"marker": "s", "markerfacecolor": "none", "markersize": 6},
}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}


def projections(figure: Figure, paths: NDArray[np.float64]) -> Iterator[tuple[Axes, NDArray[np.float64]]]:
    """Three planes in true proportion, and a 3-D view, each with its part of `(paths, times, 3)` to draw."""
    for place, view in enumerate([[1, 0], [2, 0], [1, 2], [1, 2, 0]], start=1):
        axes = figure.add_subplot(2, 2, place, projection="3d" if len(view) == 3 else None)
        yield axes, paths[..., view]
        axes.plot(*np.zeros((len(view), 1)), "k+", markersize=9, label="chief")
        axes.set(**{f"{letter}label": _AXES[axis] for letter, axis in zip("xyz", view, strict=False)})
        _true_proportions(axes, paths[..., view])


def draw_flight(axes: Axes, path: NDArray[np.float64], burns: NDArray[np.intp], colour: Any) -> None:
    """A path with its `MARKS`. `burns` are places in it."""
    axes.plot(*path.T, color=colour, linewidth=1.1)
    for moment, style in zip(([0], list(burns), [-1]), MARKS.values(), strict=True):
        axes.plot(*path[moment].T, color=colour, linestyle="", **style)


def mark_closest(axes: Axes, closest: Approach) -> None:
    label = f"{closest.distance_m:.2f} m: " + " and\n".join(map(short, closest.spacecraft))
    axes.plot(closest.t_s, closest.distance_m, "ko", clip_on=False, label=label)


def mark_limit(axes: Axes, limit: float) -> None:
    if limit:
        axes.axhline(limit, color=COLOURS[1], linestyle="--", label=f"limit, {limit:g} m")


def colours_for(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count)))


def short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"


def legend(figure: Figure, marks: Mapping[str, Mapping[str, Any]], origin: str, names: Sequence[str]) -> None:
    """The key to `projections`: its marks, its origin and, if they are few, the names in `colours_for`."""
    styles = [*marks.items(), (origin, {"marker": "+"})]
    entries = [(name, {"color": "k", "linestyle": "", **style}) for name, style in styles]
    if len(names) <= 20:
        colours = colours_for(len(names))
        entries += [(short(name), {"color": c}) for name, c in zip(names, colours, strict=True)]
    key(figure, entries)


def key(figure: Figure, entries: Sequence[tuple[str, Mapping[str, Any]]]) -> None:
    """A legend beside the figure, of names and their lines' styles."""
    lines = [Line2D([], [], **style) for _, style in entries]
    box = figure.legend(lines, ["key"] * len(entries), loc="outside right upper")
    # Set afterwards, since a legend hides labels that start with an underscore.
    for text, (name, _) in zip(box.get_texts(), entries, strict=True):
        text.set_text(name)


def convergence(result: Run, verified: float | None, quantity: str) -> Figure:
    """The search's own figure, stage by stage, against the verified one."""
    figure = Figure(figsize=(9, 3))
    axes = figure.subplots()
    steps = [step for step in result.history if step.cost is not None]
    points = np.array([(step.evaluations, step.cost) for step in steps]).reshape(-1, 2)
    axes.step(*points.T, where="post", color="0.75")
    labels = np.array([step.stage + ", limits ignored" * (step.feasible is None) for step in steps])
    for colour, label in zip(COLOURS, dict.fromkeys(labels), strict=False):
        axes.plot(*points[labels == label].T, "o", color=colour, markersize=4, label=label)
    if broken := [k for k, step in enumerate(steps) if step.feasible is False]:
        axes.plot(*points[broken].T, "kx", markersize=7, label="breaks a limit")
    verdict = "verified plan" if result.feasible else "best attempt"
    if verified is not None:
        axes.axhline(verified, color="k", linestyle=":", label=verdict)
    axes.set(xlabel="evaluations", ylabel=quantity, xlim=(0, None))
    if steps or verified is not None:
        axes.legend(**BESIDE)
    return figure


def _true_proportions(axes: Axes, points: NDArray[np.float64]) -> None:
    if points.shape[-1] == 2:
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(axis="x", nbins=5)
        return
    low, high = points.min(axis=(0, 1), initial=0), points.max(axis=(0, 1), initial=0)
    # A flat path still needs a box around it.
    extent = np.maximum(high - low, max(0.4 * (high - low).max(), 1e-3))
    limits = (low + high)[:, None] / 2 + extent[:, None] * [-0.5, 0.5]
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    axes.locator_params(nbins=3)
    axes.xaxis.labelpad = 12
    axes.set_box_aspect(extent, zoom=0.88)  # type: ignore[call-arg]
