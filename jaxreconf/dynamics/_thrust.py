"""Flight through impulses and constant thrust, under each kind of model."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._linalg import inverse
from ._base import AbstractDynamics, AbstractLinearDynamics, phase_at, time_at
from ._jacobian import by_jacobian

# Gauss's rule is exact to rounding over this many radians of the orbit.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL = math.pi


class Thrust(NamedTuple):
    """Over the leg that ends at each stop: the acceleration on the chief's RTN axes, and if a burn is on."""

    acceleration: Float[Array, "stops 3"]
    is_on: Bool[Array, " stops"]


def powered_trajectory(
    model: AbstractDynamics, state: Array, times: Array, impulses: Array, thrust: Thrust | None
) -> Float[Array, "stops 6"]:
    """As `model.trajectory`, with thrust between the stops. There is none before the first."""
    if isinstance(model, AbstractLinearDynamics):
        return _by_constants(model, state, times, impulses, thrust)
    if thrust is None:
        return model.trajectory(state, times, impulses)

    from ._nonlinear import Nonlinear  # Diffrax is slow to import

    if isinstance(model, Nonlinear):
        controls = jnp.pad(thrust.acceleration, ((0, 0), (0, 1)), constant_values=1)
        return model.trajectory(state, times, impulses, controls)
    return lax.cond(
        thrust.is_on.any(),
        lambda: _by_impulses(model, state, times, impulses, thrust).astype(state.dtype),
        lambda: model.trajectory(state, times, impulses).astype(state.dtype),
    )


def _by_constants(
    model: AbstractLinearDynamics, state: Array, times: Array, impulses: Array, thrust: Thrust | None
) -> Array:
    added = jnp.einsum("kca,ka->kc", model.impulse_matrix(times), impulses)
    if thrust is not None:
        effects = jax.vmap(lambda *leg: _effect(model, *leg))(jnp.roll(times, 1), times, thrust.is_on)
        added += jnp.einsum("kca,ka->kc", effects, thrust.acceleration)
    first = inverse(model.fundamental_matrix(jnp.zeros((), times.dtype))) @ state
    return jnp.einsum("kij,kj->ki", model.fundamental_matrix(times), first[None] + added.cumsum(axis=0))


@by_jacobian
def _effect(model: AbstractLinearDynamics, start: Array, end: Array, is_on: Array) -> Float[Array, "6 3"]:
    """The integral of the impulse matrix over a leg, a panel at a time. A coast takes no work."""

    def panel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        t, total, _ = carry
        edge = lax.stop_gradient(time_at(model, phase_at(model, t) + _PANEL)).astype(t.dtype)
        goes_on = (t < edge) & (edge < end)
        nodes, weights = _gauss(t, jnp.where(goes_on, edge, end))
        return edge, total + jnp.tensordot(weights, model.impulse_matrix(nodes), 1).astype(t.dtype), goes_on

    return lax.while_loop(lambda carry: carry[2], panel, (start, jnp.zeros((6, 3), start.dtype), is_on))[1]


def _by_impulses(
    model: AbstractDynamics, state: Array, times: Array, impulses: Array, thrust: Thrust
) -> Array:
    """A user's model knows only impulses, so each leg's thrust is shared among the nodes of Gauss's rule."""
    starts = jnp.where(thrust.is_on, jnp.roll(times, 1), times)
    nodes, weights = jax.vmap(_gauss)(starts, times)
    is_short = phase_at(model, times) - phase_at(model, starts) <= 4 * _PANEL
    shares = jnp.where(is_short[:, None], weights, jnp.nan)[..., None] * thrust.acceleration[:, None]
    stops, kicks = jnp.c_[nodes, times].ravel(), jnp.hstack([shares, impulses[:, None]]).reshape(-1, 3)
    return model.trajectory(state, stops, kicks).reshape(len(times), -1, 6)[:, -1]


def _gauss(start: Array, end: Array) -> tuple[Array, Array]:
    nodes, weights = (jnp.asarray(own / 2, start.dtype) * (end - start) for own in (1 + _NODES, _WEIGHTS))
    return start + nodes, weights
