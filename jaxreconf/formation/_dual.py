"""Least fuel with burns at given times, by its dual: six unknowns, whatever the number of burns.

Maximise `dual @ change` while the primer vector, `dual @ kick`, is no longer than 1 at any of the times. The
multipliers of those limits are the burns' sizes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_MOST_STEPS = 60


class _Iterate(NamedTuple):
    dual: Float[Array, "6"]
    sizes: Float[Array, " times"]
    slacks: Float[Array, " times"]
    stride: Float[Array, ""]
    error: Float[Array, ""]
    steps: Array


@jax.jit
@jax.vmap
def solve_dual(
    kicks: Float[Array, "times 6 3"], change: Float[Array, "6"], tolerance: Float[Array, ""]
) -> tuple[Float[Array, "6"], Float[Array, " times"]]:
    """The dual and the sizes, for a batch of changes of unit length, by a primal-dual interior method."""
    squares = kicks @ kicks.mT

    def step(now: _Iterate) -> _Iterate:
        dual, sizes, slacks, stride, _, steps = now
        slopes, gap = squares @ dual, sizes @ slacks
        excess, missing = (slopes @ dual - 1) / 2 + slacks, change - sizes @ slopes
        # After a short stride, head back to the centre.
        target = jnp.maximum((1 - stride) ** 2, 0.05) * gap / len(sizes)
        pull = (target + sizes * excess) / slacks
        hessian = jnp.tensordot(sizes, squares, 1) + slopes.T @ (slopes * (sizes / slacks)[:, None])
        move = jnp.linalg.solve(hessian + 1e-16 * jnp.trace(hessian) * jnp.eye(6), change - pull @ slopes)
        easing = -excess - slopes @ move
        growth = (target - sizes * easing) / slacks - sizes
        stride = 1 / jnp.maximum(1, jnp.max(-jnp.stack([growth / sizes, easing / slacks])) / 0.95)
        error = gap / sizes.sum() + jnp.abs(missing).max() + jnp.abs(excess).max()
        moved = dual + stride * move, sizes + stride * growth, slacks + stride * easing
        return _Iterate(*moved, stride, error, steps + 1)

    ones, half = jnp.ones_like(kicks[:, 0, 0]), jnp.asarray(0.5, kicks.dtype)
    first = _Iterate(jnp.zeros_like(change), ones / len(ones), ones / 2, half, half, jnp.int32(0))
    last = lax.while_loop(lambda now: (now.error > tolerance) & (now.steps < _MOST_STEPS), step, first)
    return last.dual, last.sizes
