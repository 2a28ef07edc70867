"""When thrusters may fire, and a grid of those times on which a whole plan is one convex problem."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ._problem import Grid, Problem
from ._table import edges_of

_LEAST_SPANS, _MOST_SPANS, _MOST_STRIDE, _MOST_FINE_SPANS = 48, 720, 4, 300
# The share of the spacing that the span at a window's edge takes.
_AT_EDGE = 1 / 16


def burn_windows(closed: ArrayLike, duration: float) -> Floats:
    """The `(windows, 2)` spans that these closed ones leave. An instant between two of them is a window."""
    closed = [(start, end) for start, end in np.reshape(closed, (-1, 2)).tolist() if start < end]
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
        start, end = round(limit.start, 5), round(min(limit.end, duration), 5)
        marks += [start, end]
        if end > start and (within := getattr(limit.constraint, "within", 0)):
            # Between two burns the path falls freely, and must not leave the sphere.
            x, _, z = limit.constraint.position
            pull = float(problem.model.mean_motion) ** 2 * (math.hypot(3 * x, z) + within)
            count = min(math.ceil((end - start) * (pull / within) ** 0.5 / 2), _MOST_FINE_SPANS)
            if count > np.sum(inside := (times > start) & (times < end)) + 1:
                times = np.union1d(times[~inside], np.linspace(start, end, count + 1))

    def spacing(t: Floats) -> Floats:
        return np.diff(times)[np.searchsorted(times[1:-1], t)]

    spans = list[tuple[float, float]]()
    for window in problem.open_spans:
        (low, high), cuts = window, np.r_[times, marks, window + _AT_EDGE * spacing(window) * [1, -1]]
        cuts = np.r_[low, np.unique(cuts[(cuts > low + 1e-4) & (cuts < high - 1e-4)].round(4)), high]
        spans += pairwise(cuts)
    return problem._replace(grid=Grid(np.array(spans), spacing(np.mean(spans, axis=1)), np.ones(len(spans))))
