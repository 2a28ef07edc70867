"""What is to be minimised, and the one rule that ranks its evaluated candidates."""

import abc
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._cpu import once
from .._errors import InputError

_MOST_COUNTED = 128
Function = Callable[[Array], Array]


class Population(eqx.Module):
    """Candidates along the last axis, where XLA vectorises best. A lone candidate has no such axis.

    Less violation ranks first, and then less cost, so a feasible candidate beats every infeasible one
    (Deb's rule). A candidate that gave NaN or infinity has infinite cost and violation.
    """

    position: Float[Array, "dimension *population"]
    cost: Float[Array, " *population"]
    violation: Float[Array, " *population"]

    def __getitem__(self, index: int | Int[Array, "..."]) -> Self:
        return jax.tree.map(lambda leaf: leaf[..., index], self)

    def beats(self, other: Self) -> Bool[Array, " *population"]:
        """Candidate by candidate, whether this one ranks strictly above `other`."""
        tied = self.violation == other.violation
        return jnp.where(tied, self.cost < other.cost, self.violation < other.violation)

    def better(self, other: Self) -> Self:
        """Candidate by candidate, `other` where it beats this one."""
        wins = other.beats(self)
        return jax.tree.map(lambda ours, theirs: jnp.where(wins, theirs, ours), self, other)

    def argbest(self, among: Bool[Array, " population"] | bool = True) -> Int[Array, ""]:
        """The index of the best candidate of those that `among` marks."""
        violation = jnp.where(among, self.violation, jnp.inf)
        contends = among & (violation == violation.min())
        cost = jnp.where(contends, self.cost, jnp.inf)
        return jnp.argmax(contends & (cost == cost.min()))

    def best(self) -> Self:
        """The best candidate, without the population's axis."""
        return self[self.argbest()]

    def order(self) -> Int[Array, " population"]:
        """Indices from best to worst."""
        return order_by(self.violation, self.cost)

    def fitness(self) -> Float[Array, " population"]:
        """Weights in [0, 1] that follow the ranking: the best cost over each cost.

        An infeasible candidate counts as the worst feasible cost plus its violation. If the best cost is
        negative, all are first raised until it is as far above zero.
        """
        feasible = self.violation == 0
        worst = jnp.max(self.cost, where=feasible, initial=-jnp.inf)
        merit = jnp.where(feasible, self.cost, jnp.where(feasible.any(), worst, 0) + self.violation)
        best = merit.min()
        return jnp.where(merit == best, 1, jnp.abs(best) / (merit - best + jnp.abs(best)))


def order_by(*keys: Array) -> Int[Array, " population"]:
    """A stable argsort, by the first key and then by the later ones. None may be NaN."""
    places = jnp.arange(len(keys[0]), dtype=jnp.int32)
    if len(places) > _MOST_COUNTED:
        return jnp.lexsort(keys[::-1])
    # XLA's sort calls a function for each comparison. Comparing all pairs at once is quicker for a few.
    precedes = places[None] < places[:, None]
    for key in reversed(keys):
        precedes = (key[None] < key[:, None]) | (key[None] == key[:, None]) & precedes
    return jnp.zeros_like(places).at[precedes.sum(axis=1, dtype=jnp.int32)].set(places, unique_indices=True)


class AbstractScreenedConstraints(eqx.Module):
    """Vectorized constraints that have a quicker way to their violation, which is all that a search needs."""

    @abc.abstractmethod
    def __call__(self, x: Float[Array, "dimension *population"]) -> Array: ...

    @abc.abstractmethod
    def violation(self, x: Float[Array, "dimension population"]) -> Float[Array, " population"]:
        """The sum of the values that are positive."""


class Problem(eqx.Module):
    """Minimise `objective(x)` for `lower <= x <= upper`, with every entry of `constraints(x)` at most 0.

    Args:
        objective: one candidate, a vector, to its scalar cost. Make it an Equinox module, or a
            `jax.tree_util.Partial`, and its arrays can change, or be mapped over, without recompiling.
        lower, upper: finite bounds, which broadcast to one vector. Their dtype is the search's.
        constraints: one candidate to an array of any shape, best scaled to order one.
        vectorized: the functions take a whole `(dimension, population)` array instead, and give the
            population on their last axis. That is several times faster than `vmap` on a CPU.
        objectives: how many costs the objective gives, as a vector, if more than one.
        integer: for each variable, whether it takes whole values only. Polish leaves those as they are.
        groups, rest: the variables fall into this many equal runs, each of which a multi-objective
            algorithm may leave out. They then take their values from `rest`, by default `lower`.

    Example:
        >>> problem = Problem(lambda x: jnp.sum(x**2), lower=[-1, -1], upper=[3, 3])
        >>> problem.evaluate(jnp.array([0.5, 0.75])).cost.item()  # at x = (1, 2)
        5.0
    """

    objective: Function
    lower: Float[Array, " dimension"]
    upper: Float[Array, " dimension"]
    constraints: Function | None
    rest: Float[Array, " dimension"] | None
    vectorized: bool = eqx.field(static=True)
    objectives: int = eqx.field(static=True)
    integer: tuple[bool, ...] = eqx.field(static=True)
    groups: int = eqx.field(static=True)

    def __init__(
        self,
        objective: Function,
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        constraints: Function | None = None,
        *,
        vectorized: bool = False,
        objectives: int = 1,
        integer: Sequence[bool] | None = None,
        groups: int = 0,
        rest: ArrayLike | Sequence[float] | None = None,
    ) -> None:
        self.objective = as_pytree("the objective", objective)
        self.lower, self.upper = _as_bounds(jnp.asarray(lower), jnp.asarray(upper))
        self.constraints = None if constraints is None else as_pytree("the constraints", constraints)
        require_count("objectives", objectives, least=1)
        require_count("groups", groups, least=0)
        self.vectorized, self.objectives, self.groups = vectorized, int(objectives), int(groups)
        self.integer = _as_mask(integer, self.lower, self.upper)
        self.rest = _as_rest(rest, groups, self.lower)

    @property
    def dimension(self) -> int:
        return self.lower.shape[-1]

    def decode(
        self, position: Float[Array, "dimension *population"]
    ) -> Float[Array, "dimension *population"]:
        """From the unit box, which algorithms search, to the problem's own units."""
        lower, upper = (jnp.expand_dims(bound, range(1, position.ndim)) for bound in (self.lower, self.upper))
        x = lower * (1 - position) + upper * position
        if any(self.integer):
            # Each whole value gets an equal share of the box.
            x = jnp.where(np.reshape(self.integer, lower.shape), jnp.floor(x + position), x)
        return jnp.clip(x, lower, upper)

    def evaluate(self, position: Float[Array, "dimension *population"]) -> Population:
        """Score positions in the unit box. Those outside it are first moved to its surface."""
        position = once(jnp.clip(position, 0, 1))
        quick = self
        if isinstance(self.constraints, AbstractScreenedConstraints):
            quick = eqx.tree_at(lambda p: p.constraints, self, self.constraints.violation)
        cost, constraints = measure(quick, self.decode(position))
        return score(position, once(cost), constraints)


def measure(
    problem: Problem, x: Float[Array, "dimension *population"]
) -> tuple[Float[Array, "..."], Float[Array, "constraints *population"]]:
    """The raw cost and constraint values, at candidates in the problem's own units."""

    def apply(function: Function) -> Array:
        if not problem.vectorized:
            values = function(x) if x.ndim == 1 else jax.vmap(lambda x: jnp.asarray(function(x)), 1, -1)(x)
        else:
            values = jnp.asarray(function(x[:, None]))[..., 0] if x.ndim == 1 else function(x)
        return jnp.asarray(values, x.dtype)

    cost, batch = apply(problem.objective), x.shape[1:]
    several = problem.objectives > 1
    if cost.shape != ((problem.objectives, *batch) if several else batch):
        wanted = f"{problem.objectives} numbers" if several else "one number"
        shape = cost.shape[: cost.ndim - len(batch)]
        raise InputError(f"the objective must give {wanted} for each candidate, not shape {shape}")
    if problem.constraints is None:
        return cost, jnp.zeros((0, *batch), x.dtype)
    return cost, apply(problem.constraints).reshape(-1, *batch)


def score(position: Array, cost: Array, constraints: Array) -> Population:
    violation = jnp.maximum(constraints, 0).sum(axis=0)
    finite = jnp.isfinite(cost).all(axis=range(cost.ndim - violation.ndim)) & jnp.isfinite(violation)
    cost = jnp.where(jnp.broadcast_to(finite, cost.shape), cost, jnp.inf)
    return Population(position, cost, jnp.where(finite, violation, jnp.inf))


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


def _as_mask(integer: Sequence[bool] | None, lower: Array, upper: Array) -> tuple[bool, ...]:
    mask = np.zeros(lower.shape, bool) if integer is None else np.asarray(integer)
    if mask.shape != lower.shape or mask.dtype != bool:
        raise InputError(f"integer must hold True or False for each of {len(lower)} variables, not {integer}")
    known = [np.asarray(bound)[mask] for bound in (lower, upper) if not isinstance(bound, jax.core.Tracer)]
    if np.any(np.mod(known, 1)):
        raise InputError(f"an integer variable's bounds must be whole, not {' and '.join(map(str, known))}")
    return tuple(mask.tolist())


def _as_rest(rest: ArrayLike | Sequence[float] | None, groups: int, lower: Array) -> Array | None:
    if not groups:
        if rest is not None:
            raise InputError("rest needs groups, to say which variables rest together")
        return None
    if len(lower) % groups:
        raise InputError(f"{len(lower)} variables do not fall into {groups} equal groups")
    values = lower if rest is None else jnp.asarray(rest, lower.dtype)
    if values.shape not in ((), lower.shape):
        raise InputError(f"rest must be a scalar or have {len(lower)} entries, not shape {values.shape}")
    return jnp.broadcast_to(values, lower.shape)


def require_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
