"""The one type of plan, what a planner says of it, and its flight."""

import enum
from typing import Any, NamedTuple

import numpy as np

from .._arrays import namespace
from ..dynamics import AbstractDynamics, as_flight


class Plan(NamedTuple):
    """A spacecraft's burns, in arrays of fixed shape. Leading axes, if any, are spacecraft or a batch.

    Attributes:
        t: `(..., burns)` seconds after time 0. Planners give them in order, with the unused burns last.
        dv: `(..., burns, 3)`, in m/s on the chief's RTN axes. An unused burn is zero.
        duration: of each burn or of all, in seconds; 0 for an impulse. A burn that has one starts at its `t`,
            and is a constant acceleration on those axes.
    """

    t: Any
    dv: Any
    duration: Any = 0.0

    @property
    def sizes(self) -> Any:
        """Of the burns, in m/s. The gradient of an unused one's is zero."""
        xp = namespace(self.dv)
        squares = xp.sum(xp.square(self.dv), axis=-1)
        return xp.where(squares == 0, 0, xp.sqrt(xp.where(squares == 0, 1, squares)))

    @property
    def total_dv(self) -> Any:
        """The sum of each spacecraft's sizes."""
        return self.sizes.sum(axis=-1)


class Status(enum.IntEnum):
    """How a planner ended. Under `jit` it is an integer array, which compares equal to these.

    Attributes:
        SUCCESS: the plan arrives and keeps its limits; from `least_fuel`, within the tolerance of its bound.
        NOT_CONVERGED: the plan and the bound are valid, but farther apart than the tolerance.
        INFEASIBLE: the plan is the best attempt, and misses its goal or breaks a limit.
        INVALID: an input is not finite or is out of range, as a duration of 0 is. The figures are NaN.
        SOLVER_FAILED: as `INFEASIBLE`, and the cone solver gave up on the last step.
    """

    SUCCESS = 0
    NOT_CONVERGED = 1
    INFEASIBLE = 2
    INVALID = 3
    SOLVER_FAILED = 4


def fly(model: AbstractDynamics, initial: Any, plan: Plan, times: Any) -> Any:
    """Where a plan leads. It is a pure JAX function, and differentiable in every argument.

    Args:
        model: any model of relative motion.
        initial: one spacecraft's state at time 0.
        plan: its burns, in any order. Those that overlap add up. A duration that is negative or not finite
            gives NaN from then on.
        times: seconds after time 0, in any order and of any shape.

    Returns:
        The `(*times, 6)` states. An impulse has already acted at its own time. A user's model that is not
        linear takes thrust as 16 impulses between each two times, and gives NaN if those are 2 orbits apart.
    """
    import jax
    import jax.numpy as jnp

    from ..dynamics import Thrust, powered_trajectory

    initial, t, dv, times = as_flight(initial, plan.t, plan.dv, times)
    if initial.shape != (6,) or t.ndim != 1 or dv.shape != (*t.shape, 3):
        raise ValueError(
            f"expected one spacecraft, with a (6,) state, (burns,) times and (burns, 3) burns, not "
            f"{initial.shape}, {t.shape} and {dv.shape}; map several with jax.vmap"
        )
    duration = jnp.broadcast_to(jnp.asarray(plan.duration, t.dtype), t.shape)
    is_valid = (duration >= 0) & (duration < jnp.inf)
    dv, duration = jnp.where(is_valid[:, None], dv, jnp.nan), jnp.where(is_valid, duration, 0)
    # A burn is spread between its ends as they are rounded, so that a brief and late one keeps its size.
    ends = jax.lax.optimization_barrier(t + duration)
    lasts = ends > t
    starts = jnp.where(lasts, t, t + duration / 2)  # an impulse's derivative by its duration
    given = jax.tree.leaves(plan.duration)
    may_last = any(isinstance(own, jax.core.Tracer) or np.asarray(own).any() for own in given)

    stops = jnp.concatenate([starts, *[ends] * may_last, times.ravel()])
    order = jnp.argsort(stops, stable=True)
    ranks, thrust = jnp.argsort(order), None
    impulses = jnp.pad(jnp.where(lasts[:, None], 0, dv), ((0, len(stops) - len(t)), (0, 0)))
    if may_last:
        legs, (first, last) = jnp.arange(len(stops))[:, None], ranks[: 2 * len(t)].reshape(2, 1, len(t))
        is_on = lasts[None] & (first < legs) & (legs <= last)
        accelerations = dv / jnp.where(lasts, ends - t, 1)[:, None]
        thrust = Thrust(jnp.where(is_on[..., None], accelerations[None], 0).sum(axis=1), is_on.any(axis=1))
    states = powered_trajectory(model, initial, stops[order], impulses[order], thrust)
    return states[ranks[len(stops) - times.size :]].reshape(*times.shape, 6).astype(initial.dtype)
