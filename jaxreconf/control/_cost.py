"""The cost of a closed-loop flight."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._cpu import once
from ..orbits import frame_at, free_acceleration, norm, plus, scaled
from ._dopri import State, StepControl, integrate
from ._model import Model, Signals, Values
from ._stepping import Resolution


@eqx.filter_jit
def cost(
    model: Model, resolution: Resolution, parameters: Float[Array, " parameters"], unrolled: bool
) -> Float[Array, ""]:
    """The weighted sum of Eqs. 18 and 19, in the parameters' dtype. It is infinite if the solve fails."""
    dtype = jnp.result_type(parameters, float)
    inputs = model, resolution, parameters.astype(dtype)
    return _cost(
        jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, inputs), unrolled=unrolled
    )


def _fly(model: Model, resolution: Resolution, parameters: Array, unrolled: bool) -> Float[Array, ""]:
    n, (start, end) = model.mean_motion, lax.stop_gradient(jnp.asarray(model.anomalies))
    values = tuple(parameters)
    position, velocity, _ = model.wanted(jnp.zeros_like(start), values)
    wanted, units = jnp.stack(position + velocity), jnp.repeat(jnp.stack([jnp.ones_like(n), n]), 3)
    error = (jnp.asarray(model.initial) - wanted) / units
    eps = float(jnp.finfo(error.dtype).eps)
    relative = jnp.maximum(resolution.tolerance, 10 * eps)
    # Errors settle far below their first size, but not below the rounding of the trajectory's.
    absolute = relative * 1e-2 * (jnp.abs(error).max() + 1) + eps * jnp.abs(wanted / units).max()
    (*_, tracking, fuel), arrived = integrate(
        partial(_rates, model, values, frame_at(start, model.eccentricity).mean_anomaly),
        (*error, *jnp.zeros_like(error[:2])),
        start,
        end,
        StepControl(relative, absolute, resolution.longest_rad, resolution.budget),
        unrolled,
    )
    total = jnp.dot(model.weights, jnp.stack([tracking / n, fuel * n]))
    return jnp.where(arrived & jnp.isfinite(total), total, jnp.inf)


def _rates(model: Model, parameters: Values, first_mean_anomaly: Array, anomaly: Array, y: State) -> State:
    """Of the error, its rate and the two integrals, all scaled to metres by the mean motion.

    The error is the state, not the position, so that a small one is not lost on a large trajectory.
    """
    n, axis, limit = model.mean_motion, model.axis, jnp.asarray(model.max_acceleration)
    frame = frame_at(anomaly, model.eccentricity)
    time = jnp.maximum(frame.mean_anomaly - first_mean_anomaly, 0) * (1 / n)
    wanted, wanted_velocity, wanted_acceleration = model.wanted(time, parameters)
    error, error_rate = (y[0], y[1], y[2]), scaled((y[3], y[4], y[5]), n)
    position, velocity = plus(wanted, error), plus(wanted_velocity, error_rate)
    free = free_acceleration(frame, scaled(position, 1 / axis), scaled(velocity, 1 / (axis * n)))
    feedforward = plus(wanted_acceleration, scaled(free, -1 * axis * n**2))
    asked = model.law(Signals(time, position, velocity, error, error_rate, feedforward), parameters)
    thrust = [once(jnp.clip(part, -limit, limit)) for part in asked]
    push = model.disturbance(time, position + velocity, parameters)
    forces = [a - b + c for a, b, c in zip(thrust, feedforward, push, strict=True)]
    rates = (
        *y[3:6],
        *(force * (1 / n**2) for force in forces),
        norm(error),
        sum(map(abs, thrust)) * (1 / n**2),
    )
    return tuple(once(frame.radius * rate) for rate in rates)


@eqx.filter_custom_jvp
def _cost(inputs: tuple[Model, Resolution, Array], *, unrolled: bool) -> Array:
    return _fly(*inputs, unrolled)


@_cost.def_jvp  # type: ignore[untyped-decorator]
def _cost_jvp(primals: Any, tangents: Any, *, unrolled: bool) -> tuple[Array, Array]:
    """The whole gradient in forward mode, which then serves `jax.grad` too.

    For a few parameters that compiles three times faster than reversing the solve, and keeps no steps.
    """
    moves = jax.tree.map(lambda tangent: tangent is not None, tangents, is_leaf=lambda leaf: leaf is None)
    moving, fixed = eqx.partition(primals, moves)
    point, unravel = ravel_pytree(moving)

    def twice(point: Array) -> tuple[Array, Array]:
        [(model, resolution, parameters)] = eqx.combine(unravel(point), fixed)
        value = _fly(model, resolution, parameters, unrolled=False)
        return value, value

    gradient, value = jax.jacfwd(twice, has_aux=True)(point)
    return value, gradient @ ravel_pytree(tangents)[0]
