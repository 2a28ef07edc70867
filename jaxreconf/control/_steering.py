"""A model's law, reference and disturbance, as verification's flight calls them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Floats
from ._model import Model, Signals
from ._track import Inputs, Steering


def steering_of(model: Model, parameters: Floats) -> Steering:
    """The model's three functions alone: the dynamics stay verification's own."""
    inputs = jax.jit(lambda *moment: _inputs(model, jnp.asarray(parameters), *moment))
    return lambda time, state, free: Inputs(*np.asarray(inputs(np.float64(time), state, free)))


def _inputs(model: Model, parameters: Array, time: Array, state: Array, free: Array) -> Float[Array, "3 3"]:
    values, position, velocity = tuple(parameters), state[:3], state[3:]
    wanted, wanted_velocity, acceleration = map(jnp.stack, model.wanted(time, values))
    vectors = position, velocity, position - wanted, velocity - wanted_velocity, acceleration - free
    thrust = model.law(Signals(time, *((x, y, z) for x, y, z in vectors)), values)
    return jnp.array([wanted, thrust, model.disturbance(time, tuple(state), values)])
