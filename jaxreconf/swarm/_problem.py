"""The paper's inner problem, for any optimiser."""

import jax.numpy as jnp

from .._errors import InputError, suggest
from .._schema import require_scenario
from ..optimize import Problem
from ._fitness import problem_of
from ._flock import flock_of
from ._scenario import Scenario


def member_problem(scenario: Scenario, name: str) -> Problem:
    """Choose one member's RTN state so that its orbit closes within its ranges. It ignores the others.

    A candidate is the position in metres, and the velocity divided by the mean motion. The cost is one over
    the paper's fitness, so 1 is the least. The dtype is JAX's default at the call.

    Example:
        >>> import jaxreconf
        >>> scenario = jaxreconf.load("swarm-10")
        >>> member_problem(scenario, next(iter(scenario.members))).dimension
        6
    """
    require_scenario(scenario, Scenario)
    names = list(scenario.members)
    if name not in names:
        raise InputError(f"the swarm has no member {name!r}; {suggest(str(name), names)}")
    return problem_of(flock_of(scenario), jnp.array(names.index(name)))
