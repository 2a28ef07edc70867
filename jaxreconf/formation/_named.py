"""A paper's algorithm on the paper's problem, and then Optax polish."""

import dataclasses
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._run import Journal, Request, Settings
from ..optimize import ALGORITHMS, AbstractAlgorithm, Info, State, minimize, polish
from ._fleet import Burns, Fleet, Found
from ._options import aim, timed
from ._problem import problem_of

_POLISHED = 8
# At a dozen float64 arrays for each, an estimated 2 GB.
_MOST_DISTANCES = 2 * 10**7


def named(fleet: Fleet, request: Request, journal: Journal) -> Found:
    sizes = request.model_dump(include={"population", "generations"}, exclude_none=True)
    algorithm = ALGORITHMS[request.algorithm](problem_of(fleet), **sizes)
    _require_room(fleet, algorithm.population)

    def tell(state: State[Any]) -> None:
        journal.progress("search", int(state.generation) / algorithm.generations)

    journal.progress("search", 0)
    chunk = max(20, algorithm.generations // 100)
    solution = jax.device_get(minimize(algorithm, request.seed, chunk=chunk, callback=tell))
    _note_changes(solution.history, journal)
    polished = []
    if request.polish:
        journal.progress("polish", 0)
        last = solution.state.population
        leaders = last.position[:, np.lexsort((last.cost, last.violation))[: _POLISHED - 1]]
        starts = np.vstack([solution.x, leaders.T * fleet.span / fleet.mean_motion])
        ends = jax.device_get(polish(algorithm.problem, starts))
        order = np.lexsort((ends.cost, ends.violation))
        journal.evaluations += ends.evaluations.sum()
        journal.note("polish", ends.cost[order[0]], bool(ends.violation[order[0]] == 0))
        polished = [_burns(fleet, times) for times in ends.x[order]]
    return Found(_burns(fleet, solution.x), polished, _settings(algorithm))


def _require_room(fleet: Fleet, population: int) -> None:
    each = fleet.pairs.shape[1] * (fleet.cells + 4) + fleet.size
    most = _MOST_DISTANCES // each
    # Polish holds gradients too.
    if most < 4 * _POLISHED:
        raise InputError("a named algorithm needs too much memory for this scenario; use the algorithm auto")
    if most < population:
        raise InputError(f"a population of {population} needs too much memory here; the most is {most}")


def _note_changes(history: Info, journal: Journal) -> None:
    changed = (history.cost[1:] != history.cost[:-1]) | (history.violation[1:] != history.violation[:-1])
    earlier = journal.evaluations
    for generation in np.flatnonzero(np.r_[True, changed[:-1], True]):
        journal.evaluations = earlier + float(history.evaluations[generation])
        journal.note("search", float(history.cost[generation]), bool(history.violation[generation] == 0))


def _burns(fleet: Fleet, times: NDArray[np.float64]) -> Burns:
    angles = times.reshape(-1, 2, 1) * fleet.mean_motion
    return np.dstack([aim(fleet, craft, timed(own)) for craft, own in enumerate(angles)])


def _settings(algorithm: AbstractAlgorithm[Any]) -> Settings:
    names = (field.name for field in dataclasses.fields(algorithm) if field.name != "problem")
    return {name: np.asarray(getattr(algorithm, name)).item() for name in names}
