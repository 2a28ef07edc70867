"""Optax's L-BFGS under a line search that takes one evaluation for each update.

`optax.lbfgs` searches in an inner loop. That compiles the objective a second time, and makes a whole batch
wait for its slowest search. The rule here is Lewis and Overton's bisection for the weak Wolfe conditions,
which also copes with kinks, such as a norm's at zero.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

_DECREASE, _CURVATURE = 1e-4, 0.9
# L-BFGS knows no scale at first. A short first step keeps a start in its own valley.
_FIRST_LENGTH = 1e-3
_MOST_DOUBLINGS = 20


class _Line(NamedTuple):
    """The line being searched. A good step is longer than `short`, and shorter than `long`."""

    memory: optax.OptState
    origin: Array
    direction: Array
    value: Array
    slope: Array
    length: Array
    short: Array
    long: Array


def lbfgs(dimension: int) -> optax.GradientTransformationExtraArgs:
    preconditioner = optax.scale_by_lbfgs(memory_size=min(2 * dimension + 4, 30))

    def init(x: Array) -> _Line:
        zero = jnp.zeros((), x.dtype)
        return _Line(preconditioner.init(x), x, jnp.zeros_like(x), zero + jnp.inf, zero, zero, zero, zero)

    def update(grad: Array, line: _Line, x: Array, /, *, value: Array, **_: Any) -> tuple[Array, _Line]:
        lower = (value <= line.value + _DECREASE * line.length * line.slope) & jnp.isfinite(grad).all()
        flatter = (grad @ line.direction >= _CURVATURE * line.slope) | (line.length > 2.0**_MOST_DOUBLINGS)
        turned, kept = _new_line(preconditioner, line, x, value, grad), _bisect(line, lower)
        line = jax.tree.map(lambda a, b: jnp.where(lower & flatter, a, b), turned, kept)
        return line.origin + line.length * line.direction - x, line

    return optax.GradientTransformationExtraArgs(init, update)


def _new_line(
    preconditioner: optax.GradientTransformation, line: _Line, x: Array, value: Array, grad: Array
) -> _Line:
    uphill, memory = preconditioner.update(grad, line.memory, x)
    size = jnp.abs(uphill).max()
    uphill = jnp.where((line.length == 0) & (size > 0), uphill / size, uphill)
    slope = -grad @ uphill
    length = jnp.where(line.length == 0, _FIRST_LENGTH, jnp.ones_like(value))
    zero = jnp.zeros_like(value)
    # Rounding can spoil the memory. The direction must still lead down.
    direction = jnp.where(slope > 0, uphill, -uphill)
    return _Line(memory, x, direction, value, -jnp.abs(slope), length, zero, zero + jnp.inf)


def _bisect(line: _Line, too_short: Array) -> _Line:
    short = jnp.where(too_short, line.length, line.short)
    long = jnp.where(too_short, line.long, line.length)
    return line._replace(
        length=jnp.where(jnp.isinf(long), 2 * short, (short + long) / 2), short=short, long=long
    )
