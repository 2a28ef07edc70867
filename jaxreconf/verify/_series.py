"""What every flight is made of: burns as arrays, and smooth pieces of time as Chebyshev series."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats

Impulses = Sequence[tuple[float, Sequence[float]] | tuple[float, Sequence[float], float]]
"""Burns as they are flown: each one's start, its delta-v on the chief's RTN axes, and any duration."""

DEGREE = 16
NODES = chebyshev.chebpts2(DEGREE + 1)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
# From values at the nodes to their first and second integrals there, from the first node on.
INTEGRAL, SECOND_INTEGRAL = (
    chebyshev.chebvander(NODES, DEGREE + order) @ chebyshev.chebint(TO_SERIES, order, lbnd=-1)
    for order in (1, 2)
)

_INSTANT_S = 1e-9
_TIMES_AT_ONCE = 2048


class Burns(NamedTuple):
    """In order of their `starts`. An impulse `ends` as it starts. Only impulses may have batch axes."""

    starts: Floats
    ends: Floats
    dv: Floats

    @classmethod
    def of(cls, burns: Impulses) -> Self:
        rows = [(burn[0], sum(burn[2:]), *burn[1]) for burn in sorted(burns, key=lambda burn: burn[0])]
        table = np.array(rows, float).reshape(-1, 5)
        return cls(table[:, 0], table[:, 0] + table[:, 1] * (table[:, 1] > _INSTANT_S), table[:, 2:])

    @property
    def edges(self) -> Floats:
        return np.concatenate([self.starts, self.ends])

    @property
    def impulses(self) -> Floats:
        """The delta-v of each that takes no time, and zero for the others."""
        return self.dv * (self.ends == self.starts)[..., None]

    def only(self, chosen: slice | np.ndarray) -> "Burns":
        return Burns(*(column[chosen] for column in self))

    def acceleration(self, times: Floats) -> Floats:
        """The `(times, 3)` thrust just after each of these times."""
        starts, ends, dv = self.only(self.ends > self.starts)
        is_on = (starts <= times[:, None]) & (times[:, None] < ends)
        return is_on @ (dv / (ends - starts)[:, None])

    def thrust_by_step(self, times: Floats) -> Floats:
        """The delta-v that those which take time spend between each of these times and the next."""
        spent = np.zeros(len(times))
        for start, end, dv in zip(*self.only(self.ends > self.starts), strict=True):
            spent += math.hypot(*dv) * (times.clip(start, end) - start) / (end - start)
        return np.diff(spent)


class Pieces(NamedTuple):
    """A vector through time, as `(pieces, DEGREE + 1, components)` Chebyshev series."""

    starts: Floats
    widths: Floats
    series: Floats

    def __call__(self, times: Floats) -> Floats:
        flat, found = np.ravel(times), np.empty((np.size(times), self.series.shape[-1]))
        piece = np.searchsorted(self.starts[1:], flat, side="right")
        places = 2 * (flat - self.starts[piece]) / self.widths[piece] - 1
        for first in range(0, len(flat), _TIMES_AT_ONCE):
            part = slice(first, first + _TIMES_AT_ONCE)
            terms = chebyshev.chebvander(places[part], DEGREE)
            found[part] = (np.ascontiguousarray(terms)[:, None] @ self.series[piece[part]])[:, 0]
        return found.reshape(*np.shape(times), found.shape[-1])


def nodes_of(starts: Floats, ends: Floats) -> Floats:
    """The `(pieces, DEGREE + 1)` times whose values give each piece's series."""
    return starts[:, None] + (ends - starts)[:, None] * (NODES + 1) / 2


def integral(values: Floats, at: Floats) -> Floats:
    """By trapezoids, from the first place to each."""
    return np.r_[0, np.cumsum((values[:-1] + values[1:]) / 2 * np.diff(at))]


def evenly(times: Floats, phase: Floats, per_orbit: float, least: int) -> Floats:
    """From the first time to the last, in equal steps of a phase that gains 2 pi in an orbit."""
    steps = max(math.ceil((phase[-1] - phase[0]) / math.tau * per_orbit - 1e-6), least)
    return np.interp(np.linspace(phase[0], phase[-1], steps + 1), phase, times)
