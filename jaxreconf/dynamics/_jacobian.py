"""Derivatives in both modes, for a small function that loops until it is done."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array


def by_jacobian(function: Callable[..., Array]) -> Callable[..., Array]:
    """Differentiated by its whole Jacobian, which can be transposed: both modes work, and no step is kept."""

    def jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moved = jax.tree.map(lambda tangent: tangent is not None, tangents, is_leaf=lambda leaf: leaf is None)
        varied, fixed = eqx.partition(primals, moved)
        slopes, end = jax.jacfwd(lambda own: (function(*eqx.combine(own, fixed)),) * 2, has_aux=True)(varied)
        parts = zip(jax.tree.leaves(slopes), jax.tree.leaves(tangents), strict=True)
        change = sum(jnp.tensordot(slope, tangent, jnp.ndim(tangent)) for slope, tangent in parts)
        return end, jnp.asarray(change, end.dtype)

    wrapped = eqx.filter_custom_jvp(function)
    wrapped.def_jvp(jvp)
    return wrapped
