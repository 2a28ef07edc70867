"""Check users' own functions and bounds, and fit them to the search and to verification."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._errors import InputError
from ..optimize import Problem
from ..optimize._algorithm import require_count
from ..optimize._problem import as_pytree
from ._model import Model, Signals
from ._problem import Scale, Task, task_of
from ._scenario import Scenario
from ._track import Floats, Inputs, Steering

_GAINS = 6
# The scenario's bounds say nothing of how fast a user's own function is.
_STEPS_AN_ORBIT = 20_000


def custom_task(
    scenario: Scenario,
    functions: Mapping[str, Callable[..., Any]],
    bounds: tuple[ArrayLike, ArrayLike] | None,
    max_steps: int | None,
) -> Task:
    task = task_of(scenario)
    if functions:
        own: dict[str, Any] = {name: as_pytree(name, function) for name, function in functions.items()}
        steps = max(task.steps, round(_STEPS_AN_ORBIT * max(task.orbits, 1)))
        task = task._replace(model=dataclasses.replace(task.model, **own), steps=steps)
    if max_steps is not None:
        require_count("max_steps", max_steps, least=1)
        task = task._replace(steps=max_steps)
    if bounds is not None:
        scale = _scale(bounds)
        count = len(scale.lower)
        if "law" not in functions and count < _GAINS:
            raise InputError(
                f"the default law's gains are the first 6 parameters, but the bounds have {count}"
            )
        groups = np.vstack([np.eye(count), np.ones((max(count // 2, 1), count))])
        task = task._replace(scale=scale, surveyed=scale.upper, groups=groups)
    _require_vectors(task.model, task.scale.upper)
    return task


def steering(model: Model, parameters: Floats) -> Steering:
    """The model's three functions alone: the dynamics stay verification's own."""
    inputs = jax.jit(lambda *moment: _inputs(model, jnp.asarray(parameters), *moment))
    return lambda time, state, free: Inputs(*np.asarray(inputs(np.float64(time), state, free)))


def _inputs(model: Model, parameters: Array, time: Array, state: Array, free: Array) -> Float[Array, "3 3"]:
    wanted, velocity, acceleration = model.wanted(time, parameters)
    signals = Signals(
        time, state[:3], state[3:], state[:3] - wanted, state[3:] - velocity, acceleration - free
    )
    return jnp.array([wanted, model.law(signals, parameters), model.disturbance(time, state, parameters)])


def _scale(bounds: tuple[ArrayLike, ArrayLike]) -> Scale:
    """Logarithmic where the lower bound is positive, and all but linear elsewhere."""
    try:
        lower, upper = (np.asarray(bound, float) for bound in bounds)
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair of vectors, (lower, upper)") from None
    with jax.enable_x64(True):
        box = Problem(jnp.sum, lower, upper)
    lower, upper = np.asarray(box.lower), np.asarray(box.upper)
    return Scale(
        lower, upper, knee=np.where(lower > 0, lower, np.where(upper > lower, upper - lower, 1) * 10)
    )


def _require_vectors(model: Model, parameters: Floats) -> None:
    time, vector = jnp.zeros(()), jnp.zeros(3)
    calls: dict[str, tuple[Any, ...]] = {
        "law": (Signals(time, *5 * [vector]),),
        "reference": (time,),
        "disturbance": (time, np.zeros(6)),
    }
    for name, arguments in calls.items():
        shape = eqx.filter_eval_shape(_call, getattr(model, name), *arguments, parameters).shape
        if shape != (3,):
            raise InputError(f"{name} must give 3 components, not shape {shape}")


def _call(function: Callable[..., Any], *arguments: Any) -> Array:
    return jnp.asarray(function(*arguments))
