"""Run an algorithm for a mission, and keep its journal."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from ._errors import InputError, suggest
from ._run import Journal, Request, Settings
from .optimize import ALGORITHMS, PARETO_ALGORITHMS, AbstractAlgorithm, Solution, State, minimize


def require_known(algorithm: str, suitable: Collection[str] = ALGORITHMS) -> None:
    if algorithm in (names := ["auto", *suitable]):
        return
    if algorithm in ALGORITHMS or algorithm in PARETO_ALGORITHMS:
        serves, has = ("one objective", "three") if algorithm in ALGORITHMS else ("several objectives", "one")
        raise InputError(
            f"{algorithm} is for {serves}, and this job has {has}; choose from {', '.join(names)}"
        )
    raise InputError(f"unknown algorithm {algorithm!r}; {suggest(algorithm, names)}")


def sizes_of(request: Request) -> dict[str, int]:
    """Those that the user has chosen."""
    return request.model_dump(include={"population", "generations"}, exclude_none=True)


def search(algorithm: AbstractAlgorithm[Any], seed: int, journal: Journal, chunk: int) -> Solution:
    """`run`, for one objective, with its history noted."""
    solution = run(algorithm, seed, journal, chunk)
    history = solution.history
    journal.note_changes("search", history.evaluations, history.cost, history.violation)
    return solution


def run(algorithm: AbstractAlgorithm[Any], seed: int, journal: Journal, chunk: int) -> Solution:
    """The solution, as NumPy arrays. Progress is told, and Ctrl-C is heard, after each chunk."""

    def tell(state: State[Any]) -> None:
        journal.progress("search", int(state.generation) / algorithm.generations)

    journal.progress("search", 0)
    chunk = max(chunk, algorithm.generations // 100)
    return jax.device_get(minimize(algorithm, seed, chunk=chunk, callback=tell))


def leaders(algorithm: AbstractAlgorithm[Any], solution: Solution, count: int) -> NDArray[np.float64]:
    """The best candidate, and then the best of the last generation, as `(count, dimension)` at most."""
    last = solution.state.population
    lower, upper = np.asarray(algorithm.problem.lower), np.asarray(algorithm.problem.upper)
    others = last.position[:, np.lexsort((last.cost, last.violation))[: count - 1]].T
    return np.vstack([solution.x, lower + others * (upper - lower)])


def settings_of(algorithm: AbstractAlgorithm[Any]) -> Settings:
    names = (field.name for field in dataclasses.fields(algorithm) if field.name != "problem")
    return {name: np.asarray(getattr(algorithm, name)).item() for name in names}
