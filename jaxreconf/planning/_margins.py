"""A constraint's margins along whole plans, as a pure JAX function for a search and its polish.

The span is cut in a fixed number of segments, and each in as many cells as its length needs. So shapes do not
depend on the duration, and problems of different durations can be stacked.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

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

        # Were this loop unrolled, XLA would work out the margins again for each turn of it.
        return lax.fori_loop(
            SEGMENTS, len(start), merge, _greater((times[:SEGMENTS], margins[:SEGMENTS]), worst)
        )

    return lax.fori_loop(0, cells.astype(int), visit, (segments * cells, segments - jnp.inf))


def at_burns(times: Array, found_at: Array, burns: Array, cuts: Array) -> Array:
    """The times, but for those found at a burn, which move with it. Any other needs no gradient."""
    for burn, cut in zip(burns, cuts, strict=True):
        times = jnp.where(found_at == cut[None], burn[None], times)
    return times


def _greater(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    wins = first[1] > second[1]
    return jnp.where(wins, first[0], second[0]), jnp.where(wins, first[1], second[1])


def margins(
    model: AbstractLinearDynamics,
    given: AbstractDistance | MissedBurn,
    constants: Float[Array, "spacecraft 6"],
    plan: Plan,
    duration: Array,
) -> Float[Array, "paths segments"]:
    """Of each pair or spacecraft and, for a `MissedBurn`, of each burn that may be missed. Burns are in order."""
    constraint, (size, burns) = given.constraint if isinstance(given, MissedBurn) else given, plan.t.shape
    assert isinstance(constraint, AbstractDistance)
    added = jnp.einsum("skca,ska->skc", model.impulse_matrix(plan.t), plan.dv)
    # The chief comes last, and never burns.
    t, added, constants = (jnp.concatenate([part, 0 * part[:1]]) for part in (plan.t, added, constants))
    counts = ~np.eye(size, size + 1, dtype=bool) & ((np.arange(size + 1) < size) == constraint.pairwise)
    drifts = given is not constraint
    first, second, missed = np.nonzero(
        counts[..., None].repeat(burns, 2) if drifts else np.triu(counts)[..., None]
    )
    distances = jnp.broadcast_to(constraint.distance, (size,) * (1 + constraint.pairwise))
    start = t[first, missed] * drifts
    spans = jnp.stack(
        [start, start + (given.duration if isinstance(given, MissedBurn) else duration)], axis=-1
    )
    made = (
        added[first]
        * (np.arange(burns) < (missed[:, None] if drifts else burns + 0 * missed[:, None]))[..., None]
    )
    relative = (
        constants[first] - constants[second],
        jnp.c_[t[first], t[second]],
        jnp.concatenate([made, -added[second]], axis=1),
    )
    limits = distances[first, second] if constraint.pairwise else distances[first]
    return jax.vmap(partial(_of_path, model, constraint))(limits, spans, *relative)


def _of_path(
    model: AbstractLinearDynamics,
    constraint: AbstractDistance,
    limit: Array,
    span: Array,
    start: Array,
    t: Array,
    added: Array,
) -> Float[Array, " segments"]:
    def state(own: tuple[AbstractLinearDynamics, Array, Array], flown: Array, time: Array) -> Array:
        return own[0].fundamental_matrix(time) @ (own[1] + flown.astype(time.dtype) @ own[2])

    constraint, live = dataclasses.replace(constraint, distance=limit), (model, start, added)
    fixed, ends, burns, own = lax.stop_gradient((live, span, t, constraint))
    low, high = phase_at(fixed[0], ends)
    cells = jnp.maximum(jnp.ceil((high - low) * (CELLS_PER_ORBIT / SEGMENTS / math.tau) - 1e-3), 1)
    width = (high - low) / (SEGMENTS * cells)
    cuts = (phase_at(fixed[0], burns) - low) / width
    inside = cuts.clip(0, SEGMENTS * cells)

    def worst_on(first: Array, last: Array, _: Array) -> tuple[Array, Array]:
        begin, end = time_at(fixed[0], low + width * jnp.stack([first, last]))
        half = jnp.maximum((end - begin) / 2, 1e-6 * width / fixed[0].mean_motion)
        samples = jax.vmap(partial(state, fixed, cuts <= first))(begin + half * jnp.arange(3))
        arc = Arc(
            HERMITE.astype(half.dtype) @ jnp.r_[samples[:, :3], samples[:, 3:] * half], begin + half, half
        )
        times = jnp.stack([begin, own.worst_time(arc, begin, end), end])
        values = jax.vmap(lambda time: own.margin(time, arc.state(time)))(times)
        return times[values.argmax()], values.max()

    found, _ = worst_in_segments(jax.vmap(worst_on), inside, cells)
    times = span[0] + (found - ends[0]) / (ends[1] - ends[0]) * (span[1] - span[0])
    times = at_burns(
        times, found, t, jnp.where(cuts == inside, time_at(fixed[0], low + width * cuts), jnp.nan)
    )
    return jax.vmap(lambda time: constraint.margin(time, state(live, t < time, time)))(times)
