"""When thrusters may fire, and a grid of those times on which a whole plan is one convex problem."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from ._problem import Grid, Problem
from ._table import edges_of

if TYPE_CHECKING:
    from ..orbits import Model, Orbit
    from ..verify import BurnWindows

# Burns keep clear of the shadow as if the Sun might be this many radians from where it is.
ECLIPSE_MARGIN = math.radians(0.5)
_LEAST_SPANS, _MOST_SPANS, _MOST_STRIDE, _MOST_FINE_SPANS = 48, 720, 4, 300
# The share of the spacing that the span at a window's edge takes.
_AT_EDGE = 1 / 16


def burn_windows(
    rules: "BurnWindows",
    orbit: "Orbit",
    model: "Model",
    duration: float,
    air: Any,
    margin: float = ECLIPSE_MARGIN,
) -> Floats:
    """The `(windows, 2)` spans in which a thruster may fire. An instant between two closed spans is one."""
    from ..verify import eclipses

    closed = [span for span in rules.no_burn_s if span[0] < span[1]]
    for start, end in eclipses(orbit, model, duration, air, margin) if rules.no_burn_in_eclipse else ():
        closed.append((start or -math.inf, end if end < duration else math.inf))
    starts, ends = np.reshape(sorted(closed), (-1, 2)).T
    windows = np.c_[np.maximum.accumulate(np.r_[0, ends]), np.r_[starts, duration].clip(max=duration)]
    return np.unique(windows[windows[:, 0] <= windows[:, 1]], axis=0)


def gridded(problem: Problem) -> Problem:
    """With a grid that is finer in a short transfer, and where a path must stay near a point."""
    edges, duration = edges_of(problem.model, problem.duration, 0)[0], problem.duration
    cells = len(edges) - 1
    count = max(cells // min(math.ceil(cells / _MOST_SPANS), _MOST_STRIDE), _LEAST_SPANS)
    times, marks = np.interp(np.linspace(0, cells, count + 1), np.arange(cells + 1), edges), [0.0, duration]
    for limit in (limit for limit in problem.limits if limit.is_cone):
        marks += [round(limit.start, 5), round(min(limit.end, duration), 5)]
        if limit.end - limit.start > 1 and hasattr(limit.constraint, "within"):
            # Between two burns the path falls freely, and must not leave the sphere.
            x, _, z = limit.constraint.position
            pull = float(problem.model.mean_motion) ** 2 * (math.hypot(3 * x, z) + limit.constraint.within)
            count = min(
                math.ceil((marks[-1] - marks[-2]) * (pull / limit.constraint.within) ** 0.5 / 2),
                _MOST_FINE_SPANS,
            )
            if count > np.sum(inside := (times > marks[-2]) & (times < marks[-1])) + 1:
                times = np.union1d(times[~inside], np.linspace(*marks[-2:], count + 1))
    windows = (
        np.array([[0, duration]]) if problem.windows is None or not len(problem.windows) else problem.windows
    )

    def spacing(t: Floats) -> Floats:
        return np.diff(times)[np.searchsorted(times[1:-1], t)]

    spans = list[tuple[float, float]]()
    for low, high in windows:
        cuts = np.r_[
            times, marks, np.array([low, high]) + [_AT_EDGE, -_AT_EDGE] * spacing(np.array([low, high]))
        ]
        cuts = np.r_[low, np.unique(cuts[(cuts > low + 1e-4) & (cuts < high - 1e-4)].round(4)), high]
        spans += pairwise(cuts)
    return problem._replace(grid=Grid(np.array(spans), spacing(np.mean(spans, axis=1)), np.ones(len(spans))))
