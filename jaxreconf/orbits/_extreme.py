"""The true least or greatest length of a path, in continuous time and under any dynamics.

On a short piece without a burn, the squared distance is a Chebyshev series to within rounding. The roots
of its derivative are then all the turning points there are, however brief the encounter.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats

_DEGREE = 16
_PIECES_PER_ORBIT = 8
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


class Extreme(NamedTuple):
    distance: float
    time: float
    path: int


def piece_times(start: float, end: float, period: float, burn_times: Iterable[float]) -> Floats:
    """The `(pieces, nodes)` times at which `extreme` needs a path."""
    grid = np.linspace(start, end, int(_PIECES_PER_ORBIT * (end - start) / period) + 2)
    return nodes_between(np.unique(np.clip(np.r_[grid, list(burn_times)], start, end)))


def nodes_between(edges: Floats) -> Floats:
    return edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2


def extreme(paths: Floats, times: Floats, *, greatest: bool = False) -> Extreme:
    """The least length, or the greatest, along any of these `(paths, pieces, nodes, 3)` offsets."""
    sign, offsets = -1 if greatest else 1, paths.reshape(-1, len(_NODES), 3)
    squares = sign * np.einsum("pnc,pnc->pn", offsets, offsets)
    where, node = divmod(int(squares.argmin()), len(_NODES))
    least, turn = squares[where, node], _NODES[node]
    series = squares @ _TO_SERIES.T
    floors = series[:, 0] - np.abs(series[:, 1:]).sum(axis=1)
    for piece in sorted(np.flatnonzero(floors < least), key=lambda piece: floors[piece]):
        if floors[piece] >= least:
            break
        slope = chebyshev.chebder(chebyshev.chebtrim(series[piece], 1e-14 * abs(series[piece, 0])))
        # Real parts of complex roots too: a spare point does no harm, and a double root is not lost.
        turns = np.clip(np.r_[chebyshev.chebroots(slope).real, 0], -1, 1)
        # From the offsets, since the series of squares has no digits left at a near miss.
        at_turns = sign * np.sum(chebyshev.chebval(turns, _TO_SERIES @ offsets[piece]) ** 2, axis=0)
        if at_turns.min() < least:
            least, turn, where = at_turns.min(), turns[at_turns.argmin()], int(piece)
    path, own_piece = divmod(where, len(times))
    return Extreme(float(np.sqrt(abs(least))), float(np.interp(turn, _NODES, times[own_piece])), path)
