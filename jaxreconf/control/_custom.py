"""Check users' own functions and bounds, and fit them to the search and to verification."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import checkify
from jax.tree_util import Partial
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._errors import InputError
from ..optimize import Problem
from ..optimize._problem import as_pytree
from ..optimize._settings import require_count
from ._model import Model, Signals, on_components
from ._problem import Scale, Task, task_of
from ._scenario import Scenario
from ._stepping import MOST_STEPS
from ._track import Floats, Inputs, Steering

_GAINS = 6
# The scenario's bounds say nothing of how fast a user's own function is.
_STEPS_AN_ORBIT = 20_000


def custom_task(
    scenario: Scenario,
    functions: Mapping[str, Callable[..., Any]],
    bounds: tuple[ArrayLike, ArrayLike] | None,
    max_steps: int | None,
    briefest_event_s: float | None,
) -> Task:
    task = task_of(scenario) if bounds is None else _bounded(scenario, _scale(bounds), "law" in functions)
    if functions:
        own: dict[str, Any] = {
            name: Partial(on_components, as_pytree(name, function)) for name, function in functions.items()
        }
        steps = max(task.steps, round(_STEPS_AN_ORBIT * max(task.orbits, 1)))
        task = task._replace(model=dataclasses.replace(task.model, **own), steps=steps)
    if briefest_event_s is not None:
        task = _resolving(scenario, task, briefest_event_s)
    if max_steps is not None:
        require_count("max_steps", max_steps, least=1)
        task = task._replace(steps=max_steps)
    _require_vectors(functions, task.scale.upper)
    return task


def _bounded(scenario: Scenario, scale: Scale, own_law: bool) -> Task:
    count = len(scale.lower)
    groups = np.vstack([np.eye(count), np.ones((max(count // 2, 1), count))])
    if own_law:
        return task_of(scenario)._replace(scale=scale, surveyed=scale.upper, groups=groups)
    if count < _GAINS:
        raise InputError(f"the default law's gains are the first 6 parameters, but the bounds have {count}")
    # The gains are sought as a scenario's are, and each further parameter both alone and with all.
    gains, further = task_of(scenario, (scale.lower[:_GAINS], scale.upper[:_GAINS])), count - _GAINS
    return gains._replace(
        scale=scale._replace(knee=np.r_[gains.scale.knee, scale.knee[_GAINS:]]),
        surveyed=np.r_[gains.surveyed, scale.upper[_GAINS:]],
        groups=np.vstack([np.pad(gains.groups, [(0, 0), (0, further)]), groups[_GAINS : count + further]]),
    )


def _resolving(scenario: Scenario, task: Task, briefest_event_s: float) -> Task:
    least = scenario.duration_s / MOST_STEPS
    if not (isinstance(briefest_event_s, Real) and briefest_event_s >= least):
        raise InputError(
            f"briefest_event_s must be a number of at least {least:.3g}, not {briefest_event_s!r}"
        )
    # A step in eccentric anomaly lasts longest at apogee.
    longest = briefest_event_s * scenario.orbit.mean_motion_rad_s / (1 + scenario.orbit.eccentricity)
    steps = task.steps + round(math.tau * (task.orbits + 1) / longest)
    return task._replace(longest_step_rad=min(longest, task.longest_step_rad), steps=steps)


def steering(model: Model, parameters: Floats) -> Steering:
    """The model's three functions alone: the dynamics stay verification's own."""
    inputs = jax.jit(lambda *moment: _inputs(model, jnp.asarray(parameters), *moment))
    return lambda time, state, free: Inputs(*np.asarray(inputs(np.float64(time), state, free)))


def _inputs(model: Model, parameters: Array, time: Array, state: Array, free: Array) -> Float[Array, "3 3"]:
    values, position, velocity = tuple(parameters), state[:3], state[3:]
    wanted, wanted_velocity, acceleration = map(jnp.stack, model.wanted(time, values))
    vectors = position, velocity, position - wanted, velocity - wanted_velocity, acceleration - free
    thrust = model.law(Signals(time, *((x, y, z) for x, y, z in vectors)), values)
    return jnp.array([wanted, thrust, model.disturbance(time, tuple(state), values)])


def _scale(bounds: tuple[ArrayLike, ArrayLike]) -> Scale:
    """Logarithmic where the lower bound is positive, and all but linear elsewhere."""
    try:
        lower, upper = (np.array(bound, float) for bound in bounds)
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair of vectors, (lower, upper)") from None
    with jax.enable_x64(True):
        box = Problem(jnp.sum, lower, upper)
    lower, upper = np.asarray(box.lower), np.asarray(box.upper)
    return Scale(
        lower, upper, knee=np.where(lower > 0, lower, np.where(upper > lower, upper - lower, 1) * 10)
    )


def _require_vectors(functions: Mapping[str, Callable[..., Any]], parameters: Floats) -> None:
    time, vector = jnp.zeros(()), jnp.zeros(3)
    calls: dict[str, tuple[Any, ...]] = {
        "law": (Signals(time, *5 * [vector]),),
        "reference": (time,),
        "disturbance": (time, jnp.zeros(6)),
    }
    for name, function in functions.items():
        # JAX would clamp an index that is out of range, and so read the last parameter twice.
        call = checkify.checkify(function, checkify.index_checks)
        fault, answer = call(*calls[name], jnp.asarray(parameters))
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(fault))
        if not traced and fault.get():
            raise InputError(f"{name}, given {len(parameters)} parameters: {fault.get()}")
        if (shape := () if answer is None else jnp.asarray(answer).shape) != (3,):
            raise InputError(f"{name} must give 3 components, not shape {shape}")
