"""Search for a task's parameters, by `auto` or by a named algorithm, and polish them through the solver."""

from typing import NamedTuple

import jax
import numpy as np

from .._arrays import Floats
from .._run import Monitor, Request, Settings
from .._search import leaders, require_known, search, settings_of, sizes_of
from ..optimize import ALGORITHMS
from ._descent import Descents, advanced, begun
from ._problem import SEARCH_TOLERANCE, Task
from ._survey import Survey

_POPULATION, _GENERATIONS, _MOST_RESTARTS = 256, 16, 6
_SAME_VALLEY = 1e-4


class Candidate(NamedTuple):
    """Parameters, and the search's own figure for them."""

    parameters: Floats
    cost: float


class Tuned(NamedTuple):
    unpolished: Candidate
    polished: Candidate | None
    settings: Settings


def tune(task: Task, request: Request, monitor: Monitor) -> Tuned:
    """Call it in a float64 scope."""
    require_known(request.algorithm)
    return (_auto if request.algorithm == "auto" else _named)(task, request, monitor)


def best_of(task: Task, places: Floats, costs: Floats) -> Candidate:
    return Candidate(task.scale.settled(places[costs.argmin()]), costs.min())


def _named(task: Task, request: Request, monitor: Monitor) -> Tuned:
    algorithm = ALGORITHMS[request.algorithm](task.problem(SEARCH_TOLERANCE), **sizes_of(request))
    solution = search(algorithm, request, monitor, chunk=1)
    polished = None
    if request.polish:
        polished = _finish(task, begun(task.scale.place(np.asarray(leaders(algorithm, solution)))), monitor)
    return Tuned(Candidate(np.asarray(solution.x), float(solution.cost)), polished, settings_of(algorithm))


def _auto(task: Task, request: Request, monitor: Monitor) -> Tuned:
    population, generations = request.population or _POPULATION, request.generations or _GENERATIONS
    survey = Survey(task, population, request.rng(), monitor)
    survey.advance(generations)
    unpolished = best_of(task, survey.places, survey.costs)
    settings: Settings = {"population": population, "generations": generations}
    if not request.polish:
        return Tuned(unpolished, None, settings)

    ends = _descend(task, begun(survey.places), monitor)
    for _ in range(_MOST_RESTARTS):
        # Until half the chains agree, there may be a deeper valley than any that they have found.
        if np.median(ends.costs) <= ends.costs.min() * (1 + _SAME_VALLEY):
            break
        survey.restart(ends.places)
        if np.isinf(survey.costs[ends.costs.argmin()]):
            break  # polish has gone on to gains that are too stiff to survey
        survey.advance(max(generations // 2, 1))
        again = _descend(task, begun(survey.places), monitor)
        places = np.where((again.costs < ends.costs)[:, None], again.places, ends.places)
        ends = ends._replace(places=places, costs=np.minimum(again.costs, ends.costs))
    return Tuned(unpolished, _finish(task, ends, monitor), settings)


def _finish(task: Task, ends: Descents, monitor: Monitor) -> Candidate:
    while ends.going:
        ends = _descend(task, ends, monitor)
    return best_of(task, ends.places, ends.costs)


def _descend(task: Task, before: Descents, monitor: Monitor) -> Descents:
    monitor.progress("polish", 0)
    after = jax.device_get(advanced(task.scaled_problem(SEARCH_TOLERANCE), before))
    monitor.evaluations += int(after.evaluations - before.evaluations)
    monitor.note("polish", after.costs.min(), bool(np.isfinite(after.costs.min())))
    return after
