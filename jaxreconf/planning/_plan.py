"""The one type of plan, what a planner says of it, and its flight."""

import enum
from typing import Any, NamedTuple

from .._arrays import namespace
from .._linalg import inverse
from ..dynamics import AbstractDynamics, AbstractLinearDynamics, as_flight


class Plan(NamedTuple):
    """A spacecraft's burns, in arrays of fixed shape. Leading axes, if any, are spacecraft or a batch.

    Attributes:
        t: `(..., burns)` seconds after time 0. Planners give them in order, with the unused burns last.
        dv: `(..., burns, 3)`, in m/s on the chief's RTN axes. An unused burn is zero.
        duration: of each burn, in seconds. Burns are impulses, so it is zero.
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
        plan: its burns, in any order. One that has a duration is no impulse, and gives NaN from then on.
        times: seconds after time 0, in any order and of any shape.

    Returns:
        The `(*times, 6)` states. A burn has already acted at its own time.
    """
    import jax.numpy as jnp

    initial, t, dv, times = as_flight(initial, plan.t, plan.dv, times)
    if initial.shape != (6,) or t.ndim != 1 or dv.shape != (*t.shape, 3):
        raise ValueError(
            f"expected one spacecraft, with a (6,) state, (burns,) times and (burns, 3) burns, not "
            f"{initial.shape}, {t.shape} and {dv.shape}; map several with jax.vmap"
        )
    dv = jnp.where(jnp.broadcast_to(plan.duration, t.shape)[:, None] == 0, dv, jnp.nan)
    if isinstance(model, AbstractLinearDynamics):
        added = jnp.einsum("kca,ka->kc", model.impulse_matrix(t), dv)
        burnt = jnp.where(t[None, :, None] <= times.reshape(-1, 1, 1), added[None], 0).sum(axis=1)
        constants = (inverse(model.fundamental_matrix(jnp.zeros((), t.dtype))) @ initial)[None] + burnt
        states = jnp.einsum("tij,tj->ti", model.fundamental_matrix(times.ravel()), constants)
    else:
        stops, impulses = jnp.concatenate([t, times.ravel()]), jnp.pad(dv, ((0, times.size), (0, 0)))
        order = jnp.argsort(stops, stable=True)
        states = model.trajectory(initial, stops[order], impulses[order])[jnp.argsort(order)[len(t) :]]
    return states.reshape(*times.shape, 6).astype(initial.dtype)
