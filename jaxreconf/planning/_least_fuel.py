"""The least fuel for one transfer, as a pure JAX function with the gradient of the optimum itself."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Float, Int, ScalarLike

from .._linalg import inverse
from ..dynamics import AbstractLinearDynamics, as_state
from ._plan import Plan, Status
from ._primer import Optimum, solve_dual

_TOLERANCES = {"float32": 1e-4, "float64": 1e-9}
# On a CPU, as many transfers as stay in a core's cache. They wait only for the slowest among them.
_AT_ONCE = 64


class LeastFuel(NamedTuple):
    """What `least_fuel` finds.

    Attributes:
        total_dv: the sum of the plan's burns, in m/s.
        lower_bound: no plan that arrives takes less, whatever the number and the times of its burns.
        plan: six burns, of which the unused ones are zero. Where many plans are optimal, one with fewer
            burns may exist.
        status: a `Status`.
    """

    total_dv: Float[Array, ""]
    lower_bound: Float[Array, ""]
    plan: Plan
    status: Int[Array, ""]


def least_fuel(
    model: AbstractLinearDynamics,
    initial: Float[ArrayLike, "6"],
    final: Float[ArrayLike, "6"],
    duration: ScalarLike,
    *,
    tolerance: ScalarLike | None = None,
) -> LeastFuel:
    """Minimise the sum of the burns' sizes, over their number and times, to go from one state to another.

    It runs under `jit`, `vmap`, `grad` and `shard_map`. A batch that shares its model and its duration is
    the quickest. `total_dv` and `lower_bound` have the optimum's derivatives in the states, the duration
    and the model, by the envelope theorem. The plan is a constant to `grad`, as it is often not unique.

    Args:
        model: a linear model.
        initial, final: the states at time 0 and at the end. The result takes their dtype. Past an
            eccentricity of about 0.7, float32 has too few digits to arrive after a pass of perigee.
        duration: in seconds.
        tolerance: the share by which the fuel may exceed the bound: by default 1e-9, or 1e-4 in float32.
            A gradient is good to about its square root. Below 100 units of rounding it may not be met.

    Returns:
        The plan, its fuel, the bound and a status. Bad values give a status, never an exception.

    Source:
        Koenig and D'Amico (2021), "Fast algorithm for fuel-optimal impulsive control of linear systems with
        time-varying cost", whose dual and exchange of times this follows.

    Example:
        >>> from jaxreconf.dynamics import ClohessyWiltshire
        >>> model, here = ClohessyWiltshire(semi_major_axis=7e6), jnp.zeros(6)
        >>> found = least_fuel(model, here, here.at[2].set(100), duration=6000.0)
        >>> round(found.total_dv.item(), 4), jnp.count_nonzero(found.plan.sizes).item()
        (0.1078, 1)
    """
    if not isinstance(model, AbstractLinearDynamics):
        raise TypeError(f"least_fuel needs a linear model, not {type(model).__name__}; `refine` takes any")
    initial, final = as_state(jnp.asarray(initial)), as_state(jnp.asarray(final))
    if shapes := [jnp.shape(x) for x in (initial[..., 0], final[..., 0], duration) if jnp.ndim(x)]:
        raise ValueError(f"expected one transfer, not a batch of {shapes[0]}; map several with jax.vmap")
    dtype = jnp.result_type(initial, final)
    tolerance = _TOLERANCES[dtype.name] if tolerance is None else tolerance
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype) if _is_real(leaf) else leaf, model)
    return _least_fuel(model, *(jnp.asarray(x, dtype) for x in (initial, final, duration, tolerance)))


def _is_real(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


@eqx.filter_jit
def _least_fuel(
    model: AbstractLinearDynamics, initial: Array, final: Array, duration: Array, tolerance: Array
) -> LeastFuel:
    ends = jnp.stack([0 * duration, duration])
    terms = inverse(model.fundamental_matrix(ends)) * jnp.stack([initial, final])[:, None]
    start, goal = terms.sum(axis=-1)
    change = (goal - start).astype(initial.dtype)
    valid = jnp.isfinite(jnp.sum(change**2)) & (duration > 0) & (tolerance >= 0)
    # What rounding leaves of a coast is no reason to burn.
    noise = jnp.finfo(change.dtype).eps ** 0.75 * (jnp.abs(start).max() + jnp.abs(terms).max(axis=(0, 2)))
    wanted = jnp.where(valid & (jnp.abs(change) > noise).any(), change, 0)

    arrays, static = eqx.partition(model, eqx.is_array)
    span = jnp.where((duration > 0) & jnp.isfinite(duration), duration, 1)
    found = _solver(static)(*lax.stop_gradient((wanted, (arrays, span, tolerance))))
    plan = Plan(found.t, jnp.stack(found.dv, axis=-1), jnp.zeros_like(found.t))

    # Only the Lagrangian's own dependence counts. A burn at the end moves with it, and to the others' times
    # the optimum is indifferent.
    times = plan.t / lax.stop_gradient(span) * span
    made = (model.impulse_matrix(times) * plan.dv[:, None]).sum(axis=(0, 2))
    lagrangian = jnp.sum(found.dual * (change - made)).astype(change.dtype)
    slope = jnp.where(valid, lagrangian - lax.stop_gradient(lagrangian), jnp.nan)
    converged = plan.total_dv <= found.bound * (1 + tolerance)
    status = jnp.where(valid, jnp.where(converged, Status.SUCCESS, Status.NOT_CONVERGED), Status.INVALID)
    return LeastFuel(plan.total_dv + slope, found.bound + slope, plan, status)


@eqx.filter_jit  # so that it is traced once for each shape
def _together(static: Any, changes: Array, shared: tuple[Any, Array, Array]) -> Optimum:
    found = solve_dual(eqx.combine(shared[0], static), changes.T, *shared[1:])
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), found)


def _solver(static: Any) -> Any:
    """`solve_dual` for one change. Under `vmap`, changes that share all else go on its own batch axis."""
    together = partial(_together, static)

    def in_turns(changes: Array, shared: Any) -> Optimum:
        at_once = min(_AT_ONCE, len(changes)) or 1
        padded = jnp.pad(changes, ((0, -len(changes) % at_once), (0, 0))).reshape(-1, at_once, 6)
        found = lax.map(lambda some: together(some, shared), padded)
        return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[: len(changes)], found)

    @custom_vmap
    def solve(changes: Array, shared: Any) -> Optimum:
        return lax.platform_dependent(changes, shared, cpu=in_turns, default=together)

    @solve.def_vmap
    def _(size: int, batched: list[Any], changes: Array, shared: Any) -> tuple[Optimum, Any]:
        if any(jax.tree.leaves(batched[1])):
            mapped, fixed = eqx.partition([changes, shared], batched)

            def one(own: Any) -> Optimum:
                return together(*eqx.combine(own, fixed))

            # Side by side, each would take the most rounds of any, on the finest cells of any.
            found = lax.platform_dependent(mapped, cpu=partial(lax.map, one), default=jax.vmap(one))
        else:
            found = solve(changes.reshape(-1, 6), shared)
            found = jax.tree.map(lambda leaf: leaf.reshape(*changes.shape[:2], *leaf.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return lambda change, shared: jax.tree.map(lambda leaf: leaf[0], solve(change[None], shared))
