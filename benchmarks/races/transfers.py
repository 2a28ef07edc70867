"""Least-fuel transfers between random states, with any number of burns, each with a lower bound."""

from functools import partial

import cvxpy
import numpy as np

import jaxreconf
from jaxreconf.formation._bound import least_fuel
from jaxreconf.orbits._transition import Transition, transition_of

from .timing import Entry, race, require, show

TRANSFERS, FOR_CVXPY, WITHIN = 1000, 100, 1e-4
GRIDS = (33, 65, 97, 129, 193, 257)


def ours(transition: Transition, changes: np.ndarray, tolerance: float) -> np.ndarray:
    """Each transfer's fuel, its bound, and how far its burns miss."""
    optima = least_fuel(transition, changes, tolerance)
    misses = np.einsum("ptca,pta->pc", transition.kick(optima.angles), optima.burns) - changes
    return np.c_[optima.sizes.sum(axis=1), optima.bound, np.linalg.norm(misses, axis=1)]


def with_cvxpy(transition: Transition, changes: np.ndarray, nodes: int) -> Entry:
    """On a grid of times, compiled once. Its dual bounds only the plans on that grid."""
    effects = np.hstack([*transition.kick(np.linspace(0, transition.span, nodes))])
    burns, change = cvxpy.Variable((nodes, 3)), cvxpy.Parameter(6)
    arrives = effects @ cvxpy.vec(burns, order="C") == change
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.norm(burns, axis=1))), [arrives])

    def solve(wanted: np.ndarray) -> tuple[float, float, float]:
        change.value = wanted
        fuel = problem.solve("CLARABEL")
        return fuel, -arrives.dual_value @ wanted, np.linalg.norm(effects @ burns.value.ravel() - wanted)

    return Entry(f"CVXPY, Clarabel, {nodes} times", lambda: [solve(one) for one in changes[:FOR_CVXPY]])


def main() -> None:
    scenario = jaxreconf.load("triangle-expand")
    transition = transition_of(scenario.orbit, "cw", scenario.duration_s)
    states = np.random.default_rng(0).normal(0, 500, (2, 6, TRANSFERS))
    changes = np.diff(np.linalg.solve(transition.ends, states), axis=0)[0].T
    least = least_fuel(transition, changes).bound

    def error(answers: np.ndarray) -> float:
        fuel, bound, miss = np.transpose(answers) / least[: len(answers)]
        return np.abs([fuel - 1, bound - 1, miss]).max()

    grids = (with_cvxpy(transition, changes, nodes) for nodes in GRIDS)
    require(
        peer := next((grid for grid in grids if error(grid.run()) <= WITHIN), None), "no grid is fine enough"
    )
    entries = [
        Entry(f"jaxreconf, to {to:g}", partial(ours, transition, changes, to)) for to in (WITHIN, 1e-8)
    ]
    laps = race([*entries, peer])
    errors = [error(lap.answers) for lap in laps]
    require(max(errors) <= WITHIN, f"the errors are {errors}")
    show("One least-fuel transfer", laps, **{"Worst error": [f"{error:.0e}" for error in errors]})
