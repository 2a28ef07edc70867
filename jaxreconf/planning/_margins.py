"""A constraint's margins along whole plans, as a pure JAX function for a search and its polish.

The span is cut in a fixed number of segments, and each in as many cells as its length needs. So shapes do not
depend on the duration, and problems of different durations can be stacked.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..dynamics import AbstractLinearDynamics, phase_at, time_at
from ._constraints import AbstractDistance, Arc, MissedBurn
from ._plan import Plan
from ._table import CELLS_PER_ORBIT, HERMITE

SEGMENTS = 8


def worst_in_segments(
    worst_on: Callable[[Array, Array, Array], tuple[Array, Array]],
    burns: Float[Array, "burns *batch"],
    cells: Array,
) -> tuple[Float[Array, "segments *batch"], Float[Array, "segments *batch"]]:
    """The time and the value of each segment's greatest margin. Times are counted in cells.

    `worst_on(start, end, cell)` gives them for short arcs with no burn. Each segment has so many `cells`.
    """
    segments = lax.broadcasted_iota(burns.dtype, (SEGMENTS, *burns.shape[1:]), 0)
    burn_cells = jnp.clip(jnp.floor(burns), 0, SEGMENTS * cells - 1)

    def visit(turn: Array, worst: tuple[Array, Array]) -> tuple[Array, Array]:
        own = segments * cells + turn
        start, cell = jnp.concatenate([own, burns]), jnp.concatenate([own, burn_cells])
        end = cell + 1
        for burn in burns[:, None]:
            end = jnp.where((start < burn) & (burn < end), burn, end)
        times, margins = worst_on(start, end, cell)

        def merge(arc: Array, worst: tuple[Array, Array]) -> tuple[Array, Array]:
            place, time, margin = (lax.dynamic_index_in_dim(rows, arc) for rows in (cell, times, margins))
            return _greater((time, jnp.where(place == own, margin, -jnp.inf)), worst)

        worst = _greater((times[:SEGMENTS], margins[:SEGMENTS]), worst)
        # Were this loop unrolled, XLA would work out the margins again for each turn of it.
        return lax.fori_loop(SEGMENTS, len(start), merge, worst)

    return lax.fori_loop(0, cells.astype(int), visit, (segments * cells, segments - jnp.inf))


def at_burns(times: Array, found_at: Array, burns: Array, cuts: Array) -> Array:
    """The times, but for those found at a burn, which move with it."""
    for burn, cut in zip(burns, cuts, strict=True):
        times = jnp.where(found_at == cut[None], burn[None], times)
    return times


def _greater(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    wins = first[1] > second[1]
    return jnp.where(wins, first[0], second[0]), jnp.where(wins, first[1], second[1])


class _Path(NamedTuple):
    """One body as another sees it: the constants at the start, and both bodies' burns and what they add."""

    start: Float[Array, "6"]
    t: Float[Array, " burns"]
    added: Float[Array, "burns 6"]

    def state(self, model: AbstractLinearDynamics, made: Array, time: Array) -> Float[Array, "6"]:
        return model.fundamental_matrix(time) @ (self.start + made.astype(time.dtype) @ self.added)


def margins(
    model: AbstractLinearDynamics,
    given: AbstractDistance | MissedBurn,
    constants: Float[Array, "spacecraft 6"],
    plan: Plan,
    duration: Array,
) -> Float[Array, "paths segments"]:
    """Of each pair or spacecraft and, for a `MissedBurn`, each burn that it may miss. Burns are in order."""
    constraint, (size, burns) = given.constraint if isinstance(given, MissedBurn) else given, plan.t.shape
    assert isinstance(constraint, AbstractDistance)
    added = jnp.einsum("skca,ska->skc", model.impulse_matrix(plan.t), plan.dv)
    # The chief comes last, and never burns.
    t, added, constants = (jnp.concatenate([part, 0 * part[:1]]) for part in (plan.t, added, constants))
    limited = ~np.eye(size, size + 1, dtype=bool) & ((np.arange(size + 1) < size) == constraint.pairwise)
    if isinstance(given, MissedBurn):
        first, second, missed = np.nonzero(limited[..., None].repeat(burns, 2))
        start, length = t[first, missed], given.duration
    else:
        first, second = np.nonzero(np.triu(limited))
        missed, start, length = np.full(len(first), burns), jnp.zeros(len(first), t.dtype), duration
    made = added[first] * (np.arange(burns) < missed[:, None])[..., None]
    both = jnp.concatenate([made, -added[second]], axis=1)
    paths = _Path(constants[first] - constants[second], jnp.c_[t[first], t[second]], both)
    distances = jnp.broadcast_to(constraint.distance, (size,) * (1 + constraint.pairwise))
    limits = distances[first, second] if constraint.pairwise else distances[first]

    def of_path(limit: Array, span: Array, path: _Path) -> Float[Array, " segments"]:
        own = dataclasses.replace(constraint, distance=limit)
        low, high = phase_at(model, span)
        cells = jnp.maximum(jnp.ceil((high - low) * (CELLS_PER_ORBIT / SEGMENTS / math.tau) - 1e-3), 1)
        width = (high - low) / (SEGMENTS * cells)
        found, cuts = _worst_times(*lax.stop_gradient((model, own, path, (low, width, cells))))
        # A time at a segment's end moves with that. At an inner maximum, how it moves does not matter.
        times = at_burns(time_at(model, low + width * found), found, path.t, cuts)
        return jax.vmap(lambda time: own.margin(time, path.state(model, path.t < time, time)))(times)

    return jax.vmap(of_path)(limits, jnp.c_[start, start + length], paths)


def _worst_times(
    model: AbstractLinearDynamics, constraint: AbstractDistance, path: _Path, grid: tuple[Array, Array, Array]
) -> tuple[Float[Array, " segments"], Float[Array, " burns"]]:
    """Of each segment's greatest margin, and of the burns. Both count the `grid`'s cells from its phase."""
    low, width, cells = grid
    cuts = (phase_at(model, path.t) - low) / width

    def worst_on(first: Array, last: Array, _: Array) -> tuple[Array, Array]:
        begin, end = time_at(model, low + width * jnp.stack([first, last]))
        half = jnp.maximum((end - begin) / 2, 1e-6 * width / model.mean_motion)
        samples = jax.vmap(partial(path.state, model, cuts <= first))(begin + half * jnp.arange(3))
        coefficients = HERMITE.astype(half.dtype) @ jnp.r_[samples[:, :3], samples[:, 3:] * half]
        arc = Arc(coefficients, begin + half, half)
        inner = constraint.worst_time(arc, begin, end)
        values = jax.vmap(lambda t: constraint.margin(t, arc.state(t)))(jnp.stack([begin, end, inner]))
        # The ends win a tie, since only their places are exact.
        places = jnp.stack([first, last, (phase_at(model, inner) - low) / width])
        return places[values.argmax()], values.max()

    return worst_in_segments(jax.vmap(worst_on), cuts.clip(0, SEGMENTS * cells), cells)[0], cuts
