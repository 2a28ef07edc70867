"""Dormand and Prince's adaptive 5(4) pair, on a state that is a tuple of scalars.

Under `vmap`, each scalar becomes one contiguous row, which a CPU vectorises. Diffrax keeps a flight's
stages side by side, at half the speed. Tsitouras's pair has large negative weights, which go badly with the
kinks in a thrust's size.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ScalarLike

from .._cpu import once

State = tuple[Array, ...]
Rates = Callable[[Array, State], State]
_Stages = tuple[State, tuple[State, ...]]

# The Butcher tableau.
_COEFFICIENTS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
# Each stage's node, and its weights on the last six slopes.
_ROWS = np.array(
    [[node, *[0] * (6 - len(row)), *row] for node, row in zip(_NODES, _COEFFICIENTS, strict=True)]
)
# The embedded error, at Shampine's scale: two thirds of the original's.
_ERROR = tuple(2 / 3 * w for w in (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40))
_FIRST_STEP, _SAFETY, _MIN_FACTOR, _MAX_FACTOR = 1e-3, 0.9, 0.2, 10


class StepControl(NamedTuple):
    """The error allowed in a step, its greatest length, and the steps after which a flight has failed."""

    relative: ScalarLike
    absolute: ScalarLike
    max_step: ScalarLike
    max_steps: ScalarLike


class _SolverState(NamedTuple):
    time: Array
    state: State
    slope: State
    step: Array
    steps: Array


def integrate(
    rates: Rates, first: State, start: Array, end: Array, control: StepControl, unrolled: bool
) -> tuple[State, Array]:
    """The last state, and whether it is the one at `end`. It has derivatives in forward mode.

    `unrolled` runs twice as fast, but takes twice as long to compile, and three times with derivatives.
    """
    if unrolled:
        return _integrate(rates, first, start, end, control, unroll=True)

    def as_vector(time: Array, state: State) -> State:
        return (jnp.stack(rates(time, tuple(state[0]))),)

    (last,), arrived = _integrate(as_vector, (jnp.stack(first),), start, end, control, unroll=False)
    return tuple(last), arrived


def _integrate(
    rates: Rates, first: State, start: Array, end: Array, control: StepControl, unroll: bool
) -> tuple[State, Array]:
    control = lax.stop_gradient(control)

    def unfinished(solver: _SolverState) -> Array:
        can_step = solver.step > jnp.finfo(start.dtype).eps
        return (solver.time < end) & can_step & (solver.steps < control.max_steps)

    def advance(solver: _SolverState) -> _SolverState:
        step = jnp.minimum(solver.step, end - solver.time)

        def stage(carry: _Stages, row: Any) -> _Stages:
            mean_slope = _weighted_sum(row[1:], carry[1][1:])
            trial = jax.tree.map(lambda y, k: once(y + step * k), solver.state, mean_slope)
            return trial, (*carry[1][1:], rates(solver.time + row[0] * step, trial))

        none = jax.tree.map(jnp.zeros_like, solver.slope)
        stages = solver.state, (*[none] * len(_NODES), solver.slope)
        if unroll:
            trial, slopes = reduce(stage, _ROWS.tolist(), stages)
        else:
            rows = jnp.asarray(_ROWS, step.dtype)
            trial, slopes = lax.fori_loop(0, len(rows), lambda k, carry: stage(carry, rows[k]), stages)
        error = step * _error_norm(_weighted_sum(_ERROR, slopes), solver.state, trial, control)
        error = lax.stop_gradient(error)
        later = jnp.where(step < solver.step, end, solver.time + step), trial, slopes[-1]
        time, state, slope = jax.tree.map(lambda new, old: jnp.where(error < 1, new, old), later, solver[:3])
        next_step = jnp.minimum(step * _step_factor(error), control.max_step)
        return _SolverState(time, state, slope, next_step, solver.steps + 1)

    step = jnp.minimum(_FIRST_STEP, control.max_step).astype(start.dtype)
    initial = _SolverState(start, first, rates(start, first), step, jnp.int32(0))
    last = lax.while_loop(unfinished, advance, initial)
    return last.state, last.time >= end


def _weighted_sum(weights: Sequence[float], slopes: Sequence[State]) -> State:
    # XLA may not drop a product with zero, since the other factor could be NaN.
    terms = [(w, slope) for w, slope in zip(weights, slopes, strict=True) if isinstance(w, Array) or w]
    return tuple(reduce(jnp.add, (w * slope[k] for w, slope in terms)) for k in range(len(slopes[0])))


def _error_norm(errors: State, before: State, after: State, control: StepControl) -> Array:
    """The root mean square, in tolerances."""
    scales = jax.tree.map(lambda a, b: jnp.maximum(abs(a), abs(b)) * control.relative, before, after)
    squares = [(error / (scale + control.absolute)) ** 2 for error, scale in zip(errors, scales, strict=True)]
    return jnp.sqrt(jnp.mean(sum(squares)) / len(squares))


def _step_factor(error: Array) -> Array:
    """A step that is kept never shrinks, and one that gave NaN shrinks most."""
    # Four roots and a cube make the power -3/16, which is near the usual -1/5, and vectorises.
    factor = _SAFETY * jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(error)))) ** -3
    least = jnp.where(error < 1, 1, _MIN_FACTOR)
    return jnp.where(factor > least, jnp.minimum(factor, _MAX_FACTOR), least)
