"""A paper's algorithm on the paper's problem, and then Optax polish."""

import jax
import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._run import Journal, Request
from .._search import leaders, search, settings_of, sizes_of
from ..optimize import ALGORITHMS, polish
from ._fleet import Burns, Fleet, Found
from ._options import aim, timed
from ._problem import problem_of

_POLISHED = 8
# At a dozen float64 arrays for each, an estimated 2 GB.
_MOST_DISTANCES = 2 * 10**7


def named(fleet: Fleet, request: Request, journal: Journal) -> Found:
    algorithm = ALGORITHMS[request.algorithm](problem_of(fleet), **sizes_of(request))
    _require_room(fleet, algorithm.population)
    solution = search(algorithm, request.seed, journal, chunk=20)
    polished = []
    if request.polish:
        journal.progress("polish", 0)
        ends = jax.device_get(polish(algorithm.problem, leaders(algorithm, solution, _POLISHED)))
        order = np.lexsort((ends.cost, ends.violation))
        journal.evaluations += ends.evaluations.sum()
        journal.note("polish", ends.cost[order[0]], bool(ends.violation[order[0]] == 0))
        polished = [_burns(fleet, times) for times in ends.x[order]]
    return Found(_burns(fleet, np.asarray(solution.x)), polished, settings_of(algorithm))


def _require_room(fleet: Fleet, population: int) -> None:
    each = fleet.pairs.shape[1] * (fleet.cells + 4) + fleet.size
    most = _MOST_DISTANCES // each
    # Polish holds gradients too.
    if most < 4 * _POLISHED:
        raise InputError("a named algorithm needs too much memory for this scenario; use the algorithm auto")
    if most < population:
        raise InputError(f"a population of {population} needs too much memory here; the most is {most}")


def _burns(fleet: Fleet, times: NDArray[np.float64]) -> Burns:
    angles = times.reshape(-1, 2, 1) * fleet.mean_motion
    return np.dstack([aim(fleet, craft, timed(own)) for craft, own in enumerate(angles)])
