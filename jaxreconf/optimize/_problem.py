"""What is to be minimised, and where."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._errors import InputError
from ._population import Population

Function = Callable[[Array], Array]


class Problem(eqx.Module):
    """Minimise `objective(x)` for `lower <= x <= upper`, with every entry of `constraints(x)` at most 0.

    Args:
        objective: one candidate, a vector, to its scalar cost. Make it an Equinox module, or a
            `jax.tree_util.Partial`, and its arrays can change, or be mapped over, without recompiling.
        lower, upper: finite bounds, which broadcast to one vector. Their dtype is the search's.
        constraints: one candidate to an array of any shape, best scaled to order one.
        vectorized: the functions take a whole `(dimension, population)` array instead, and give the
            population on their last axis. That is several times faster than `vmap` on a CPU.

    Example:
        >>> problem = Problem(lambda x: jnp.sum(x**2), lower=[-1, -1], upper=[3, 3])
        >>> problem.evaluate(jnp.array([0.5, 0.75])).cost.item()  # at x = (1, 2)
        5.0
    """

    objective: Function
    lower: Float[Array, " dimension"]
    upper: Float[Array, " dimension"]
    constraints: Function | None
    vectorized: bool = eqx.field(static=True)

    def __init__(
        self,
        objective: Function,
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        constraints: Function | None = None,
        *,
        vectorized: bool = False,
    ) -> None:
        self.objective = as_pytree("the objective", objective)
        self.lower, self.upper = _as_bounds(jnp.asarray(lower), jnp.asarray(upper))
        self.constraints = None if constraints is None else as_pytree("the constraints", constraints)
        self.vectorized = vectorized

    @property
    def dimension(self) -> int:
        return self.lower.shape[-1]

    def decode(
        self, position: Float[Array, "dimension *population"]
    ) -> Float[Array, "dimension *population"]:
        """From the unit box, which algorithms search, to the problem's own units."""
        lower, upper = (jnp.expand_dims(bound, range(1, position.ndim)) for bound in (self.lower, self.upper))
        return jnp.clip(lower * (1 - position) + upper * position, lower, upper)

    def evaluate(self, position: Float[Array, "dimension *population"]) -> Population:
        """Score positions in the unit box. Those outside it are first moved to its surface."""
        position = jnp.clip(position, 0, 1)
        return score(position, *measure(self, self.decode(position)))


def measure(
    problem: Problem, x: Float[Array, "dimension *population"]
) -> tuple[Float[Array, " *population"], Float[Array, "constraints *population"]]:
    """The raw cost and constraint values, at candidates in the problem's own units."""

    def apply(function: Function) -> Array:
        if not problem.vectorized:
            values = function(x) if x.ndim == 1 else jax.vmap(lambda x: jnp.asarray(function(x)), 1, -1)(x)
        else:
            values = jnp.asarray(function(x[:, None]))[..., 0] if x.ndim == 1 else function(x)
        return jnp.asarray(values, x.dtype)

    cost, batch = apply(problem.objective), x.shape[1:]
    if cost.shape != batch:
        shape = cost.shape[: cost.ndim - len(batch)]
        raise InputError(f"the objective must give one number for each candidate, not shape {shape}")
    if problem.constraints is None:
        return cost, jnp.zeros((0, *batch), x.dtype)
    return cost, apply(problem.constraints).reshape(-1, *batch)


def score(position: Array, cost: Array, constraints: Array) -> Population:
    violation = jnp.maximum(constraints, 0).sum(axis=0)
    finite = jnp.isfinite(cost) & jnp.isfinite(violation)
    return Population(position, jnp.where(finite, cost, jnp.inf), jnp.where(finite, violation, jnp.inf))


def as_pytree(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a plain function pass through `jax.jit` and `jax.vmap` as part of an argument."""
    if not callable(function):
        raise InputError(f"{name} must be a function, not {type(function).__name__}")
    return jax.tree_util.Partial(function) if jax.tree_util.all_leaves([function]) else function


def _as_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    shapes = {lower.shape, upper.shape} - {()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or shape == (0,):
        raise InputError(
            f"the bounds must be vectors of one length (one may be a scalar), "
            f"not shapes {lower.shape} and {upper.shape}"
        )
    if not any(isinstance(bound, jax.core.Tracer) for bound in (lower, upper)):
        low, high = np.asarray(lower), np.asarray(upper)
        if not np.all(np.isfinite(low) & np.isfinite(high) & (low <= high)):
            raise InputError(f"the bounds must be finite, with lower <= upper, not {low} and {high}")
    dtype = jnp.result_type(lower, upper, float)
    return jnp.full(shape, lower, dtype), jnp.full(shape, upper, dtype)
