"""Prove from samples that most pairs keep their distance, which is far cheaper than finding it."""

import math
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from ..._cpu import once, sincos
from ...orbits import Motion, Path, Vector, dot, kick
from ._fleet import Fleet

_STEPS_PER_CELL = 2
# Each pass reads all the paths from memory, so it takes several samples. More are slow to compile.
_STEPS_PER_PASS = 4
# Float32's, and what a transfer misses by beside a singular gap, as shares of a path's size and fuel.
_ROUNDING, _MISS = 1e-6, 1e-4


class _Arcs(NamedTuple):
    """A path's three orbits, and the angles of its burns. The first and last orbits are every candidate's."""

    orbits: tuple[Motion, Motion, Motion]
    leaves: Array
    joins: Array

    def position(self, angle: Array, sin: Array, cos: Array) -> Vector:
        def flown(before: Array, between: Array, after: Array) -> Array:
            return jnp.where(angle < self.leaves, before, jnp.where(angle < self.joins, between, after))

        return jax.tree.map(flown, *(orbit.at(angle, lambda _: (sin, cos))[0] for orbit in self.orbits))

    def bend(self) -> Array:
        """No acceleration on the path is greater."""
        squares = (4 * (o.x_cos**2 + o.x_sin**2) + o.z_cos**2 + o.z_sin**2 for o in self.orbits)
        return jnp.sqrt(reduce(jnp.maximum, squares))


def may_meet(fleet: Fleet, bodies: Path) -> Bool[Array, "pairs population"]:
    """False only where a pair surely keeps its limit. It works in float32, which takes half the time."""
    fleet, bodies = jax.tree.map(_in_float32, (fleet, bodies))
    passes = math.ceil(fleet.cells * _STEPS_PER_CELL / _STEPS_PER_PASS)
    arcs, fuel, step = _arcs_of(fleet, bodies), bodies.fuel(), fleet.span / (passes * _STEPS_PER_PASS)
    # How far a path can be from its chords: by its bend, by the corners at its burns, and by rounding.
    strays = arcs.bend() * step**2 / 8 + fuel * (step / 4 + _MISS * (1 + fleet.span))
    strays += _ROUNDING * (1 + fleet.span) ** 2 * (sum(map(jnp.abs, bodies.start)) + fuel)
    one, other = (jax.tree.map(partial(_rows, side), arcs) for side in fleet.pairs)

    def nearer(least: Array, samples: tuple[Array, Array, Array]) -> tuple[Array, None]:
        offsets = [
            jax.tree.map(jnp.subtract, one.position(*sample), other.position(*sample))
            for sample in zip(*samples, strict=True)
        ]
        return reduce(_lesser, map(_least_square, offsets, offsets[1:]), least), None

    angles = step * (jnp.arange(passes)[:, None] * _STEPS_PER_PASS + jnp.arange(_STEPS_PER_PASS + 1)[None])
    reach = fleet.limits[*fleet.pairs][:, None] + sum(_rows(side, once(strays)) for side in fleet.pairs)
    least, _ = lax.scan(nearer, jnp.full_like(reach, jnp.inf), (angles, *sincos(angles)))
    return ~(least > reach**2)


def _arcs_of(fleet: Fleet, bodies: Path) -> _Arcs:
    first, second = bodies.burns
    early = jax.tree.map(partial(jnp.where, first.angle <= second.angle), first, second)
    between = jax.tree.map(lambda a, b: once(a + b), bodies.start, kick(early.dv, early.angle))
    end = fleet.start + jnp.pad(fleet.change, ((0, 0), (0, 1)))
    orbits = Motion(*fleet.start[..., None]), between, Motion(*end[..., None])
    return _Arcs(orbits, early.angle, jnp.maximum(first.angle, second.angle))


def _least_square(before: Vector, after: Vector) -> Array:
    """Under the squared distance from the origin to the chord between two points."""
    chord = jax.tree.map(jnp.subtract, after, before)
    return _lesser(dot(before, before), dot(after, after)) - dot(chord, chord) / 4


def _lesser(a: Array, b: Array) -> Array:
    """One instruction, where `minimum` takes several to pass NaN on. A NaN path has a NaN reach anyway."""
    return jnp.where(a < b, a, b)


def _rows(rows: Array, array: Array) -> Array:
    return array[rows]


def _in_float32(leaf: Array) -> Array:
    return jnp.asarray(leaf, jnp.float32) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
