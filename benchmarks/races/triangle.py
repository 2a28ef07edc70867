"""`triangle-expand`, in the form that jaxreconf takes and in the form that the peers take."""

import jax
import numpy as np

import jaxreconf
from jaxreconf.formation import Scenario, two_burn_problem

from . import plain
from .timing import require

DIMENSION = 6


def scenario_of(separated: bool) -> Scenario:
    scenario = jaxreconf.load("triangle-expand")
    free = scenario.transfer.model_copy(update={"min_separation_m": 0})
    return scenario if separated else scenario.model_copy(update={"transfer": free})


def transfer_of(scenario: Scenario) -> plain.Transfer:
    n = scenario.orbit.mean_motion_rad_s
    states = np.array([(craft.initial, craft.final) for craft in scenario.spacecraft]) / np.repeat([1, n], 3)
    start, end = (
        np.transpose(plain.constants(own.T, np.sin(angle), np.cos(angle), angle))
        for own, angle in zip(states.swapaxes(0, 1), (0, n * scenario.duration_s), strict=True)
    )
    return plain.Transfer(start, end, n * scenario.duration_s, n, scenario.transfer.min_separation_m)


def judged(scenario: Scenario, positions: np.ndarray) -> np.ndarray:
    """The fuel of `(plans, unknowns)` in the unit box, in float64. It is infinite if they come too near."""
    with jax.enable_x64(True):
        scores = jax.device_get(two_burn_problem(scenario).evaluate(np.asarray(positions, float).T))
    return np.where(scores.violation > 0, np.inf, scores.cost)


def require_one_problem(scenario: Scenario) -> None:
    positions, transfer = np.random.default_rng(0).random((2000, DIMENSION)), transfer_of(scenario)
    ours, theirs = judged(scenario, positions), plain.on_arrays(transfer, np)(positions)
    compiled, clear = list(map(plain.in_numba(transfer), positions)), np.isfinite(ours)
    require(np.allclose(compiled, theirs, rtol=1e-6), "the numba objective is not the NumPy one")
    require(np.allclose(theirs[clear], ours[clear], rtol=1e-6), "the peers' fuel is not ours")
    fuel = plain.on_arrays(transfer._replace(separation_m=0), np)(positions)
    require(clear.all() or np.mean((theirs > fuel)[~clear]) > 0.5, "the peers' separation is not ours")
