"""What makes XLA's CPU code quick: sines that vectorise, and control of how loops fuse."""

import math
import operator
from functools import reduce

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_MOST_UNROLLED = 8
# Pi in three parts. The first two are short, so that their whole multiples are exact (Cody and Waite).
_PI_PARTS = (3.140625, 9.67502593994140625e-4, 1.5099579909783765e-7)


def once(value: Array) -> Array:
    """XLA repeats sums and products in each loop that uses them, even past a barrier, but not a quotient."""
    return value / jnp.where(jnp.isnan(value), 2, 1)


def summed(rows: Array) -> Array:
    """Over the first axis. A short sum that is written out joins the loop that makes its terms."""
    return reduce(operator.add, rows) if 0 < len(rows) <= _MOST_UNROLLED else rows.sum(axis=0)


@jax.custom_jvp
def sincos(angle: Array) -> tuple[Array, Array]:
    """Both to within four units of rounding of 1, for angles up to 10,000 rad."""
    return lax.platform_dependent(angle, cpu=_polynomial_sincos, default=lambda x: (jnp.sin(x), jnp.cos(x)))


def _polynomial_sincos(angle: Array) -> tuple[Array, Array]:
    half_turns = jnp.rint(angle / math.pi)
    reduced = angle
    for part in _PI_PARTS:
        reduced = reduced - half_turns * part
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    sin, cos = taylor_sincos(reduced, terms=11 if angle.dtype == jnp.float64 else 7)
    # XLA copies a product into every loop that uses it, but computes a quotient once.
    return sin / sign, cos / sign


def taylor_sincos(angle: Array, terms: int) -> tuple[Array, Array]:
    """For small angles. Up to pi / 8, four terms are within 2e-8, and seven within float64's rounding."""
    square = angle * angle

    def series(first_power: int) -> Array:
        *lower, highest = ((-1) ** k / math.factorial(2 * k + first_power) for k in range(terms))
        total = highest * square
        for coefficient in reversed(lower[1:]):
            total = (total + coefficient) * square
        return total + lower[0]

    return angle * series(1), series(0)


@sincos.defjvp
def _sincos_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (sin, cos), (change,) = sincos(*primals), tangents
    return (sin, cos), (cos * change, -sin * change)
