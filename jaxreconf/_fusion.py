"""Ways to steer how XLA fuses loops on a CPU. None changes a value."""

import operator
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array

_MOST_UNROLLED = 8


def once(value: Array) -> Array:
    """XLA repeats sums and products in each loop that uses them, even past a barrier, but not a quotient."""
    return value / jnp.where(jnp.isnan(value), 2, 1)


def summed(rows: Array) -> Array:
    """Over the first axis. A short sum that is written out joins the loop that makes its terms."""
    return reduce(operator.add, rows) if 0 < len(rows) <= _MOST_UNROLLED else rows.sum(axis=0)
