"""The time within which 19 runs in 20 come within 0.01% of the least fuel of `triangle-expand`.

The peers restart until they get there, and are told the optimum so that they can stop at once.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pygmo

import jaxreconf
from jaxreconf.formation import Scenario

from . import plain
from .search import for_pygmo
from .timing import Lap, require, show, timed
from .triangle import judged, scenario_of, transfer_of

TRIALS, WITHIN = 100, 1e-4
# For each: a population, and the generations between restarts. These were the best of a small sweep.
PEERS = {
    "CMA-ES": (partial(pygmo.cmaes, force_bounds=True, memory=True), 40, 100),
    "DE": (pygmo.de, 20, 400),
    "self-adaptive DE": (partial(pygmo.sade, memory=True), 20, 400),
}
_LAP = 20


def restarting(
    problem: pygmo.problem,
    goal: float,
    algorithm: Callable[..., object],
    size: int,
    generations: int,
    seed: int,
) -> np.ndarray:
    rng = np.random.default_rng(seed)
    while True:
        search = pygmo.algorithm(algorithm(_LAP, seed=int(rng.integers(2**31))))
        population = pygmo.population(problem, size, seed=int(rng.integers(2**31)))
        for _ in range(generations // _LAP):
            if (population := search.evolve(population)).champion_f[0] <= goal:
                return population.champion_x


def ours(scenario: Scenario, seed: int, **options: int) -> np.ndarray:
    flights = jaxreconf.solve(scenario, seed=seed, **options).spacecraft
    return np.array([burn.t_s for flight in flights for burn in flight.burns]) / scenario.duration_s


def main() -> None:
    scenario = scenario_of(separated=False)
    goal = jaxreconf.solve(scenario).lower_bound_m_s * (1 + WITHIN)
    problem = for_pygmo(plain.in_numba(transfer_of(scenario)))
    entries = {
        "jaxreconf, `solve`": partial(ours, scenario),
        "jaxreconf, `solve` by survey and polish": partial(ours, scenario, generations=3),
    } | {f"pygmo, {name}": partial(restarting, problem, goal, *own) for name, own in PEERS.items()}
    firsts = [timed(partial(search, 0))[0] for search in entries.values()]
    trials = [[timed(partial(search, seed)) for search in entries.values()] for seed in range(TRIALS)]
    laps = []
    for name, first, own in zip(entries, firsts, zip(*trials, strict=True), strict=True):
        seconds, answers = map(np.array, zip(*own, strict=True))
        require(np.all(judged(scenario, answers) <= goal * (1 + 1e-7)), f"{name} is not within {WITHIN:.2%}")
        laps.append(Lap(name, np.quantile(seconds, 0.95), max(first - seconds[0], 0), answers))
    show("Within 0.01% of the optimum, 19 times in 20", laps)
