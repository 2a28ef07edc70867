"""Gradient polish with any Optax optimizer, inside the bounds and under the constraints."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from .._errors import InputError
from ._algorithm import require_count
from ._population import Population
from ._problem import Problem, measure, score

# L-BFGS knows no scale at first. A short first step keeps a start in its own valley.
_LBFGS = optax.lbfgs(learning_rate=lambda count: jnp.where(count == 0, 1e-3, 1.0))

_ROUNDS = 12
_FIRST_PENALTY, _PENALTY_GROWTH = 30.0, 3.0
_FIRST_MARGIN, _LAST_MARGIN = 1e-2, 1e-9
_PATIENCE = 3


class Polished(eqx.Module):
    """The best point met from each start, and the evaluations (each with its gradient) that it took."""

    x: Float[Array, "*starts dimension"]
    cost: Float[Array, " *starts"]
    violation: Float[Array, " *starts"]
    evaluations: Int[Array, " *starts"]


class _Point(NamedTuple):
    """Where the descent is. The unit box's coordinates are `sin(angle)**2`, so any angle is in bounds."""

    angle: Array
    constraints: Array
    best: Population
    evaluations: Array


class _Descent(NamedTuple):
    point: _Point
    optimizer_state: optax.OptState
    merit: Array
    stalls: Array
    steps: Array


def polish(
    problem: Problem,
    x: Float[ArrayLike, "*starts dimension"],
    optimizer: optax.GradientTransformation | None = None,
    *,
    steps: int = 300,
) -> Polished:
    """Descend from one start, or from a batch of them. No result ranks below its start.

    Constraints enter through an augmented Lagrangian, in rounds of at most `steps` steps. Each round aims
    inside the feasible set, by a margin that shrinks from round to round, so feasible points are met on
    the way. A start outside the bounds is first moved onto them.

    Args:
        optimizer: L-BFGS by default. It sees each variable as an angle, which goes from 0 to pi / 2
            between the variable's bounds: choose learning rates for that scale.

    Example:
        >>> problem = Problem(jnp.sum, [-2, -2], [2, 2], constraints=lambda x: x @ x - 2)
        >>> polish(problem, jnp.array([0.5, 0.0])).x.round(2).tolist()
        [-1.0, -1.0]
    """
    require_count("steps", steps, least=1)
    x = jnp.asarray(x, problem.lower.dtype)
    if x.shape[-1:] != (problem.dimension,):
        raise InputError(f"a start must have {problem.dimension} entries on its last axis, not {x.shape}")
    return _polish_all(problem, x, _LBFGS if optimizer is None else optimizer, steps)


@eqx.filter_jit
def _polish_all(problem: Problem, x: Array, optimizer: optax.GradientTransformation, steps: int) -> Polished:
    def polish_one(start: Array) -> Polished:
        point = _polish(problem, start, optax.with_extra_args_support(optimizer), steps)
        return Polished(point.best.position, point.best.cost, point.best.violation, point.evaluations)

    polished = jax.vmap(polish_one)(x.reshape(-1, problem.dimension))
    return jax.tree.map(lambda leaf: leaf.reshape(x.shape[:-1] + leaf.shape[1:]), polished)


def _polish(problem: Problem, x: Array, optimizer: optax.GradientTransformation, steps: int) -> _Point:
    x = jnp.clip(x, problem.lower, problem.upper)
    cost, constraints = measure(problem, x)
    width = problem.upper - problem.lower
    # On a bound the angle's gradient vanishes, so start a hair inside.
    hair = jnp.sqrt(jnp.finfo(x.dtype).eps)
    unit = jnp.clip((x - problem.lower) / jnp.where(width > 0, width, 1), hair, 1 - hair)
    point = _Point(jnp.arcsin(jnp.sqrt(unit)), constraints, score(x, cost, constraints), jnp.int32(1))
    if constraints.size == 0:
        return _descend(problem, lambda _: jnp.zeros_like(cost), point, optimizer, steps)

    def one_round(
        carry: tuple[_Point, Array, Array], margin: Array
    ) -> tuple[tuple[_Point, Array, Array], None]:
        point, multipliers, weight = carry

        def force(constraints: Array) -> Array:
            return jnp.maximum(multipliers + weight * (constraints + margin), 0)

        def penalty(constraints: Array) -> Array:
            return jnp.sum(force(constraints) ** 2 - multipliers**2) / (2 * weight)

        point = _descend(problem, penalty, point, optimizer, steps)
        return (point, force(point.constraints), weight * _PENALTY_GROWTH), None

    weight = _FIRST_PENALTY * jnp.where(jnp.isfinite(cost) & (cost != 0), jnp.abs(cost), 1)
    margins = jnp.geomspace(_FIRST_MARGIN, _LAST_MARGIN, _ROUNDS, dtype=x.dtype)
    (point, _, _), _ = lax.scan(one_round, (point, jnp.zeros_like(constraints), weight), margins)
    return point


def _descend(
    problem: Problem,
    penalty: Callable[[Array], Array],
    point: _Point,
    optimizer: optax.GradientTransformation,
    steps: int,
) -> _Point:
    """Minimise cost plus penalty until it stalls, keeping the best point by the problem's own ranking."""

    @jax.jit  # Traced once, though the line search calls it too.
    def merit(angle: Array) -> tuple[Array, tuple[Population, Array]]:
        x = problem.decode(jnp.sin(angle) ** 2)
        cost, constraints = measure(problem, x)
        return cost + penalty(constraints), (score(x, cost, constraints), constraints)

    def step(descent: _Descent) -> _Descent:
        angle, _, best, evaluations = descent.point
        (value, (candidate, constraints)), grad = jax.value_and_grad(merit, has_aux=True)(angle)
        update, state = optimizer.update(
            grad, descent.optimizer_state, angle, value=value, grad=grad, value_fn=lambda a: merit(a)[0]
        )
        evaluations += 1 + jnp.int32(optax.tree.get(state, "num_linesearch_steps", default=0))
        finite = jnp.isfinite(update).all()
        point = _Point(
            jnp.where(finite, angle + update, angle), constraints, best.better(candidate), evaluations
        )
        moving = jnp.abs(value - descent.merit) > 4 * jnp.finfo(value.dtype).eps * jnp.abs(value)
        stalls = jnp.where(finite, jnp.where(moving, 0, descent.stalls + 1), _PATIENCE)
        return _Descent(point, state, value, stalls, descent.steps + 1)

    def going(descent: _Descent) -> Array:
        return (descent.stalls < _PATIENCE) & (descent.steps <= steps)

    unknown = jnp.full_like(point.best.cost, jnp.inf)
    start = _Descent(point, optimizer.init(point.angle), unknown, jnp.array(0), jnp.array(0))
    return lax.while_loop(going, step, start).point
