"""Where and when paths come near their limits, in continuous time, and the margins' slopes there."""

import dataclasses
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, least_of_each
from ._problem import Linearised, Trajectories, positions_of, stacked
from ._table import CELLS_PER_ORBIT, cell_at

if TYPE_CHECKING:
    from ._constraints import AbstractConstraint

# A violation that is well inside any verifier's tolerance.
SLACK_M = 5e-5
# Paths aim this far inside a limit, so that the last linearisation's error does not break it.
CUSHION_M, CUSHION_SHARE = 1e-4, 1e-5
_CELLS_AT_ONCE, _ARCS_AT_ONCE = 10**5, 256
# One limit's many rows in a long transfer are thinned to the worst at each phase, in each of so many stretches.
_STRETCHES = 6


class Limit(NamedTuple):
    """A constraint, and when it holds: in a window, or for `drift` seconds after any missed burn.

    `distances` and `cushions` are between each two bodies, with the chief last. A distance is NaN where the
    constraint does not apply, and the `sign` is 0 if it is no distance.
    """

    constraint: "AbstractConstraint"
    start: float
    end: float
    drift: float
    sign: int
    distances: Floats
    cushions: Floats


def limits_of(linear: Linearised) -> Iterator[Limit]:
    size = linear.size
    for given in linear.problem.constraints:
        from ._constraints import AbstractDistance, During, MissedBurn

        constraint = given.constraint if isinstance(given, During | MissedBurn) else given
        window = (float(given.start), float(given.end)) if isinstance(given, During) else (0, linear.duration)
        drift = float(given.duration) if isinstance(given, MissedBurn) else 0
        distances, cushions = np.full((2, size + 1, size + 1), np.nan)
        part, sign = np.s_[:-1, :-1] if constraint.pairwise else np.s_[:-1, -1], 0
        distances[part], cushions[part] = 1, CUSHION_M
        if isinstance(constraint, AbstractDistance):
            sign, own = constraint.sign, np.asarray(constraint.distance, float)
            distances[part] = np.where((own > 0) & (own < np.inf), own, np.nan)
            cushions[part] = (
                CUSHION_M + CUSHION_SHARE * own if constraint.cushion is None else constraint.cushion
            )
        np.fill_diagonal(distances, np.nan)
        absent = np.flatnonzero(~linear.present)
        distances[absent] = distances[:, absent] = np.nan
        yield Limit(constraint, *window, drift, sign, distances, cushions)


def length_scale(linear: Linearised, paths: Trajectories) -> float:
    """How far a path may have to move for its limits, in m. It is 0 if there are none."""

    def scale(limit: Limit) -> float:
        if limit.sign:
            return np.nanmax(limit.distances, initial=0) * (
                1 if limit.constraint.pairwise else 0.1 ** (limit.sign < 0)
            )
        return max(0.2 * np.abs(positions_of(linear, paths)).max(), 1)

    return float(max(map(scale, limits_of(linear)), default=0))


class ActiveSet(NamedTuple):
    """Margins that are near 0 or above it: the greatest on each short arc, and those at the arc's ends.

    Attributes:
        crafts: `(rows, 2)`. The first may have missed a burn, and the second may be the chief.
        until: `(rows, 2)`. Each one's burns before this time shape the margin.
        slopes: `(rows, 2, 6)`, of the margin by each one's constants.
        anchor: the time of any burn that carries the row along, at which the margin has this `rate`.
        limit: numbers from 0 that tell which constraint a row is of, and on which two paths.
    """

    crafts: Indices
    until: Floats
    slopes: Floats
    anchor: Floats
    rate: Floats
    limit: Indices
    margin: Floats
    cushion: Floats

    def worst(self, values: Floats) -> float:
        """The sum, over the limits, of each one's greatest positive value."""
        worst = np.zeros(self.limit.max(initial=-1) + 1)
        np.maximum.at(worst, self.limit, values)
        return float(worst.sum())

    @property
    def excess(self) -> float:
        return self.worst(self.margin + self.cushion)

    @property
    def violations(self) -> Floats:
        return np.where(self.margin > SLACK_M, self.margin, 0)

    def by_craft(self, values: Floats, size: int, combine: np.ufunc = np.add) -> Floats:
        found = np.zeros(size + 1)
        combine.at(found, self.crafts.ravel(), values.repeat(2))
        return found[:-1]


_NONE = ActiveSet(
    np.zeros((0, 2), int),
    np.zeros((0, 2)),
    np.zeros((0, 2, 6)),
    *np.zeros((2, 0)),
    np.zeros(0, int),
    *np.zeros((2, 0)),
)


def active_set(linear: Linearised, paths: Trajectories, group: Any, near: float) -> ActiveSet:
    """The margins above `-near` in which one of the `group` has a part. `paths` has a row for each spacecraft."""
    parts, count = [_NONE], 0
    if linear.problem.constraints:
        chief = paths.take([0])
        chief = chief._replace(
            crafts=np.array([linear.size]),
            constants=0 * chief.constants,
            plan=chief.plan._replace(dv=0 * chief.plan.dv),
        )
        bodies = stacked([paths, chief])
        positions = positions_of(linear, bodies)
    for limit in limits_of(linear):
        within = min(near, np.nanmax(limit.distances, initial=0) / 2) if limit.sign else near
        arcs = _cut(bodies, _screened(linear, bodies, positions, limit, group, within))
        if len(arcs.cell):
            part = _evaluated(linear, bodies, limit, arcs, within)
            parts.append(part._replace(limit=part.limit + count))
            count += part.limit.max(initial=-1) + 1
    return ActiveSet(*map(np.concatenate, zip(*parts, strict=True)))


def chord_ranges(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """Between `(paths, edges, 3)` paths, taken as straight in each cell: the least and the greatest distance,
    and the length of the relative motion. Each is `(cells, first, second)`.
    """
    origin = first[:1]
    a, b = (np.ascontiguousarray((x - origin).swapaxes(0, 1)) for x in (first, second))

    def squares(a: Floats, b: Floats) -> Floats:
        return np.maximum(np.vecdot(a, a)[..., None] + np.vecdot(b, b)[:, None] - 2 * a @ b.mT, 1e-30)

    ends, chords = squares(a, b), squares(np.diff(a, axis=0), np.diff(b, axis=0))
    closing = (ends[:-1] - ends[1:] + chords) / 2
    share = np.clip(closing / chords, 0, 1)
    least = np.maximum(ends[:-1] - share * (2 * closing - share * chords), 0)
    return np.sqrt(least), np.sqrt(np.maximum(ends[:-1], ends[1:])), np.sqrt(chords)


def branches(limit: Limit, paths: Trajectories) -> tuple[Indices, Indices | None, Floats, Floats]:
    """The paths that a limit holds on: the row of each, the burn that it misses, and its start and end."""
    if not limit.drift:
        rows = np.arange(len(paths.crafts))
        return rows, None, np.full(len(rows), limit.start), np.full(len(rows), limit.end)
    rows, missed = np.nonzero(paths.used)
    return rows, missed, paths.plan.t[rows, missed], paths.plan.t[rows, missed] + limit.drift


class _Arcs(NamedTuple):
    """Parts of cells, between two bodies. The first makes no burn from its `missed` one on."""

    crafts: Indices
    missed: Indices
    cell: Indices
    low: Floats
    high: Floats


def _screened(
    linear: Linearised, bodies: Trajectories, positions: Floats, limit: Limit, group: Any, near: float
) -> _Arcs:
    """The cells that the positions at their edges cannot rule out."""
    edges, chosen = linear.table.edges, np.zeros(linear.size + 1, bool)
    chosen[group] = True
    first, missed, start, end = branches(limit, bodies)
    second = np.arange(linear.size) if limit.constraint.pairwise else np.array([linear.size])
    counts = ~np.isnan(limit.distances[first][:, second])
    # A pair of plans counts once, for one of the group.
    counts &= (
        chosen[first, None] | chosen[second]
        if limit.drift
        else chosen[first, None] & ~(chosen[second] & (second < first[:, None]))
    )
    own = positions if missed is None else positions_of(linear, bodies.take(first), missed)
    kinks = np.zeros((len(positions), len(edges) - 1))
    np.add.at(kinks, (bodies.crafts[:, None], cell_at(edges, bodies.plan.t)), bodies.plan.sizes)
    kinks = (kinks * np.diff(edges) / 2).T
    low, high = cell_at(edges, start.min(initial=edges[-1])), cell_at(edges, end.max(initial=0)) + 1
    rows, found = np.flatnonzero(counts.any(axis=1)), [np.zeros((3, 0), int)]
    for some in (
        np.array_split(rows, min(1 + len(rows) * len(second) * (high - low) // _CELLS_AT_ONCE, len(rows)))
        if len(rows)
        else ()
    ):
        doubtful = (
            counts[some]
            & ((edges[low + 1 : high + 1, None] > start[some]) & (edges[low:high, None] < end[some]))[
                ..., None
            ]
        )
        if limit.sign:
            least, greatest, chords = chord_ranges(
                own[some, low : high + 1], positions[second, low : high + 1]
            )
            # A path strays from its chord by an eighth of its acceleration, from the tide and the frame's turn.
            bend = (
                0.04 * greatest
                + 0.1 * chords
                + kinks[low:high, first[some], None]
                + kinks[low:high, None, second]
            )
            reached = limit.sign * (
                limit.distances[first[some]][:, second] - (least if limit.sign > 0 else greatest)
            )
            doubtful &= reached + bend > -near
        cell, row, other = np.nonzero(doubtful)
        found.append(np.array([cell + low, some[row], second[other]]))
    cell, row, other = np.hstack(found)
    missed = np.full(len(first), bodies.plan.t.shape[1]) if missed is None else missed
    spans = np.maximum(edges[cell], start[row]), np.minimum(edges[cell + 1], end[row])
    return _Arcs(np.c_[first[row], other], missed[row], cell, *spans)


def _cut(bodies: Trajectories, cells: _Arcs) -> _Arcs:
    """At the burns."""
    crafts, missed, cell, low, high = cells
    burns = np.where(bodies.used, bodies.plan.t, np.inf)[crafts].reshape(
        len(cell), 2 * bodies.plan.t.shape[1]
    )
    cuts = np.sort(np.c_[low, burns.clip(low[:, None], high[:, None]), high])
    row, part = np.nonzero(np.diff(cuts) > 0)
    return _Arcs(crafts[row], missed[row], cell[row], cuts[row, part], cuts[row, part + 1])


def _evaluated(linear: Linearised, bodies: Trajectories, limit: Limit, arcs: _Arcs, near: float) -> ActiveSet:
    table, (crafts, missed, cell, low, high) = linear.table, arcs
    times = np.c_[np.where(bodies.used, bodies.plan.t, np.inf), np.full(len(bodies.crafts), np.inf)]
    stops = np.c_[times[crafts[:, 0], missed], np.full(len(cell), np.inf)]
    constants = bodies.constants[
        crafts, (times[crafts] < np.minimum(high[:, None], stops)[..., None]).sum(axis=-1)
    ]
    if len(table.positions) == 1:
        coefficients = np.einsum("rkpc,rc->rkp", table.positions[0, cell], constants[:, 0] - constants[:, 1])
    else:
        coefficients = np.einsum(
            "rskpc,rsc->rkp", table.positions[table.own[crafts], cell[:, None]], constants * [[1], [-1]]
        )
    if linear.offsets is not None:
        branch = np.minimum(missed + 1, linear.offsets.shape[1] - 1) * bool(limit.drift)
        coefficients += linear.offsets[crafts[:, 0], branch, cell] - linear.offsets[crafts[:, 1], 0, cell]
    spans = table.edges[cell], table.edges[cell + 1], low, high, limit.distances[*crafts.T]
    found = _in_blocks(limit, np.c_[coefficients.reshape(len(cell), -1), *spans])
    # Where a margin hardly varies, its greatest can jump after a step, so each arc's ends count too.
    row, place = np.nonzero(~(found[..., 1] < -near * np.array([0.25, 1, 0.25])))
    found, pair = (
        np.nan_to_num(found[row, place], nan=0)
        + np.outer(np.isnan(found[row, place, 1]), 1e9 * np.eye(9)[1]),
        crafts[row],
    )
    _, number, rows = np.unique(
        pair @ [linear.size + 1, 1] + 1j * missed[row], return_inverse=True, return_counts=True
    )
    # A complex number is a key of two parts.
    kept = least_of_each(number + 1j * found[:, 0], -found[:, 1])
    if len(row) and rows.max() > 3 * _STRETCHES * CELLS_PER_ORBIT:
        own, rows = number[kept], np.bincount(number[kept])
        order = np.arange(len(kept)) - (rows.cumsum() - rows)[own]
        bins = order * _STRETCHES // rows[own] * CELLS_PER_ORBIT + cell[row[kept]] % CELLS_PER_ORBIT
        kept = kept[
            least_of_each(
                own + 1j * np.where(rows[own] > _STRETCHES * CELLS_PER_ORBIT, bins, order), -found[kept, 1]
            )
        ]
    row, pair, (t, margin, rate), gradient = row[kept], pair[kept], found[kept, :3].T, found[kept, 3:]
    # Any direction will part two that meet head on.
    gradient[:, 2] -= limit.sign * ~gradient.any(axis=1)
    matrices = np.concatenate(table.position(pair, t[:, None]), axis=-2)
    return ActiveSet(
        pair,
        until=np.minimum(np.maximum(t, np.nextafter(low[row], np.inf))[:, None], stops[row]),
        slopes=np.einsum("ri,rsic->rsc", gradient, matrices) * [[1], [-1]],
        anchor=np.where(t == stops[row, 0] + limit.drift, stops[row, 0], t),
        rate=rate,
        limit=number[kept],
        margin=margin,
        cushion=limit.cushions[*pair.T],
    )


def _in_blocks(limit: Limit, arcs: Floats) -> Floats:
    """With one shape for every call, so that each kind of constraint compiles once."""
    import equinox as eqx
    import jax

    constraint = (
        dataclasses.replace(limit.constraint, distance=None, cushion=None) if limit.sign else limit.constraint
    )
    blocks = np.concatenate([arcs, arcs[:1].repeat(-len(arcs) % _ARCS_AT_ONCE, axis=0)])
    arrays, static = eqx.partition(constraint, eqx.is_array)
    with jax.enable_x64(True):
        found = [
            _compiled()(arrays, static, block) for block in blocks.reshape(-1, _ARCS_AT_ONCE, arcs.shape[1])
        ]
    return np.concatenate(found)[: len(arcs)]


@cache
def _compiled() -> Any:
    import equinox as eqx
    import jax
    import jax.numpy as jnp

    from ._constraints import AbstractDistance, Arc

    def of_arc(constraint: "AbstractConstraint", row: Any) -> Any:
        """At its start, its worst time and its end: the time, the margin, its rate and its gradient."""
        start, end, low, high, distance = row[-5:]
        arc = Arc(row[:-5].reshape(-1, 3), (start + end) / 2, (end - start) / 2)
        if isinstance(constraint, AbstractDistance):
            constraint = dataclasses.replace(constraint, distance=distance)

        def at(t: Any) -> Any:
            state, change = jax.jvp(arc.state, (t,), (jnp.ones_like(t),))
            margin, (by_time, by_state) = jax.value_and_grad(constraint.margin, (0, 1))(t, state)
            return jnp.r_[t, margin, by_time + jnp.sum(by_state * change), by_state]

        return jax.vmap(at)(jnp.stack([low, constraint.worst_time(arc, low, high), high]))

    def of_block(arrays: Any, static: Any, rows: Any) -> Any:
        return jax.vmap(lambda row: of_arc(eqx.combine(arrays, static), row))(rows)

    return jax.jit(of_block, static_argnums=1)
