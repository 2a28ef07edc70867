"""Check users' own functions and bounds, and make a task of them."""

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
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from ..optimize import as_pytree, require_count
from ._model import Signals, on_components
from ._problem import Task, task_of
from ._scale import Scale, scale_of
from ._scenario import Scenario
from ._stepping import MOST_STEPS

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
    if bounds is None:
        task = task_of(scenario)
    elif "law" in functions:
        task = _for_own_law(scenario, scale_of(bounds))
    else:
        task = _for_default_law(scenario, scale_of(bounds))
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


def _for_own_law(scenario: Scenario, scale: Scale) -> Task:
    groups = _groups(len(scale.lower), first_own=0)
    return task_of(scenario)._replace(scale=scale, surveyed=scale.upper, groups=groups)


def _for_default_law(scenario: Scenario, scale: Scale) -> Task:
    """The gains are sought as a scenario's are, and any further parameters as a user's own."""
    if (count := len(scale.lower)) < _GAINS:
        raise InputError(f"the default law's gains are the first 6 parameters, but the bounds have {count}")
    gains = task_of(scenario, (scale.lower[:_GAINS], scale.upper[:_GAINS]))
    of_gains = np.pad(gains.groups, [(0, 0), (0, count - _GAINS)])
    return gains._replace(
        scale=scale._replace(knee=np.r_[gains.scale.knee, scale.knee[_GAINS:]]),
        surveyed=np.r_[gains.surveyed, scale.upper[_GAINS:]],
        groups=np.vstack([of_gains, _groups(count, first_own=_GAINS)]),
    )


def _groups(count: int, first_own: int) -> Floats:
    """Nothing tells how a user's own parameters act together, so each is varied alone, and with all."""
    alone = np.eye(count)[first_own:]
    # A group is drawn as often as it is listed.
    together = np.ones((min(len(alone), max(count // 2, 1)), count))
    return np.vstack([alone, together])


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


def _require_vectors(functions: Mapping[str, Callable[..., Any]], parameters: Floats) -> None:
    time, vector = jnp.zeros(()), jnp.zeros(3)
    calls: dict[str, tuple[Any, ...]] = {
        "law": (Signals(time, *[vector] * 5),),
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
