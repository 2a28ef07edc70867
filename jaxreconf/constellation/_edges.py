"""Solve for where a function is positive on many arcs at once, given that it turns at most once on each."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Function = Callable[[Array], Array]

# In radians of anomaly. A step this short is the last, and leaves an error far shorter.
_TURN_STEP, _EDGE_STEP = 1e-4, 1e-6
_MOST_STEPS = 60


class Halves(NamedTuple):
    """Each arc is cut where the function turns, so each half has at most one edge, and none can be lost.

    An arc with no turn is cut at its higher end.

    Attributes:
        inside: whether the function is positive at the arc's beginning, its turn and its end.
        edge: each half's. Where it has none, its outer end.
    """

    inside: Bool[Array, "3 arcs"]
    edge: Float[Array, "2 arcs"]


def halves_of(function: Function, width: Float[Array, " arcs"]) -> Halves:
    """`function` acts on each entry alone. The edges have derivatives in whatever it closes over."""

    def slope(along: Array) -> Array:
        return jax.jvp(function, (along,), (jnp.ones_like(along),))[1]

    both, ends = jax.vmap(function), jnp.stack([jnp.zeros_like(width), width])
    first, last = jax.vmap(slope)(ends)
    turn = _root(slope, _Bracket(ends[0], first, width, last), (first > 0) != (last > 0), _TURN_STEP)
    turn = jnp.where((first > 0) & (last > 0), width, turn)
    outer, inner = both(ends), function(turn)[None]
    crosses = (outer > 0) != (inner > 0)

    def straightened(value: Array) -> Array:
        """Nearly linear in the distance from the turn, so that a grazing pass takes no more steps."""
        fall = jnp.where(inner > 0, inner - value, value - inner)
        return jnp.sqrt(jnp.maximum(fall, 0)) - jnp.sqrt(jnp.abs(inner))

    bracket = _Bracket(*jnp.broadcast_arrays(ends, straightened(outer), turn[None], straightened(inner)))
    edge = _root(lambda x: straightened(both(x)), bracket, crosses, _EDGE_STEP)
    edge = lax.custom_root(
        lambda x: jnp.where(crosses, both(x), x - ends),
        edge,
        solve=lambda _, known: known,
        tangent_solve=lambda linear, y: y / linear(jnp.ones_like(y)),
    )
    return Halves(jnp.stack([outer[0], inner[0], outer[1]]) > 0, edge)


class _Bracket(NamedTuple):
    """A root lies between the two points. `near` is the newer."""

    far: Array
    far_value: Array
    near: Array
    near_value: Array

    @property
    def secant(self) -> Array:
        rise = self.near_value - self.far_value
        return self.near - self.near_value * (self.near - self.far) / jnp.where(rise == 0, 1, rise)

    def narrowed(self, trial: Array, value: Array) -> "_Bracket":
        """Anderson and Björck's false position: an end that stays put counts for less and less."""
        crossed = (value > 0) != (self.near_value > 0)
        damping = 1 - value / jnp.where(self.near_value == 0, 1, self.near_value)
        kept = self.far_value * jnp.where(damping > 0, damping, 0.5)
        return _Bracket(
            jnp.where(crossed, self.near, self.far), jnp.where(crossed, self.near_value, kept), trial, value
        )


_Search = tuple[_Bracket, Array, Array, Array]


def _root(function: Function, bracket: _Bracket, wanted: Array, least: float) -> Array:
    """Without derivatives. Where no root is wanted, it gives the bracket's far end."""
    bracket, least = lax.stop_gradient(bracket), max(least, 100 * float(jnp.finfo(bracket.far.dtype).eps))

    # The newest value is used only in the next round. Otherwise XLA computes it anew for each use.
    def try_secant(bracket: _Bracket, steps: Array) -> _Search:
        trial = jnp.where(wanted, bracket.secant, bracket.far)
        return bracket, trial, lax.stop_gradient(function(trial)), steps + 1

    def goes_on(search: _Search) -> Array:
        bracket, trial, value, steps = search
        return (steps < _MOST_STEPS) & jnp.any(
            wanted & (jnp.abs(bracket.narrowed(trial, value).secant - trial) > least)
        )

    def advance(search: _Search) -> _Search:
        bracket, trial, value, steps = search
        return try_secant(bracket.narrowed(trial, value), steps)

    last, trial, value, _ = lax.while_loop(goes_on, advance, try_secant(bracket, jnp.int32(0)))
    return jnp.where(wanted, last.narrowed(trial, value).secant, bracket.far)
