"""The time within which 19 runs in 20 come within 0.01% of the least fuel of `triangle-expand`.

pygmo restarts until it gets there, and is told the optimum so that it can stop at once. jaxreconf is not.
With no limit on distance each spacecraft can be searched alone, so both sides also try that.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pygmo

import jaxreconf
from jaxreconf.formation import Scenario, two_burn_problem
from jaxreconf.optimize import PSO, Problem, minimize

from . import plain
from .search import for_pygmo
from .timing import Lap, batched, lanes, require, show, timed
from .triangle import judged, scenario_of, transfer_of

TRIALS, WITHIN = 200, 1e-4
# Each side's sizes were the best of a small sweep. pygmo's DE is slower than its CMA-ES.
POPULATION, GENERATIONS, INERTIA, RESTARTS = 32, 20, 0.4, 20
_LAP = 10

Search = Callable[[int], np.ndarray]


def apart(scenario: Scenario) -> list[Scenario]:
    return [scenario.model_copy(update={"spacecraft": (craft,)}) for craft in scenario.spacecraft]


def goal_of(scenario: Scenario) -> float:
    return jaxreconf.solve(scenario).lower_bound_m_s * (1 + WITHIN)


def by_pso(scenario: Scenario) -> Search:
    """Every restart for every spacecraft, in one batch."""

    def one(run: jax.Array, problem: Problem) -> tuple[jax.Array, jax.Array]:
        best = minimize(PSO(problem, POPULATION, GENERATIONS, inertia=INERTIA), run=run).state.best
        return best.cost, best.position

    problems = jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(two_burn_problem, apart(scenario)))
    restarts, count = batched(lambda run, problems: jax.lax.map(partial(one, run), problems)), lanes(RESTARTS)

    def search(seed: int) -> np.ndarray:
        costs, positions = map(np.asarray, restarts(seed * count + np.arange(count), problems))
        return positions[costs.argmin(axis=0), np.arange(costs.shape[1])].ravel()

    return search


def by_solve(scenario: Scenario, seed: int) -> np.ndarray:
    flights = jaxreconf.solve(scenario, seed=seed).spacecraft
    return np.array([burn.t_s for flight in flights for burn in flight.burns]) / scenario.duration_s


def by_cmaes(parts: list[Scenario], size: int, generations: int) -> Search:
    def reach(problem: pygmo.problem, goal: float, rng: np.random.Generator) -> np.ndarray:
        while True:
            search = pygmo.algorithm(
                pygmo.cmaes(_LAP, force_bounds=True, memory=True, seed=int(rng.integers(2**31)))
            )
            population = pygmo.population(problem, size, seed=int(rng.integers(2**31)))
            for _ in range(generations // _LAP):
                if (population := search.evolve(population)).champion_f[0] <= goal:
                    return population.champion_x

    tasks = [
        (for_pygmo(plain.in_numba(transfer_of(part)), 2 * len(part.spacecraft)), goal_of(part))
        for part in parts
    ]
    return lambda seed: np.concatenate([reach(*task, np.random.default_rng(seed)) for task in tasks])


def main() -> None:
    scenario = scenario_of(separated=False)
    goal = goal_of(scenario)
    entries = {
        "jaxreconf, PSO, each alone, float32": by_pso(scenario),
        "jaxreconf, `solve`: to 1e-7, proven and verified": partial(by_solve, scenario),
        "pygmo, CMA-ES": by_cmaes([scenario], 40, 100),
        "pygmo, CMA-ES, each alone": by_cmaes(apart(scenario), 6, 80),
    }
    firsts = [timed(partial(search, 0))[0] for search in entries.values()]
    trials = [[timed(partial(search, seed)) for search in entries.values()] for seed in range(TRIALS)]
    laps = []
    for name, first, own in zip(entries, firsts, zip(*trials, strict=True), strict=True):
        seconds, answers = map(np.array, zip(*own, strict=True))
        arrived = judged(scenario, answers) <= goal * (1 + 1e-7)
        require(arrived.mean() > 0.95, f"{name} comes within {WITHIN:.2%} in only {arrived.mean():.0%}")
        taken = np.quantile(np.where(arrived, seconds, np.inf), 0.95, method="inverted_cdf")
        laps.append(Lap(name, taken, max(first - seconds[0], 0), answers))
    show("Within 0.01% of the optimum, 19 times in 20", laps)
