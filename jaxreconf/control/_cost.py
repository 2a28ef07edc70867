"""The cost of a closed-loop flight, integrated by Diffrax."""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, ScalarLike

from ..orbits._nonlinear import frame_at, free_acceleration
from ..orbits._vector import norm
from ._model import Model, Signals
from ._stepping import Resolution, Stepper


@eqx.filter_jit
def cost(model: Model, resolution: Resolution, parameters: Float[Array, " parameters"]) -> Float[Array, ""]:
    """The weighted sum of Eqs. 18 and 19, in the parameters' dtype. It is infinite if the solve fails."""
    dtype = jnp.result_type(parameters, float)
    inputs = model, resolution, parameters.astype(dtype)
    return _cost(jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, inputs))


def _fly(model: Model, resolution: Resolution, parameters: Array) -> Float[Array, ""]:
    n, (start, end) = model.mean_motion, lax.stop_gradient(jnp.asarray(model.anomalies))
    position, velocity, _ = model.wanted(jnp.zeros_like(start), parameters)
    error = jnp.asarray(model.initial) - jnp.concatenate([position, velocity])
    first = jnp.concatenate([error[:3], error[3:] / n, jnp.zeros_like(error[:2])])
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_rates),
        # Tsit5 has large negative weights, which go badly with the kinks in |thrust|.
        diffrax.Dopri5(),
        start,
        end,
        dt0=None,
        y0=first,
        args=(model, parameters, frame_at(start, model.eccentricity).mean_anomaly),
        stepsize_controller=Stepper(resolution, first, jnp.concatenate([position, velocity / n])),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    tracking, fuel = solution.ys[0, 6:]
    total = jnp.dot(model.weights, jnp.stack([tracking / n, fuel * n]))
    return jnp.where((solution.result == diffrax.RESULTS.successful) & jnp.isfinite(total), total, jnp.inf)


def _rates(anomaly: Any, y: Float[Array, "8"], args: tuple[Model, Array, ScalarLike]) -> Float[Array, "8"]:
    """Of the error, its rate and the two integrals, all scaled to metres by the mean motion.

    The error is the state, not the position, so that a small one is not lost on a large trajectory.
    """
    model, parameters, first_mean_anomaly = args
    n, axis = model.mean_motion, model.axis
    frame = frame_at(anomaly, model.eccentricity)
    time = jnp.maximum(frame.mean_anomaly - first_mean_anomaly, 0) / n
    wanted, wanted_velocity, wanted_acceleration = model.wanted(time, parameters)
    error, error_rate = y[:3], y[3:6] * n
    position, velocity = wanted + error, wanted_velocity + error_rate
    free = free_acceleration(frame, position / axis, velocity / (axis * n)) * (axis * n**2)
    signals = Signals(time, position, velocity, error, error_rate, wanted_acceleration - free)
    asked = jnp.asarray(model.law(signals, parameters), y.dtype)
    limit = jnp.asarray(model.max_acceleration)
    thrust = jnp.clip(asked, -limit, limit)
    push = jnp.asarray(model.disturbance(time, jnp.concatenate([position, velocity]), parameters), y.dtype)
    costs = jnp.stack([norm((y[0], y[1], y[2])), sum(jnp.abs(thrust)) / n**2])
    return frame.radius * jnp.concatenate([y[3:6], (thrust - signals.feedforward + push) / n**2, costs])


@eqx.filter_custom_jvp
def _cost(inputs: tuple[Model, Resolution, Array]) -> Array:
    return _fly(*inputs)


@_cost.def_jvp  # type: ignore[untyped-decorator]
def _cost_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The whole gradient in forward mode, which then serves `jax.grad` too.

    For a few parameters that compiles three times faster than reversing the solve, and keeps no steps.
    """
    moves = jax.tree.map(lambda tangent: tangent is not None, tangents, is_leaf=lambda leaf: leaf is None)
    moving, fixed = eqx.partition(primals, moves)
    point, unravel = ravel_pytree(moving)

    def twice(point: Array) -> tuple[Array, Array]:
        value = _fly(*eqx.combine(unravel(point), fixed)[0])
        return value, value

    gradient, value = jax.jacfwd(twice, has_aux=True)(point)
    return value, gradient @ ravel_pytree(tangents)[0]
