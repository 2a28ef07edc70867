"""Whole runs of PSO, BSO and BBO on `triangle-expand`. Each gives its best point in the unit box."""

import json
import os
import subprocess
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import evosax.algorithms
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pygmo
import pymoo.optimize
from pymoo.algorithms.soo.nonconvex.pso import PSO as PymooPSO
from pymoo.core.problem import Problem as PymooProblem

from jaxreconf.formation import Scenario, two_burn_problem
from jaxreconf.optimize import ALGORITHMS, minimize

from . import plain
from .timing import Entry, batched, lanes, race, require, show
from .triangle import DIMENSION, judged, require_one_problem, scenario_of, transfer_of

POPULATION, GENERATIONS, RUNS = 40, 100, 256
INERTIA, PULL = 0.7298, 1.5


def ours(scenario: Scenario, name: str, exact: bool) -> Entry:
    with jax.enable_x64(exact):
        algorithm = ALGORITHMS[name](two_burn_problem(scenario), POPULATION, GENERATIONS)
    runs = batched(lambda run, algorithm: minimize(algorithm, run=run).state.best.position)

    def run() -> jax.Array:
        with jax.enable_x64(exact):
            return runs(np.arange(lanes(RUNS)), algorithm)

    return Entry(f"jaxreconf, float{64 if exact else 32}", run)


def with_evosax(name: str, objective: plain.Objective) -> Entry:
    strategy = evosax.algorithms.PSO(POPULATION, jnp.zeros(DIMENSION))
    settings = strategy.default_params.replace(inertia_coeff=INERTIA, cognitive_coeff=PULL, social_coeff=PULL)

    def step(state: object, key: jax.Array) -> tuple[object, None]:
        x, state = strategy.ask(key, state, settings)
        x = x.clip(0, 1)
        return strategy.tell(key, x, objective(x), state, settings)[0], None

    def search(seed: jax.Array) -> jax.Array:
        keys = jr.split(jr.key(seed), GENERATIONS + 1)
        x = jr.uniform(keys[0], (POPULATION, DIMENSION))
        return jax.lax.scan(step, strategy.init(keys[0], x, objective(x), settings), keys[1:])[
            0
        ].best_solution

    return Entry(f"evosax, {name}, float32", partial(batched(search), np.arange(lanes(RUNS))))


def our_fitness(scenario: Scenario) -> plain.Objective:
    problem = two_burn_problem(scenario)

    def objective(x: jax.Array) -> jax.Array:
        scores = problem.evaluate(x.T)
        return scores.cost + scenario.transfer.min_separation_m * jnp.nan_to_num(scores.violation)

    return objective


def for_pygmo(objective: plain.Objective, dimension: int = DIMENSION) -> pygmo.problem:
    class Box:
        def fitness(self, x: np.ndarray) -> tuple[float]:
            return (objective(x),)

        def get_bounds(self) -> tuple[list[int], list[int]]:
            return [0] * dimension, [1] * dimension

    return pygmo.problem(Box())


def with_pygmo(problem: pygmo.problem, seed: int) -> np.ndarray:
    search = pygmo.algorithm(pygmo.pso(GENERATIONS, neighb_type=1, seed=seed))
    return search.evolve(pygmo.population(problem, POPULATION, seed=seed)).champion_x


@np.errstate(all="ignore")
def with_numpy(objective: plain.Objective, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    x = rng.random((POPULATION, DIMENSION))
    velocity, own, own_cost = 0 * x, x.copy(), objective(x)
    for _ in range(GENERATIONS):
        pulls = rng.random((2, *x.shape)) * [own - x, own[own_cost.argmin()] - x]
        moved = (x + INERTIA * velocity + PULL * pulls.sum(axis=0)).clip(0, 1)
        x, velocity, cost = moved, moved - x, objective(moved)
        own[cost < own_cost], own_cost = x[cost < own_cost], np.minimum(cost, own_cost)
    return own[own_cost.argmin()]


def with_pymoo(objective: plain.Objective, seed: int) -> np.ndarray:
    class Box(PymooProblem):
        def _evaluate(self, x: np.ndarray, out: dict[str, object]) -> None:
            out["F"] = np.array([objective(one) for one in x])

    search = PymooPSO(POPULATION, w=INERTIA, c1=PULL, c2=PULL, adaptive=False)
    return pymoo.optimize.minimize(
        Box(DIMENSION, xl=0, xu=1), search, ("n_gen", GENERATIONS + 1), seed=seed
    ).X


def with_mealpy(transfer: plain.Transfer, name: str, stack: ExitStack) -> list[Entry]:
    if not (python := os.environ.get("MEALPY_PYTHON")):
        print("\nmealpy is left out, since MEALPY_PYTHON does not name a Python that has it.")
        return []
    work = json.dumps([name, POPULATION, GENERATIONS, transfer], default=np.ndarray.tolist)
    command = [python, Path(__file__).with_name("with_mealpy.py"), work]
    child = stack.enter_context(
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    )

    def search(seed: int) -> list[float]:
        print(seed, file=child.stdin, flush=True)
        return json.loads(child.stdout.readline())

    return [one_by_one("mealpy, numba", search, 3)]


def one_by_one(name: str, search: Callable[[int], object], runs: int) -> Entry:
    return Entry(name, lambda: [search(seed) for seed in range(runs)])


def swarms(scenario: Scenario) -> list[Entry]:
    transfer = transfer_of(scenario)
    compiled = plain.in_numba(transfer)
    return [
        with_evosax("plain fitness", plain.on_arrays(transfer, jnp)),
        with_evosax("our fitness", our_fitness(scenario)),
        one_by_one("pygmo, numba", partial(with_pygmo, for_pygmo(compiled)), 30),
        one_by_one("NumPy", partial(with_numpy, plain.on_arrays(transfer, np)), 10),
        one_by_one("pymoo, numba", partial(with_pymoo, compiled), 3),
    ]


def main() -> None:
    for name, separated in (("pso", False), ("pso", True), ("bso", False), ("bbo", False)):
        require_one_problem(scenario := scenario_of(separated))
        with ExitStack() as stack:
            entries = [ours(scenario, name, exact) for exact in (False, True)]
            entries += swarms(scenario) if name == "pso" else []
            laps = race(entries + with_mealpy(transfer_of(scenario), name, stack))
        medians = [np.median(judged(scenario, lap.answers)) for lap in laps]
        require(max(medians[:2]) < 1.03 * min(medians), f"our runs are worse than a peer's: {medians}")
        title = f"One run of {name.upper()}, {'with separation' if separated else 'fuel only'}"
        show(title, laps, **{"Median, m/s": [f"{median:.4f}" for median in medians]})
