"""Polish through the solver, in short rounds, since its noise keeps a descent from ever stalling."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arrays import Floats
from ..optimize import Problem, polish
from ._problem import with_tolerance

_ROUGH_TOLERANCE, _FINE_TOLERANCE = 1e-9, 1e-11
_STEPS_A_ROUND, _MOST_FINE_ROUNDS, _LEAST_GAIN = 30, 6, 1e-6


class Descents(NamedTuple):
    """Places on the task's scale, as `(starts, parameters)`, and their costs. The first round is rough."""

    places: Any
    costs: Any
    rounds: Any
    evaluations: Any
    going: Any


def begun(places: Floats | Array) -> Descents:
    return Descents(places, np.full(len(places), np.inf), np.int32(0), np.int32(0), np.True_)


@eqx.filter_jit
def advanced(problem: Problem, descents: Descents) -> Descents:
    """After one more round on a task's scaled problem. They are `going` while rounds gain."""
    places, costs, rounds, evaluations, _ = descents
    rough, least = rounds == 0, costs.min()
    # A batch waits for its stiffest member, so those that cannot win give way to the best.
    starts = jnp.where((costs <= 1.01 * least)[:, None], places, places[costs.argmin()][None])
    tolerance = jnp.where(rough, _ROUGH_TOLERANCE, _FINE_TOLERANCE)
    ends = polish(with_tolerance(problem, tolerance), starts, steps=_STEPS_A_ROUND)
    flown = rough | jnp.isfinite(ends.cost.min())
    return Descents(
        jnp.where(flown, ends.x, places),
        jnp.where(flown, ends.cost, costs),
        rounds + 1,
        evaluations + ends.evaluations.sum(dtype=jnp.int32),
        going=rough | (ends.cost.min() < least * (1 - _LEAST_GAIN)) & (rounds < _MOST_FINE_ROUNDS),
    )
