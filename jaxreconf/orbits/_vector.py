"""Vectors as tuples of components, so that whole batches fuse into one elementwise loop."""

import jax.numpy as jnp
from jaxtyping import Array, ScalarLike

Vector = tuple[Array, Array, Array]


def dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def norm(vector: Vector) -> Array:
    """The length. Its gradient at the zero vector is zero."""
    square = dot(vector, vector)
    is_zero = square == 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, square)))


def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def scaled(vector: Vector, factor: ScalarLike) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor
