"""A paper's algorithm on the two-burn problem, and then Optax polish."""

import jax
import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._run import Monitor, Request, Settings
from .._search import LEADERS, leaders, search, settings_of, sizes_of
from ..optimize import ALGORITHMS, Problem, polish

# At a dozen float64 arrays for each, an estimated 2 GB.
_MOST_DISTANCES = 2 * 10**7


def named(
    problem: Problem, distances: int, request: Request, monitor: Monitor
) -> tuple[Settings, Floats, list[Floats]]:
    """The settings, the search's burn times, and polished ones from best to worst.

    `distances` measures the memory that one candidate takes.
    """
    algorithm = ALGORITHMS[request.algorithm](problem, **sizes_of(request))
    require_room(distances, algorithm.population)
    solution = search(algorithm, request, monitor, chunk=20)
    polished = []
    if request.polish:
        monitor.progress("polish", 0)
        ends = jax.device_get(polish(problem, leaders(algorithm, solution)))
        order = np.lexsort((ends.cost, ends.violation))
        monitor.evaluations += ends.evaluations.sum()
        monitor.note("polish", ends.cost[order[0]], bool(ends.violation[order[0]] == 0))
        polished = list(ends.x[order])
    return settings_of(algorithm), np.asarray(solution.x), polished


def require_room(distances: int, population: int) -> None:
    most = _MOST_DISTANCES // distances
    # Polish holds gradients too.
    if most < 4 * LEADERS:
        raise InputError("a named algorithm needs too much memory for this scenario; use the algorithm auto")
    if most < population:
        raise InputError(f"a population of {population} needs too much memory here; the most is {most}")
