"""The members' paths through the moves, and through one orbit of the hold that follows.

Burns fall on a grid of nodes. Between two nodes a member has one motion, and that is linear in its burns.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Indices
from ._flock import Flock
from ._geometry import Motions, Orbits, basis

# A burn is then within 1.9 degrees of its best time, which costs 0.05% at most.
_ARCS_PER_ORBIT = 96
ARCS_PER_CELL = 6
_COARSE = 12


class Grid(NamedTuple):
    """`angles` bound the arcs. The first of them are the nodes, where `kicks` turn a burn into a motion."""

    angles: Floats
    to_position: Floats
    kicks: Floats

    @property
    def nodes(self) -> int:
        return len(self.kicks)

    @property
    def coarse(self) -> Indices:
        """Enough nodes to begin with."""
        return np.linspace(0, self.nodes - 1, np.clip(self.nodes // _COARSE, 4, 16) + 1).round().astype(int)


class Course(NamedTuple):
    """A member's motion before any burn, and its burns at these nodes. The rest follows from those."""

    start: Floats
    nodes: Indices
    burns: Floats
    fuel: float
    motions: Motions
    positions: Floats

    @property
    def final(self) -> Floats:
        return self.motions[-1]

    def motions_on(self, arcs: Indices) -> Motions:
        return self.motions[np.searchsorted(self.nodes, arcs, side="right")]


Courses = dict[int, Course]
"""Of the members that count for now, by their numbers."""


def course_of(grid: Grid, start: Floats, nodes: ArrayLike = (), burns: ArrayLike = ()) -> Course:
    nodes, burns = np.array(nodes, int), np.reshape(burns, (-1, 3))
    nodes, burns = nodes[burns.any(axis=1)], burns[burns.any(axis=1)]
    motions = np.vstack([start, np.einsum("kca,ka->kc", grid.kicks[nodes], burns)]).cumsum(axis=0)
    flown = motions[np.searchsorted(nodes, np.arange(len(grid.angles)))]
    positions = np.einsum("tpc,tc->pt", grid.to_position, flown)
    return Course(start, nodes, burns, float(np.linalg.norm(burns, axis=1).sum()), motions, positions)


def merged(grid: Grid, course: Course) -> Course:
    """With each run of burns that follow closely made one, at its centre of effort."""
    firsts = np.flatnonzero(np.diff(course.nodes, prepend=-np.inf) > ARCS_PER_CELL)
    sizes = np.linalg.norm(course.burns, axis=1)
    centres = np.add.reduceat(course.nodes * sizes, firsts) / np.add.reduceat(sizes, firsts)
    return course_of(grid, course.start, centres.round(), np.add.reduceat(course.burns, firsts))


def grid_of(flock: Flock) -> Grid:
    cells = max(round(flock.span / (2 * np.pi) * _ARCS_PER_ORBIT / ARCS_PER_CELL), 4)
    nodes = np.linspace(0, flock.span, cells * ARCS_PER_CELL + 1)
    angles = np.r_[nodes, flock.span + np.linspace(0, 2 * np.pi, _ARCS_PER_ORBIT + 1)[1:]]
    return Grid(angles, basis(angles)[:, :3], np.linalg.inv(basis(nodes))[..., 3:].astype(float))


def final_orbits(courses: Courses, members: Iterable[int]) -> Orbits:
    return np.reshape([courses[member].final[1:] for member in members], (-1, 5))


def route(grid: Grid, changes: Motions, steps: int) -> Floats:
    """`(changes, coarse nodes, 3)` burns that make each change exactly, whatever is in the way.

    Reweighted least squares: the more steps, the nearer to least fuel.
    """
    kicks = grid.kicks[grid.coarse]
    squares, weights = (kicks @ kicks.mT).reshape(len(kicks), -1), np.ones((len(changes), len(kicks)))
    for _ in range(steps):
        duals = np.linalg.solve((weights @ squares).reshape(-1, 6, 6), changes[..., None])[..., 0]
        burns = weights[..., None] * np.tensordot(duals, kicks, (1, 1))
        sizes = np.linalg.norm(burns, axis=-1) + 1e-100
        weights = sizes / sizes.max(axis=1, keepdims=True) + 1e-6
    return burns


def routed(grid: Grid, start: Floats, target: Floats) -> Course:
    return course_of(grid, start, grid.coarse, route(grid, (target - start)[None], 30))
