"""One cost of `gains`. Each contestant gets the loosest tolerance at which no cost is wrong by over 1e-5."""

from functools import partial

import jax
import numpy as np

import jaxreconf
from jaxreconf.control import ClosedLoop

from . import plain_loop
from .timing import Entry, batched, lanes, race, require, show, timed

CANDIDATES, FOR_SCIPY, WITHIN = 512, 32, 1e-5
TOLERANCES = (1e-7, 5e-8, 2e-8, 1e-8, 5e-9, 2e-9, 1e-9)


def main() -> None:
    scenario = jaxreconf.load("gains")
    loop, gains = (
        ClosedLoop(scenario),
        np.random.default_rng(0).uniform(0, scenario.gains.upper, (lanes(CANDIDATES), 6)),
    )
    in_numba, ours = plain_loop.by_numba(scenario), batched(lambda one, problem: problem.objective(one))
    contestants: dict[str, plain_loop.Cost] = {
        "jaxreconf": lambda gains, tolerance: ours(gains, loop.problem(tolerance)),
        "numba, Dormand-Prince": in_numba,
        "Diffrax, Dopri5": batched(plain_loop.by_diffrax(scenario)),
        "SciPy, RK45, rates in numba": plain_loop.by_scipy(scenario, compiled=True),
        "SciPy, RK45, rates in Python": plain_loop.by_scipy(scenario, compiled=False),
    }
    # SciPy is slow, and is judged on fewer candidates, which can only help it.
    runs = {
        name: partial(cost, gains[: FOR_SCIPY if "SciPy" in name else None])
        for name, cost in contestants.items()
    }
    with jax.enable_x64(True):
        firsts = [timed(partial(run, 1e-3))[0] for run in runs.values()]
        true, entries, tolerances = in_numba(gains, 1e-13), [], []
        verified = [loop.fly(one).cost for one in gains[:4]]
        require(np.allclose(true[:4], verified, rtol=1e-8), "the reference costs are not verification's")
        for name, run in runs.items():
            passing = (tolerance for tolerance in TOLERANCES if _error(run(tolerance), true) <= WITHIN)
            require(tolerance := next(passing, None), f"{name} is not within {WITHIN:g}")
            entries.append(Entry(name, partial(run, tolerance)))
            tolerances.append(f"{tolerance:g}")
        laps = [lap._replace(set_up_s=first) for lap, first in zip(race(entries), firsts, strict=True)]
    errors = [f"{_error(lap.answers, true):.0e}" for lap in laps]
    show("One control cost, in float64", laps, Tolerance=tolerances, **{"Worst error": errors})


def _error(costs: np.ndarray, true: np.ndarray) -> float:
    return np.abs(np.asarray(costs) / true[: len(costs)] - 1).max()
