"""How the time and memory of PSO with separation grow with the population, the runs and the spacecraft."""

import resource
from functools import partial

import jax
import numpy as np

from jaxreconf.formation import Scenario, two_burn_problem
from jaxreconf.optimize import PSO, minimize

from .process import megabytes, small_processes
from .timing import Entry, figure, race, table

GENERATIONS = 100
# Population, runs and spacecraft.
SIZES = [(40, 16, 3), (400, 16, 3), (4000, 16, 3), (40, 160, 3), (40, 1600, 3), (40, 16, 30)]


def scenario_of(spacecraft: int) -> Scenario:
    """A ring that doubles its size, with neighbours as far apart as in `triangle-expand`."""
    orbit = {"semi_major_axis_km": 7400}
    n, phases = 9.918e-4, np.arange(spacecraft) * 2 * np.pi / spacecraft
    sin, cos = np.sin(phases), np.cos(phases)
    ring = 115 * spacecraft * np.c_[sin, 2 * cos, 3**0.5 * sin, n * cos, -2 * n * sin, 3**0.5 * n * cos]
    transfer = {"duration_orbits": 1, "min_separation_m": 100, "max_burns": 2}
    return Scenario.from_arrays(ring, 2 * ring, orbit=orbit, transfer=transfer)


def measure(size: tuple[int, int, int]) -> tuple[float, float, float]:
    """Seconds, MB of arrays, and MB of the whole process."""
    population, runs, spacecraft = size
    algorithm, numbers = (
        PSO(two_burn_problem(scenario_of(spacecraft)), population, GENERATIONS),
        np.arange(runs),
    )
    search = jax.jit(jax.vmap(lambda run: minimize(algorithm, run=run).cost)).lower(numbers).compile()
    [lap] = race([Entry("", partial(search, numbers))], rounds=3)
    arrays_mb = search.memory_analysis().temp_size_in_bytes / 1e6
    return lap.seconds * runs, arrays_mb, megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def main() -> None:
    with small_processes() as pool:
        found = list(pool.map(measure, SIZES))
    rows = [
        (*(f"{count:,}" for count in size), *map(figure, (1e3 * seconds, seconds / found[0][0], *memory)))
        for size, (seconds, *memory) in zip(SIZES, found, strict=True)
    ]
    headings = ["Population", "Runs", "Spacecraft", "ms", "Ratio", "Arrays, MB", "Process, MB"]
    table("Growth, in float32 on one device", headings, rows)
