"""Every interval in which a function is positive, found by bisection under a bound on its slope."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Floats, Indices, Mask

Margin = Callable[[Floats, Indices], Floats]
"""Of times and targets' indices, which broadcast."""

_FIRST_STEP_S, _SHORTEST_S, _EDGE_S = 600.0, 0.5, 0.01
_SAMPLES_AT_ONCE = 250_000


class Intervals(NamedTuple):
    """In order of target, and then of time."""

    target: Indices
    start: Floats
    end: Floats

    @property
    def length(self) -> Floats:
        return self.end - self.start

    def where(self, chosen: Mask | Indices) -> Self:
        return type(self)(self.target[chosen], self.start[chosen], self.end[chosen])


def positive_intervals(margin: Margin, slope: float, targets: Indices, begin: float, end: float) -> Intervals:
    """None of half a second or more is missed, nor any such gap, if the margin is no steeper than `slope`."""
    if begin >= end or not len(targets):
        return Intervals(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    times = np.linspace(begin, end, math.ceil((end - begin) / _FIRST_STEP_S) + 1)
    groups = np.array_split(targets, math.ceil(len(targets) / max(_SAMPLES_AT_ONCE // len(times), 1)))
    found = (edges for group in groups for edges in _edges(margin, slope, group, times))
    target, time = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((time, target))
    return Intervals(target[order][::2], time[order][::2], time[order][1::2])


def _edges(margin: Margin, slope: float, targets: Indices, times: Floats) -> Iterator[tuple[Indices, Floats]]:
    values = margin(times[:, None], targets[None])
    for side in (0, -1):
        cut = targets[values[side] > 0]
        yield cut, np.full(len(cut), times[side])
    time, target = (grid.ravel() for grid in np.meshgrid(times[:-1], targets, indexing="ij"))
    left, right, step = values[:-1].ravel(), values[1:].ravel(), times[1] - times[0]
    while True:
        undecided = (left > 0) != (right > 0)
        if step > _SHORTEST_S:
            undecided |= np.abs(left + right) <= slope * step
        time, target, left, right = (column[undecided] for column in (time, target, left, right))
        if step <= _EDGE_S:
            yield target, time + step * left / (left - right)
            return
        step /= 2
        middle = margin(time + step, target)
        halves = ((time, time + step), (target, target), (left, middle), (middle, right))
        time, target, left, right = map(np.concatenate, halves)
