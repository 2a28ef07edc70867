"""Closed Clohessy-Wiltshire orbits, as the five constants of a `Motion` that has no drift.

Such an orbit is an ellipse, and so is the difference of two. A range from the chief and a distance between
two spacecraft are therefore the same problem: that of a point and an ellipse.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ._vector import norm

NEAREST, FARTHEST = 1.0, -1.0
_STEPS = 9


def extreme_range(orbit: Float[Array, "5 *batch"], which: ArrayLike) -> Float[Array, " *batch"]:
    """The `NEAREST` or `FARTHEST` distance from the origin over a whole orbit: global, and differentiable."""
    along, x_cos, x_sin, z_cos, z_sin = orbit
    # At an extreme the distance does not vary with the angle, so the angle needs no gradient.
    cos, sin = _extreme_angle(lax.stop_gradient(orbit), which)
    return norm(
        (x_cos * cos + x_sin * sin, along + 2 * (x_sin * cos - x_cos * sin), z_cos * cos + z_sin * sin)
    )


def _extreme_angle(orbit: Array, which: ArrayLike) -> tuple[Array, Array]:
    """Minimise `which` times the squared distance, which is `u Q u + 2 b u` for `u = (cos, sin)`.

    On Q's own axes the minimum lies in the quadrant opposite `b`. There its tangent `t` is the one root of
    `gap t / sqrt(1 + t^2) + |b1| t - |b2|`. That rises and is concave, so Newton's method cannot overshoot.
    """
    eps = float(jnp.finfo(orbit.dtype).eps)
    size = jnp.abs(orbit).sum(axis=0)
    along, x_cos, x_sin, z_cos, z_sin = orbit / jnp.where(size > 0, size, 1)[None]
    half_difference = which * (3 * (x_sin**2 - x_cos**2) + z_cos**2 - z_sin**2) / 2
    product = which * (z_cos * z_sin - 3 * x_cos * x_sin)
    half_gap = jnp.sqrt(half_difference**2 + product**2)
    # The axis of the smaller eigenvalue, from whichever row of Q has no cancellation.
    long = half_gap + jnp.abs(half_difference) + eps**2
    length = jnp.sqrt(long**2 + product**2)
    axis_cos = jnp.where(half_difference < 0, long, -product) / length
    axis_sin = jnp.where(half_difference < 0, -product, long) / length
    b_cos, b_sin = 2 * which * along * x_sin, -2 * which * along * x_cos
    b1, b2 = b_cos * axis_cos + b_sin * axis_sin, b_sin * axis_cos - b_cos * axis_sin
    gap, pull, push = 2 * half_gap, jnp.abs(b1) + eps, jnp.abs(b2)

    def improve(_: int, t: Array) -> Array:
        cos = lax.rsqrt(1 + t * t)
        return t - (gap * t * cos + pull * t - push) / (gap * cos**3 + pull)

    t = lax.fori_loop(0, _STEPS, improve, jnp.maximum(push / (gap + pull), (push - gap) / pull))
    secant = jnp.sqrt(1 + t * t)
    u1, u2 = jnp.where(b1 > 0, -1, 1) / secant, jnp.where(b2 > 0, -t, t) / secant
    return u1 * axis_cos - u2 * axis_sin, u1 * axis_sin + u2 * axis_cos
