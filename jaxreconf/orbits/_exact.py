"""The verifier's dynamics: the textbook transition matrix in NumPy, sharing nothing with the search."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ._events import Impulses


def transition_matrix(time: ArrayLike, n: float) -> Floats:
    """The Clohessy-Wiltshire matrix for each time, on the last two axes."""
    a = n * np.asarray(time, float)
    s, c, o = np.sin(a), np.cos(a), np.zeros_like(a)
    rows = [
        [4 - 3 * c, o, o, s / n, 2 * (1 - c) / n, o],
        [6 * (s - a), o + 1, o, 2 * (c - 1) / n, (4 * s - 3 * a) / n, o],
        [o, o, c, o, o, s / n],
        [3 * n * s, o, o, c, 2 * s, o],
        [6 * n * (c - 1), o, o, -2 * s, 4 * c - 3, o],
        [o, o, -n * s, o, o, c],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def fly(initial: Sequence[float], burns: Impulses, times: ArrayLike, n: float) -> Floats:
    """The state at each time. A burn has already acted at its own time."""
    times = np.asarray(times, float)
    states = transition_matrix(times, n) @ np.asarray(initial, float)
    for time, dv in burns:
        after = times >= time
        states[after] += transition_matrix(times[after] - time, n)[..., 3:] @ np.asarray(dv, float)
    return states
