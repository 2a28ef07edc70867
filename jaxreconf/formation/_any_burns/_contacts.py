"""Where and when paths come near a limit, in continuous time. A missed burn's drift is a path too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, least_of_each
from .._task import SLACK_M, Task
from ._course import Course

_CELLS_AT_ONCE = 3 * 10**5


class Contacts(NamedTuple):
    """Clearances of paths that are near their limit: the least on each short arc, and at the arc's ends.

    Attributes:
        crafts: `(rows, 2)`. The first may have missed a burn, and the second may be the chief.
        until: `(rows, 2)`. Each one's burns before this angle shape the contact.
        anchor: the angle of a burn that carries the contact along, where the distance has this `rate`.
        limit: which two paths these are.
        aim: the clearance to plan for.
        slope: of the clearance, by the first's constants.
    """

    crafts: Indices
    until: Floats
    anchor: Floats
    rate: Floats
    limit: Indices
    clearance: Floats
    aim: Floats
    slope: Floats

    def worst(self, values: Floats) -> float:
        """The sum, over the limits, of each one's greatest positive value."""
        worst = np.zeros(self.limit.max(initial=-1) + 1)
        np.maximum.at(worst, self.limit, values)
        return float(worst.sum())

    @property
    def excess(self) -> float:
        return self.worst(self.aim - self.clearance)

    @property
    def shortfalls(self) -> Floats:
        return np.where(self.clearance < -SLACK_M, -self.clearance, 0)

    @property
    def shortfall(self) -> float:
        return self.worst(self.shortfalls)

    def by_craft(self, values: Floats, size: int) -> Floats:
        return np.bincount(self.crafts.ravel(), values.repeat(2), size + 1)[:-1].astype(float)


class _Paths(NamedTuple):
    """Every branch of every body, the chief's last. `angles` and `motions` are by body, and are padded."""

    craft: Indices
    branch: Indices
    start: Floats
    end: Floats
    positions: Floats
    kinks: Floats
    angles: Floats
    motions: Floats


def contacts_of(task: Task, courses: Sequence[Course], group: Sequence[int], near: float) -> Contacts:
    """Those within `near` of their limit in which one of the `group` has a part."""
    transition, paths = task.transition, _paths_of(task, courses)
    pair, cell = _screened(task, paths, group, near)
    low = np.maximum(transition.edges[cell], paths.start[pair[:, 0]])[:, None]
    high = np.minimum(transition.edges[cell + 1], paths.end[pair[:, 0]])[:, None]
    burns = paths.angles[paths.craft[pair]].reshape(len(pair), 2 * paths.angles.shape[1])
    cuts = np.sort(np.hstack([low, burns.clip(low, high), high]))
    row, part = np.nonzero(np.diff(cuts) > 0)
    pair, cell, low, high = pair[row], cell[row], cuts[row, part], cuts[row, part + 1]

    crafts, branch = paths.craft[pair], paths.branch[pair]
    missed = np.where(branch > 0, paths.start[pair], np.inf)
    flown = (paths.angles[crafts] < np.minimum(high[:, None], missed)[..., None]).sum(axis=-1)
    motions = paths.motions[crafts, flown]
    if task.defects is not None:
        motions += task.defects[crafts, np.minimum(branch, task.defects.shape[1] - 1), cell[:, None]]
    relative = motions[:, 0] - motions[:, 1]
    path = np.einsum("rkpc,rc->rkp", transition.positions[cell], relative)

    # Where the distance hardly varies, its least can jump after a step, so each arc's ends count too.
    angles = np.c_[low, transition.nearest(cell, path, low, high), high]
    offsets = transition.basis(cell[:, None], angles) @ path
    clearances = np.linalg.norm(offsets, axis=-1) - task.limits[*crafts.T][:, None]
    row, place = np.nonzero(clearances < near * np.array([0.25, 1, 0.25]))
    limit = np.unique(pair[row] @ [len(paths.craft), 1], return_inverse=True)[1]
    # A complex number is a key of two parts.
    kept = least_of_each(limit + 1j * angles[row, place], clearances[row, place])
    row, at, limit = row[kept], (row[kept], place[kept]), limit[kept]

    angle, crafts, missed = angles[at], crafts[row], missed[row]
    distance = np.linalg.norm(offsets[at], axis=-1, keepdims=True)
    # Any direction will part two that meet head on.
    away = np.where(distance > 0, offsets[at] / np.maximum(distance, 1e-100), [0, 0, 1])
    return Contacts(
        crafts,
        until=np.minimum(np.maximum(angle, np.nextafter(low[row], np.inf))[:, None], missed),
        anchor=np.where(angle == missed[:, 0] + task.drift, missed[:, 0], angle),
        rate=np.einsum("rp,rk,rkp->r", away, transition.basis(cell[row], angle, 1), path[row]),
        limit=limit,
        clearance=clearances[at],
        aim=(task.aims - task.limits)[*crafts.T],
        slope=np.einsum("rp,rpc->rc", away, transition.position(angle)),
    )


def _paths_of(task: Task, courses: Sequence[Course]) -> _Paths:
    counts, edges = np.array([len(course.angles) for course in courses] + [0]), task.transition.edges
    used = np.arange(counts.max() + 1) < counts[:, None]
    angles, motions = np.full(used.shape, np.inf), np.zeros((*used.shape, 6))
    angles[used] = np.concatenate([course.angles for course in courses])
    motions[:-1][np.arange(used.shape[1]) <= counts[:-1, None]] = np.vstack([c.motions for c in courses])
    kinks, cell = np.zeros((len(counts), len(edges) - 1)), task.transition.cell_at(angles[used])
    np.add.at(kinks, (used.nonzero()[0], cell), np.concatenate([course.sizes for course in courses]))

    craft, branch = np.nonzero(np.c_[np.ones(len(counts)), used * task.drift])
    start = np.where(branch > 0, angles[craft, branch - 1], 0)
    end = np.where(branch > 0, start + task.drift, task.span)
    positions = np.concatenate([*(course.positions for course in courses), np.zeros((1, len(edges), 3))])
    return _Paths(craft, branch, start, end, positions, kinks[craft] * np.diff(edges), angles, motions)


def _screened(task: Task, paths: _Paths, group: Sequence[int], near: float) -> tuple[Indices, Indices]:
    """The pairs of paths, and the cells, that the positions at the cells' edges cannot rule out."""
    edges, plans = task.transition.edges, np.flatnonzero(paths.branch == 0)
    chosen = np.isin(np.arange(task.size + 1), group)
    first, second = paths.craft[:, None], paths.craft[plans]
    counts = (chosen[first] | chosen[second]) & ((first < second) | (paths.branch[:, None] > 0))
    own, other = np.nonzero(counts & (task.limits[first, second] > 0))
    found = []
    for pair in np.array_split(np.c_[own, plans[other]], 1 + len(own) * len(edges) // _CELLS_AT_ONCE):
        a, b = pair.T
        offsets = paths.positions[a] - paths.positions[b]
        lengths, chords = (
            np.sqrt(np.einsum("rtp,rtp->rt", x, x)) for x in (offsets, np.diff(offsets, axis=1))
        )
        # With halves, this would hold for straight paths. The rest allows for gravity's bend.
        floors = 0.48 * (lengths[:, :-1] + lengths[:, 1:]) - 0.6 * chords
        floors -= (paths.kinks[a] + paths.kinks[b]) / 2
        during = (edges[1:] > paths.start[a, None]) & (edges[:-1] < paths.end[a, None])
        row, cell = np.nonzero(during & (floors < task.limits[paths.craft[a], paths.craft[b], None] + near))
        found.append((pair[row], cell))
    pairs, cells = map(np.concatenate, zip(*found, strict=True))
    return pairs, cells
