"""The true closest approach of bodies, in continuous time and under any dynamics.

On a short piece without a burn, the squared distance is a Chebyshev series to within rounding. The roots
of its derivative are then all the turning points there are, however brief the encounter.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

_DEGREE = 16
_PIECES_PER_ORBIT = 8
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


class Approaches(NamedTuple):
    """For every pair of bodies `first < second`, their least distance and when it occurs."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    distance: NDArray[np.float64]
    time: NDArray[np.float64]


def closest_approaches(
    positions: Callable[[NDArray[np.float64]], NDArray[np.float64]],
    duration: float,
    period: float,
    burn_times: Iterable[float],
) -> Approaches:
    """`positions` maps an array of times to a `(bodies, *times, 3)` array, smooth between burn times."""
    grid = np.linspace(0, duration, int(_PIECES_PER_ORBIT * duration / period) + 2)
    edges = np.unique(np.clip(np.r_[grid, list(burn_times)], 0, duration))
    times = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
    samples = positions(times)
    first, second = np.triu_indices(len(samples), 1)
    least = np.array([_least(samples[i] - samples[j], times) for i, j in zip(first, second, strict=True)])
    return Approaches(first, second, *least.reshape(-1, 2).T)


def _least(offsets: NDArray[np.float64], times: NDArray[np.float64]) -> tuple[float, float]:
    """The least length of a `(pieces, nodes, 3)` path, and its time."""
    squares = np.einsum("pnc,pnc->pn", offsets, offsets)
    least, time = squares.min(), times.flat[squares.argmin()]
    series = squares @ _TO_SERIES.T
    floors = series[:, 0] - np.abs(series[:, 1:]).sum(axis=1)
    for piece in np.argsort(floors):
        if floors[piece] >= least:
            break
        slope = chebyshev.chebder(chebyshev.chebtrim(series[piece], 1e-14 * series[piece, 0]))
        # Real parts of complex roots too: a spare point does no harm, and a double root is not lost.
        turns = np.clip(np.r_[chebyshev.chebroots(slope).real, 0], -1, 1)
        # From the offsets, since the series of squares has no digits left at a near miss.
        at_turns = np.sum(chebyshev.chebval(turns, _TO_SERIES @ offsets[piece]) ** 2, axis=0)
        if at_turns.min() < least:
            least, time = at_turns.min(), np.interp(turns[at_turns.argmin()], _NODES, times[piece])
    return float(np.sqrt(least)), float(time)
