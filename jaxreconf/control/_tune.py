"""Search for a task's parameters, by `auto` or by a named algorithm, and polish them through the solver."""

from typing import NamedTuple

import jax
import numpy as np

from .._run import Journal, Request, Settings
from .._search import leaders, require_known, search, settings_of, sizes_of
from ..optimize import ALGORITHMS, polish
from ._problem import SEARCH_TOLERANCE, Task
from ._survey import CHAINS, Survey
from ._track import Floats

_POPULATION, _GENERATIONS = 256, 16
_ROUGH_TOLERANCE, _FINE_TOLERANCE = 1e-9, 1e-11
# The solver's noise keeps a descent from ever stalling, so it goes in short rounds, while they gain.
_STEPS_A_ROUND, _MOST_ROUNDS, _LEAST_GAIN = 30, 6, 1e-6
_SAME_VALLEY = 1e-4


class Candidate(NamedTuple):
    """Parameters, and the search's own figure for them."""

    parameters: Floats
    cost: float


class Found(NamedTuple):
    unpolished: Candidate
    polished: Candidate | None
    settings: Settings


class _Descents(NamedTuple):
    """Places on the task's scale, as `(starts, parameters)`, and their costs."""

    places: Floats
    costs: Floats

    def best(self, task: Task) -> Candidate:
        return Candidate(task.scale.settled(self.places[self.costs.argmin()]), self.costs.min())


def tune(task: Task, request: Request, journal: Journal) -> Found:
    """Call it in a float64 scope."""
    require_known(request.algorithm)
    return (_auto if request.algorithm == "auto" else _named)(task, request, journal)


def _named(task: Task, request: Request, journal: Journal) -> Found:
    algorithm = ALGORITHMS[request.algorithm](task.problem(SEARCH_TOLERANCE), **sizes_of(request))
    solution = search(algorithm, request.seed, journal, chunk=1)
    polished = None
    if request.polish:
        starts = task.scale.place(leaders(algorithm, solution, CHAINS))
        polished = _finish(task, _descend(task, starts, _ROUGH_TOLERANCE, journal), journal)
    return Found(Candidate(np.asarray(solution.x), float(solution.cost)), polished, settings_of(algorithm))


def _auto(task: Task, request: Request, journal: Journal) -> Found:
    population, generations = request.population or _POPULATION, request.generations or _GENERATIONS
    survey = Survey(task, population, request.seed, journal)
    survey.advance(generations)
    unpolished = _Descents(survey.places, survey.costs).best(task)
    settings: Settings = {"population": population, "generations": generations}
    if not request.polish:
        return Found(unpolished, None, settings)

    ends = _descend(task, survey.places, _ROUGH_TOLERANCE, journal)
    for _ in range(_MOST_ROUNDS):
        # Until half the chains agree, there may be a deeper valley than any that they have found.
        if np.median(ends.costs) <= ends.costs.min() * (1 + _SAME_VALLEY):
            break
        survey.restart(ends.places)
        if np.isinf(survey.costs[ends.costs.argmin()]):
            break  # polish has gone on to gains that are too stiff to survey
        survey.advance(max(generations // 2, 1))
        again = _descend(task, survey.places, _ROUGH_TOLERANCE, journal)
        lower = again.costs < ends.costs
        ends = _Descents(
            np.where(lower[:, None], again.places, ends.places), np.minimum(again.costs, ends.costs)
        )
    return Found(unpolished, _finish(task, ends, journal), settings)


def _finish(task: Task, ends: _Descents, journal: Journal) -> Candidate:
    for _ in range(_MOST_ROUNDS):
        # A batch waits for its stiffest member, so those that cannot win give way to the best.
        least = ends.costs.min()
        contends = ends.costs <= 1.01 * least
        starts = np.where(contends[:, None], ends.places, ends.places[ends.costs.argmin()])
        finer = _descend(task, starts, _FINE_TOLERANCE, journal)
        if np.isinf(finer.costs.min()):
            break
        ends = finer
        if ends.costs.min() >= least * (1 - _LEAST_GAIN):
            break
    return ends.best(task)


def _descend(task: Task, places: Floats, tolerance: float, journal: Journal) -> _Descents:
    journal.progress("polish", 0)
    ends = jax.device_get(polish(task.scaled_problem(tolerance), places, steps=_STEPS_A_ROUND))
    journal.evaluations += ends.evaluations.sum()
    journal.note("polish", ends.cost.min(), bool(np.isfinite(ends.cost.min())))
    return _Descents(ends.x, ends.cost)
