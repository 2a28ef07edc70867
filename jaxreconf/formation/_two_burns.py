"""The papers' problem in closed form: two burns each about a circular chief, for a whole population.

Time is the chief's angle, and velocities are divided by its mean motion. Samples prove most pairs apart,
which is far cheaper than finding their distance, and only the others are followed.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int

from .._cpu import once, summed, taylor_sincos
from ..optimize import AbstractScreenedConstraints
from ..orbits import RelativeOrbit, Vector, dot, norm, orbit_through, sincos, two_burns
from ..planning import SEGMENTS, at_burns, closest_approach, worst_in_segments
from ._transfer import Transfers

_CELLS_PER_ORBIT = 8
# Smaller changes are the input's rounding. Zeroing them keeps a move that is degenerate exactly so.
_NEGLIGIBLE_M = 1e-6
_SAMPLES_PER_CELL = 2
# Each pass reads all the paths from memory, so it takes several samples. More are slow to compile.
_SAMPLES_PER_PASS = 4
# Float32's, and what a transfer misses by beside a singular gap, as shares of a path's size and fuel.
_ROUNDING, _MISS = 1e-6, 1e-4
_WORD = 32
# The share of all pairs that are followed in one turn.
_SHARE = 1 / 128


class Path(NamedTuple):
    """An orbit, and two burns in either order. All leaves have the same rank, and broadcast."""

    start: RelativeOrbit
    angles: tuple[Array, Array]
    burns: tuple[Vector, Vector]

    def fuel(self) -> Array:
        return norm(self.burns[0]) + norm(self.burns[1])

    def orbit_after(self, made: list[Array]) -> RelativeOrbit:
        """With the burns that are `made`, which have one more, leading axis than the path."""
        orbit = jax.tree.map(lambda constant: constant[None], self.start)
        for is_made, angle, dv in zip(made, self.angles, self.burns, strict=True):
            added = RelativeOrbit.of_impulse(dv, angle)
            sums = (a + jnp.where(is_made, b[None], 0) for a, b in zip(orbit, added, strict=True))
            orbit = RelativeOrbit(*sums)
        return orbit


def orbits_of(transfers: Transfers) -> tuple[Float[Array, "6 spacecraft"], Float[Array, "6 spacecraft"]]:
    """Each one's first orbit, and the change that it must make."""
    n, duration = transfers.model.mean_motion, transfers.duration
    start = jnp.stack(orbit_through(transfers.initial, 0.0, n))
    end = jnp.stack(orbit_through(transfers.final, duration, n))
    # The drift adds up over the transfer, so it is negligible only if its sum is.
    change, growth = end - start, jnp.ones((6, 1), end.dtype).at[0].add(1.5 * n * duration)
    return once(start), once(change - lax.stop_gradient(change * (jnp.abs(change) * growth < _NEGLIGIBLE_M)))


def paths_of(transfers: Transfers, times: Float[Array, "unknowns *batch"]) -> Path:
    angles = once(transfers.checked(times) * transfers.model.mean_motion)
    first, second = angles[0::2], angles[1::2]
    start, change = (RelativeOrbit(*_lift(rows, 1 + first.ndim)) for rows in orbits_of(transfers))
    return Path(start, (first, second), two_burns(change, first, second))


def total_dv(transfers: Transfers, times: Array) -> Array:
    return summed(paths_of(transfers, times).fuel()) * transfers.model.mean_motion


class Margins(AbstractScreenedConstraints):
    """Of each pair in each segment of the transfer, as shares of the largest limit."""

    transfers: Transfers

    def __call__(self, times: Array) -> Float[Array, "segments pairs *batch"]:
        bodies, (*pairs, limits) = _bodies(self.transfers, times), _pairs(self.transfers)
        a, b = (_picked(bodies, side) for side in pairs)
        distances = least_distances(a, b, _span(self.transfers))
        return _margins(self.transfers, _lift(limits, times.ndim), distances)

    def violation(self, times: Float[Array, "unknowns population"]) -> Float[Array, " population"]:
        return _violation(self.transfers, times)


def _margins(transfers: Transfers, limits: Array, distances: Array) -> Array:
    """A keep-out is a separation from the chief."""
    constraint = dataclasses.replace(transfers.constraints[0], distance=limits[None])
    return constraint.margin(0, (distances, 0, 0)) / transfers.scale


def least_distances(a: Path, b: Path, span: Array) -> Float[Array, "segments *batch"]:
    """Between two paths, in each segment of the span. It is differentiable.

    Every figure is a distance that really occurs, but on the rare arc with two minima it may be the greater.
    """
    found, _, cuts = _nearest(*lax.stop_gradient((a, b, span)))
    width = span / (SEGMENTS * _cells(span))
    angles = at_burns(found * width, found, jnp.stack(a.angles + b.angles), cuts)
    first, second = (own.orbit_after([angle[None] < angles for angle in own.angles]) for own in (a, b))
    return norm(first.minus(second).at(angles)[0])


def _nearest(a: Path, b: Path, span: Array) -> tuple[Array, Array, Array]:
    """The time and the distance of each segment's closest approach; and the burns' times. Times are cells."""
    cells = _cells(span)
    width = span / (SEGMENTS * cells)
    cuts = jnp.stack(jnp.broadcast_arrays(*a.angles, *b.angles)) / width

    def on_arcs(start: Array, end: Array, cell: Array) -> tuple[Array, Array]:
        """An arc is within pi / 8 of its cell's centre, where short series give the sine and cosine."""
        made, centre = [cut[None] <= start for cut in cuts], cell + 0.5
        orbit = a.orbit_after(made[:2]).minus(b.orbit_after(made[2:])).since(centre * width)

        def derivatives(angle: Array) -> tuple[Vector, ...]:
            position, velocity = orbit.at(angle, partial(taylor_sincos, terms=4))
            acceleration = (orbit.radial - position[0], -2 * velocity[0], -position[2])
            return position, velocity, acceleration, (-velocity[0], -2 * acceleration[0], -velocity[2])

        low, high = (start - centre) * width, (end - centre) * width
        angle = closest_approach(derivatives, low, high)
        found = jnp.where(angle <= low, start, jnp.where(angle >= high, end, centre + angle / width))
        return found, -norm(orbit.at(angle, partial(taylor_sincos, terms=7))[0])

    found, negated = worst_in_segments(on_arcs, cuts, cells)
    return found, -negated, cuts


@jax.custom_jvp
@jax.jit
def _violation(transfers: Transfers, times: Array) -> Array:
    bodies = _bodies(transfers, times)
    return _pooled(transfers, bodies, may_meet(transfers, bodies))


@_violation.defjvp
def _violation_jvp(
    primals: tuple[Transfers, Array], tangents: tuple[Transfers, Array]
) -> tuple[Array, Array]:
    """A loop of unknown length cannot be reversed, so derivatives follow every pair."""
    return jax.jvp(lambda own, times: jnp.maximum(Margins(own)(times), 0).sum((0, 1)), primals, tangents)


def _followed(transfers: Transfers, bodies: Path, doubtful: Bool[Array, "pairs population"]) -> Array:
    *pairs, limits = map(jnp.asarray, _pairs(transfers))

    def violation(pair: Array, candidate: Array) -> Array:
        a, b = (_picked(bodies, (side[pair], candidate)) for side in pairs)
        distances = _nearest(a, b, _span(transfers))[1]
        return jnp.maximum(_margins(transfers, limits[pair], distances), 0).sum(axis=0)

    return column_sums(violation, doubtful, jnp.zeros_like(bodies.angles[0][0]))


_pooled = custom_vmap(_followed)


@_pooled.def_vmap
def _pooled_vmap(runs: int, batched: list[Any], transfers: Transfers, *rest: Any) -> tuple[Array, bool]:
    """Runs on one problem share one queue, so that none waits for the run with the longest."""
    if any(jax.tree.leaves(batched[0])):
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched)
        return jax.vmap(_followed, axes)(transfers, *rest), True

    def side_by_side(leaf: Array, is_batched: bool) -> Array:
        return leaf.swapaxes(0, 1).reshape(leaf.shape[1], -1) if is_batched else leaf

    return _pooled(transfers, *jax.tree.map(side_by_side, rest, tuple(batched[1:]))).reshape(runs, -1), True


class _Legs(NamedTuple):
    """A path's three orbits, and the angles of its burns. The first and last orbits are every candidate's."""

    orbits: tuple[RelativeOrbit, ...]
    leaves: Array
    joins: Array

    def position(self, angle: Array, sin: Array, cos: Array) -> Vector:
        def flown(before: Array, between: Array, after: Array) -> Array:
            return jnp.where(angle < self.leaves, before, jnp.where(angle < self.joins, between, after))

        return jax.tree.map(flown, *(orbit.at(angle, lambda _: (sin, cos))[0] for orbit in self.orbits))


def may_meet(transfers: Transfers, bodies: Path) -> Bool[Array, "pairs population"]:
    """False only where a pair surely keeps its limit. It works in float32, which takes half the time."""
    *pairs, limits = _pairs(transfers)
    start, change = (jnp.pad(rows, ((0, 0), (0, 1))) for rows in orbits_of(transfers))
    parts = bodies, start, start + change, limits, _span(transfers)
    bodies, start, end, limits, span = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), parts)
    passes = _cells(span) * (SEGMENTS * _SAMPLES_PER_CELL // _SAMPLES_PER_PASS)
    first, second = bodies.angles
    early = jax.tree.map(partial(jnp.where, first <= second), *zip(bodies.burns, bodies.angles, strict=True))
    between = jax.tree.map(lambda a, b: once(a + b), bodies.start, RelativeOrbit.of_impulse(*early))
    orbits = RelativeOrbit(*start[..., None]), between, RelativeOrbit(*end[..., None])
    legs = _Legs(orbits, early[1], jnp.maximum(first, second))
    fuel, step = bodies.fuel(), span / (passes * _SAMPLES_PER_PASS)

    # How far a path can be from its chords: by its acceleration, the corners at its burns, and rounding.
    squares = (4 * (o.x_cos**2 + o.x_sin**2) + o.z_cos**2 + o.z_sin**2 for o in orbits)
    strays = jnp.sqrt(reduce(jnp.maximum, squares)) * step**2 / 8 + fuel * (step / 4 + _MISS * (1 + span))
    strays = once(strays + _ROUNDING * (1 + span) ** 2 * (sum(map(jnp.abs, bodies.start)) + fuel))
    one, other = (_picked(legs, side) for side in pairs)

    def nearer(done: Array, least: Array) -> Array:
        samples = done * _SAMPLES_PER_PASS + jnp.arange(_SAMPLES_PER_PASS + 1)
        angles = once(step * samples.astype(step.dtype))
        phases = zip(angles, *sincos(angles), strict=True)
        offsets = [jax.tree.map(jnp.subtract, one.position(*at), other.position(*at)) for at in phases]
        return reduce(_lesser, map(_least_square, offsets, offsets[1:]), least)

    reach = limits[:, None] + strays[pairs[0]] + strays[pairs[1]]
    return ~(lax.fori_loop(0, passes.astype(int), nearer, jnp.full_like(reach, jnp.inf)) > reach**2)


def _least_square(before: Vector, after: Vector) -> Array:
    """Under the squared distance from the origin to the chord between two points."""
    chord = jax.tree.map(jnp.subtract, after, before)
    return _lesser(dot(before, before), dot(after, after)) - dot(chord, chord) / 4


def _lesser(a: Array, b: Array) -> Array:
    """One instruction, where `minimum` takes several to pass NaN on. A NaN path has a NaN reach anyway."""
    return jnp.where(a < b, a, b)


def column_sums(
    function: Callable[[Array, Array], Array],
    mask: Bool[Array, "rows columns"],
    zeros: Float[Array, " columns"],
) -> Float[Array, " columns"]:
    """Of `function(rows, columns)` over the entries that are set, which it is given a few at a time."""
    # Counting by words is far quicker than `jnp.nonzero`, which has to scan and scatter every entry.
    bits = jnp.pad(mask.ravel(), (0, -mask.size % _WORD)).reshape(-1, _WORD)
    words = jnp.where(bits, 1 << np.arange(_WORD, dtype=np.uint32)[None], 0).sum(axis=1, dtype=jnp.uint32)
    ends, at_once = jnp.cumsum(_ones(words)), 8 * math.ceil(_SHARE * mask.size / 8)

    def take(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done, total = carry
        turns = done + jnp.arange(at_once, dtype=done.dtype)
        wanted = jnp.minimum(turns, ends[-1] - 1)
        word = jnp.searchsorted(ends, wanted, side="right", method="scan_unrolled")
        entry = _WORD * word + _set_bit(words[word], ends[word] - wanted)
        row, column = jnp.divmod(entry, mask.shape[1])
        return done + at_once, total.at[column].add(jnp.where(turns == wanted, function(row, column), 0))

    return lax.while_loop(lambda carry: carry[0] < ends[-1], take, (jnp.zeros_like(ends[-1]), zeros))[1]


def _set_bit(word: Array, rank: Int[Array, " turns"]) -> Int[Array, " turns"]:
    """The place of the bit that is `rank`-th from the top among those that are set."""
    place = jnp.zeros_like(word)
    for stride in (16, 8, 4, 2, 1):
        place = jnp.where(_ones(word >> (place + stride)) >= rank, place + stride, place)
    return place.astype(rank.dtype)


def _ones(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)


def _pairs(transfers: Transfers) -> tuple[Any, Any, Array]:
    """The two bodies of each pair that has a limit, with the chief last; and that limit."""
    size, found = len(transfers.initial), []
    for constraint in transfers.constraints:
        if constraint.pairwise:
            first, second = np.triu_indices(size, 1)
            found.append((first, second, constraint.distance[first, second]))
        else:
            found.append((np.arange(size), np.full(size, size), constraint.distance))
    firsts, seconds, limits = zip(*found, strict=True)
    return np.concatenate(firsts), np.concatenate(seconds), jnp.concatenate(limits)


def _span(transfers: Transfers) -> Array:
    return transfers.model.mean_motion * transfers.duration


def _cells(span: Array) -> Array:
    """In each segment."""
    return lax.stop_gradient(jnp.maximum(jnp.ceil(span * (_CELLS_PER_ORBIT / SEGMENTS / math.tau) - 1e-4), 1))


def _bodies(transfers: Transfers, times: Array) -> Path:
    """The spacecraft's paths, and then the chief's."""
    paths = paths_of(transfers, times)
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf, jnp.zeros_like(leaf[:1])]), paths)


def _picked(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _lift(array: Array, ndim: int) -> Array:
    """Add trailing axes, over which a batch can broadcast."""
    return jnp.expand_dims(array, range(array.ndim, ndim))
