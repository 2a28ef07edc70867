"""The papers' problem: a whole formation's fuel and limits, as functions of its burn times."""

from .._schema import require_scenario
from ..optimize import Problem
from ._any_burns import _problem as general
from ._scenario import Scenario, is_classic
from ._task import task_of
from ._two_burns import _problem as classic
from ._two_burns._fleet import fleet_of


def two_burn_problem(scenario: Scenario) -> Problem:
    """The papers' problem: choose each spacecraft's two burn times for the least total delta-v.

    A candidate is `[t1, t2]` of the first spacecraft, in seconds and in either order, then those of the
    second, and so on. Each keeps its own slot. The cost is in m/s. The constraints, if the scenario has any,
    are shortfalls of distance as shares of the largest limit, and any excesses over the thruster's limits.
    Under `j2`, motion is linear about the perturbed chief. The dtype is JAX's default at the call.

    Example:
        >>> import jax.numpy as jnp, jaxreconf
        >>> problem = two_burn_problem(jaxreconf.load("triangle-expand"))
        >>> times = jnp.array([1200.0, 4479, 2249, 5541, 273, 6335])
        >>> round(problem.objective(times).item(), 4)
        1.8858
    """
    require_scenario(scenario, Scenario)
    if is_classic(scenario.transfer):
        return classic.problem_of(fleet_of(scenario))
    return general.problem_of(task_of(scenario))
