"""Gradient polish with any Optax optimizer, inside the bounds and under the constraints."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from .._errors import InputError
from ._problem import Population, Problem, measure, require_count, score

_ROUNDS = 12
_FIRST_PENALTY, _PENALTY_GROWTH = 30.0, 3.0
_FIRST_MARGIN, _LAST_MARGIN = 1e-2, 1e-9
_PATIENCE = 3
_PROBES = 10
_DECREASE, _CURVATURE = 1e-4, 0.9
# L-BFGS knows no scale at first. A short first step keeps a start in its own valley.
_FIRST_LENGTH = 1e-3
_MOST_DOUBLINGS = 20


class Polished(eqx.Module):
    """The best point met from each start, and the evaluations (each with its gradient) that it took."""

    x: Float[Array, "*starts dimension"]
    cost: Float[Array, " *starts"]
    violation: Float[Array, " *starts"]
    evaluations: Int[Array, " *starts"]


class _Point(NamedTuple):
    """Where the descent looks next. The unit box's coordinates are `sin(angle)**2`, always in bounds."""

    x: Array
    angle: Array
    constraints: Array
    best: Population
    evaluations: Array


class _Penalty(NamedTuple):
    """The augmented Lagrangian's terms, for constraints that are tightened by `margin`."""

    multipliers: Array
    weight: Array
    margin: Array

    def force(self, constraints: Array) -> Array:
        return jnp.maximum(self.multipliers + self.weight * (constraints + self.margin), 0)

    def __call__(self, constraints: Array) -> Array:
        return jnp.sum(self.force(constraints) ** 2 - self.multipliers**2) / (2 * self.weight)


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
    steps: int = 500,
) -> Polished:
    """Descend from one start, or from a batch of them. No result ranks below its start.

    Constraints enter through an augmented Lagrangian, in rounds of at most `steps` steps. Each round aims
    inside the feasible set, by a margin that shrinks from round to round, so feasible points are met on
    the way. A start outside the bounds is first moved onto them.

    Args:
        problem: with one objective, which must have a gradient.
        x: the starts, in the problem's own units.
        optimizer: L-BFGS by default. It sees each variable as an angle, which goes from 0 to pi / 2
            between the variable's bounds: choose learning rates for that scale.
        steps: the most in each round.

    Returns:
        The best point met from each start, with the starts' batch shape.

    Example:
        >>> problem = Problem(jnp.sum, [-2, -2], [2, 2], constraints=lambda x: x @ x - 2)
        >>> polish(problem, jnp.array([0.5, 0.0])).x.round(2).tolist()
        [-1.0, -1.0]
    """
    require_count("steps", steps, least=1)
    if problem.objectives > 1:
        raise InputError(f"polish descends one objective, and the problem has {problem.objectives}")
    x = jnp.asarray(x, problem.lower.dtype)
    if x.shape[-1:] != (problem.dimension,):
        raise InputError(f"a start must have {problem.dimension} entries on its last axis, not {x.shape}")
    return _polish_all(problem, x, optimizer, steps)


@eqx.filter_jit
def _polish_all(
    problem: Problem, x: Array, optimizer: optax.GradientTransformation | None, steps: int
) -> Polished:
    optimizer = optax.with_extra_args_support(optimizer or lbfgs(problem.dimension))

    def polish_one(start: Array) -> tuple[Array, ...]:
        point = _polish(problem, start, optimizer, steps)
        return point.best.position, point.best.cost, point.best.violation, point.evaluations

    return Polished(*jnp.vectorize(polish_one, signature="(d)->(d),(),(),()")(x))


def _polish(problem: Problem, x: Array, optimizer: optax.GradientTransformation, steps: int) -> _Point:
    if any(problem.integer):
        problem = _pinned(problem, x)
    x = jnp.clip(x, problem.lower, problem.upper)
    width = problem.upper - problem.lower
    # On a bound the angle's gradient vanishes, so start a hair inside.
    hair = jnp.sqrt(jnp.finfo(x.dtype).eps)
    unit = jnp.clip((x - problem.lower) / jnp.where(width > 0, width, 1), hair, 1 - hair)
    slack = jnp.zeros_like(eqx.filter_eval_shape(measure, problem, x)[1])
    worst = jnp.full((), jnp.inf, x.dtype)
    point = _Point(x, jnp.arcsin(jnp.sqrt(unit)), slack, Population(x, worst, worst), jnp.int32(0))

    def one_round(carry: tuple[_Point, Array], terms: Array) -> tuple[tuple[_Point, Array], None]:
        penalty = _Penalty(carry[1], *terms)
        point = _descend(problem, penalty, carry[0], optimizer, steps)
        return (point, penalty.force(point.constraints)), None

    weights = _FIRST_PENALTY * _PENALTY_GROWTH ** np.arange(_ROUNDS)
    rounds = np.c_[weights, np.geomspace(_FIRST_MARGIN, _LAST_MARGIN, _ROUNDS)].astype(x.dtype)
    terms = jnp.asarray(rounds).at[:, 0].multiply(_spread(problem)) if slack.size else rounds[:1]
    (point, _), _ = lax.scan(one_round, (point, slack), terms)
    return point._replace(evaluations=point.evaluations + _PROBES) if slack.size else point


def _pinned(problem: Problem, x: Array) -> Problem:
    """With each integer variable's bounds closed on its value."""
    whole, value = np.array(problem.integer), jnp.clip(jnp.round(x), problem.lower, problem.upper)
    bounds = tuple(jnp.where(whole, value, bound) for bound in (problem.lower, problem.upper))
    return eqx.tree_at(lambda problem: (problem.lower, problem.upper), problem, bounds)


def _spread(problem: Problem) -> Array:
    """How much the cost varies over the box, so that penalties suit its unit, whatever the start."""
    probes = np.random.default_rng(0).random((problem.dimension, _PROBES)).astype(problem.lower.dtype)
    costs, _ = measure(problem, problem.decode(jnp.asarray(probes)))
    spread = jnp.nanmedian(jnp.abs(jnp.diff(costs)))
    return jnp.where(jnp.isfinite(spread) & (spread > 0), spread, 1)


def _descend(
    problem: Problem, penalty: _Penalty, point: _Point, optimizer: optax.GradientTransformation, steps: int
) -> _Point:
    """Minimise cost plus penalty until it stalls, keeping the best point by the problem's own ranking."""

    def locate(angle: Array) -> Array:
        return problem.decode(jnp.sin(angle) ** 2)

    def merit(x: Array) -> tuple[Array, tuple[Array, Array]]:
        cost, constraints = measure(problem, x)
        return cost + penalty(constraints), (cost, constraints)

    # Under `vmap` a loop's body is traced several times, but a jitted function in it only once.
    slope = jax.jit(jax.value_and_grad(merit, has_aux=True))

    def step(descent: _Descent) -> _Descent:
        x, angle, _, best, evaluations = descent.point
        (value, (cost, constraints)), grad = slope(x)
        grad *= (problem.upper - problem.lower) * jnp.sin(2 * angle)
        for_search = {"value": value, "grad": grad, "value_fn": lambda a: merit(locate(a))[0]}
        stepped = optimizer.update(grad, descent.optimizer_state, angle, **for_search)
        # The start itself is only scored, since its angle may lie a hair away from it.
        at_start = evaluations == 0
        idle = jnp.zeros_like(angle), descent.optimizer_state
        update, state = jax.tree.map(partial(jnp.where, at_start), idle, stepped)
        evaluations += 1 + jnp.int32(optax.tree.get(state, "num_linesearch_steps", default=0))
        usable = jnp.isfinite(update).all() & (jnp.isfinite(value) | update.any() | at_start)
        angle = jnp.where(usable, angle + update, angle)
        still = jnp.abs(value - descent.merit) <= 4 * jnp.finfo(value.dtype).eps * jnp.abs(value)
        stalls = jnp.where(usable, jnp.where(still & jnp.isfinite(value), descent.stalls + 1, 0), _PATIENCE)
        improved = best.better(score(x, cost, constraints))
        point = _Point(locate(angle), angle, constraints, improved, evaluations)
        return _Descent(point, state, value, stalls, descent.steps + 1)

    def going(descent: _Descent) -> Array:
        return (descent.stalls < _PATIENCE) & (descent.steps <= steps)

    unknown = jnp.full_like(point.best.cost, jnp.inf)
    start = _Descent(point, optimizer.init(point.angle), unknown, jnp.array(0), jnp.array(0))
    return lax.while_loop(going, step, start).point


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
    """Optax's L-BFGS under a line search that takes one evaluation for each update.

    `optax.lbfgs` searches in an inner loop. That compiles the objective a second time, and makes a whole
    batch wait for its slowest search. The rule here is Lewis and Overton's bisection for the weak Wolfe
    conditions, which also copes with kinks, such as a norm's at zero.
    """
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
    next_length = jnp.where(jnp.isinf(long), 2 * short, (short + long) / 2)
    return line._replace(length=next_length, short=short, long=long)
