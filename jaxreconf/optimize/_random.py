"""Random numbers for the inner loops: a keyed hash of a counter, which XLA fuses and vectorises.

On a CPU, `jax.random` runs Threefry as a loop of its own, which costs as much as a cheap objective. Keys are
still JAX's.
"""

import math

import jax.numpy as jnp
import jax.random as jr
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, PRNGKeyArray, UInt32

from .._cpu import once

Shape = tuple[int, ...]


def bits(key: PRNGKeyArray, shape: Shape) -> UInt32[Array, "..."]:
    word = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    for part in jr.key_data(key):
        word = _mixed(word ^ part)
    return word


def uniform(key: PRNGKeyArray, shape: Shape, dtype: DTypeLike) -> Array:
    """Strictly between 0 and 1, and the same numbers in either precision."""
    return once(fraction(bits(key, shape) >> 9, 23, dtype))


def normal(key: PRNGKeyArray, shape: Shape, dtype: DTypeLike) -> Array:
    """Its tails end at 5.3, beyond which one draw in eight million would fall."""
    return once(math.sqrt(2) * lax.erf_inv(2 * uniform(key, shape, dtype) - 1))


def split(key: PRNGKeyArray, count: int) -> PRNGKeyArray:
    return jr.wrap_key_data(bits(key, (count, *jr.key_data(key).shape)), impl=jr.key_impl(key))


def fraction(word: UInt32[Array, "..."], width: int, dtype: DTypeLike) -> Array:
    """The middle of the part of the unit interval that so many bits stand for."""
    # A CPU converts only signed integers in one instruction.
    return (word.astype(jnp.int32).astype(dtype) + 0.5) / 2**width


def _mixed(word: Array) -> Array:
    """Wellons's `lowbias32`: each bit of the input flips each bit of the output half of the time."""
    word = (word ^ word >> 16) * jnp.uint32(0x7FEB352D)
    word = (word ^ word >> 15) * jnp.uint32(0x846CA68B)
    return word ^ word >> 16
