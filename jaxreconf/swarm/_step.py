"""One convex step for a group: least fuel, with the contacts linearised. Clarabel solves it.

Only a few nodes carry unknowns. The step's duals give Lawden's primer vector at all the others, and where it
is longer than 1, a burn would save fuel. Those nodes are offered to the next step.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Indices
from .._cones import Program
from ._contacts import Contacts
from ._course import ARCS_PER_CELL, Course, Courses, Grid, course_of
from ._flock import Flock

_MOST_OFFERS = 3
_DUST = 1e-6


class Terms(NamedTuple):
    """A path changes by about `reach`, unless it must more. A metre of shortfall costs `weight` of fuel.

    Small burns pay a `surcharge`, so that of two equal plans the one with fewer burns wins.
    """

    reach: float
    weight: float
    surcharge: float = 0.004


class Step(NamedTuple):
    """`offers` are each member's nodes to try next, and `pressure` how hard its limits press on it.

    `excess` is what the linearised contacts still lack, in all.
    """

    courses: Courses
    excess: float
    offers: dict[int, Indices]
    pressure: Floats


class _Unknowns(NamedTuple):
    """A member's: what each adds to its motion, from which arc on, and what it is now."""

    effects: Floats
    arcs: Indices
    values: Floats


def convex_step(
    flock: Flock,
    grid: Grid,
    courses: Courses,
    contacts: Contacts,
    offers: dict[int, Indices],
    terms: Terms,
) -> Step:
    """The group is the keys of `offers`. Lengths are scaled by `reach`."""
    program, (reach, weight, surcharge) = Program(), terms
    movers = [member for member in offers if flock.flying[member]]
    nodes = {m: np.union1d(offers[m], courses[m].nodes if courses[m].fuel else [0]) for m in movers}
    group = {m: _burning(grid, courses[m], nodes[m]) for m in movers}
    group |= {m: _joining(grid, courses[m]) for m in offers if m not in group}
    values = np.concatenate([own.values for own in group.values()])
    owner = np.repeat(np.arange(len(movers)), [len(nodes[m]) for m in movers])
    owns = owner == np.arange(len(movers))[:, None]
    limits, limit = np.unique(contacts.limit, return_inverse=True)

    # The movers' burns come first, and then the new members' orbits.
    change = program.variables(len(values))
    burns, burn_change = values[: 3 * len(owner)].reshape(-1, 3), change[: 3 * len(owner)].reshape(-1, 3)
    sizes, fuels = np.linalg.norm(burns, axis=-1), np.array([courses[m].fuel for m in movers])
    size = program.variables(len(burns), cost=1 + surcharge / (1 + 20 * sizes / (fuels[owner] + 1e-100)))
    shortfall = program.variables(len(limits), cost=weight)
    drifts = np.array([courses[m].final[0] for m in movers])
    closed = program.require("zero", drifts / reach, (2 * owns, burn_change[:, 1]))
    clear = program.require(
        "nonnegative",
        (contacts.clearance - contacts.aim) / reach,
        (_slopes(contacts, group), change),
        (1, shortfall[limit, None]),
    )
    program.require("nonnegative", np.zeros(len(shortfall)), (1, shortfall[:, None]))
    allowance = flock.allowance[movers] * (1 - _DUST)
    capped = np.isfinite(allowance)
    affordable = program.require("nonnegative", allowance[capped] / reach, (-1 * owns[capped], size))
    program.require("norm", np.c_[0 * sizes, burns / reach], (1, np.c_[size, burn_change][..., None]))
    # Without a sparse block, SciPy would give one of its old sparse matrices.
    blocks: list[Any] = [*(_stiffness(grid, own) for own in group.values()), sparse.coo_array((0, 0))]
    program.penalise(sparse.block_diag(blocks, format="coo"), change)

    x, multipliers = program.solve()
    ends, courses = np.cumsum([len(own.values) for own in group.values()]), dict(courses)
    for member, own in zip(group, np.split(values + reach * x[change], ends[:-1]), strict=True):
        if member in nodes:
            start = courses[member].start
            cleaned = _cleaned(own.reshape(-1, 3), start[0], reach)
            courses[member] = course_of(grid, start, nodes[member], cleaned)
        else:
            courses[member] = course_of(grid, np.r_[0, own])

    forces, prices = multipliers[clear], np.full(len(movers), 1 + surcharge)
    prices[capped] += multipliers[affordable]
    offers = {member: np.zeros(0, int) for member in group}
    for member, closure, price in zip(movers, multipliers[closed], prices, strict=True):
        offers[member] = _peaks(_primer(grid, contacts, forces, member, closure) / price)
    pressure = sum(np.bincount(side, forces, flock.size + 1) for side in (contacts.first, contacts.second))
    return Step(courses, reach * x[shortfall].sum(), offers, np.asarray(pressure)[:-1])


def _burning(grid: Grid, course: Course, nodes: Indices) -> _Unknowns:
    burns = np.zeros((len(nodes), 3))
    burns[np.searchsorted(nodes, course.nodes)] = course.burns
    return _Unknowns(np.hstack([*grid.kicks[nodes]]), np.repeat(nodes, 3), burns.ravel())


def _joining(grid: Grid, course: Course) -> _Unknowns:
    return _Unknowns(np.eye(6)[:, 1:], np.full(5, grid.nodes - 1), course.start[1:])


def _sides(contacts: Contacts, member: int) -> Floats:
    return 1.0 * (contacts.first == member) - (contacts.second == member)


def _slopes(contacts: Contacts, group: dict[int, _Unknowns]) -> sparse.coo_array:
    blocks = []
    for member, own in group.items():
        side = _sides(contacts, member)
        rows = np.flatnonzero(side)
        earlier = own.arcs <= contacts.arc[rows, None]
        block = side[rows, None] * (contacts.slope[rows] @ own.effects) * earlier
        row, column = np.nonzero(block)
        blocks.append(sparse.coo_array((block[row, column], (rows[row], column)), (len(side), len(own.arcs))))
    return sparse.hstack(blocks, format="coo")


def _stiffness(grid: Grid, own: _Unknowns) -> Floats:
    """The mean square change of the path, which is what spoils the linearisation."""
    arcs = np.arange(0, len(grid.angles), ARCS_PER_CELL)
    paths = grid.to_position[arcs] @ own.effects * (own.arcs <= arcs[:, None, None])
    return np.tensordot(paths, paths, ((0, 1), (0, 1))) / len(arcs)


def _cleaned(burns: Floats, drift: float, reach: float) -> Floats:
    """Without the solver's dust, and with the orbit closed to the last digit."""
    sizes = np.linalg.norm(burns, axis=-1)
    burns = burns * (sizes > _DUST * min(reach, max(sizes.max(), 10)))[:, None]
    if burns.any() or abs(drift) > _DUST**2 * reach:
        burns[sizes.argmax(), 1] -= drift / 2 + burns[:, 1].sum()
    return burns


def _primer(grid: Grid, contacts: Contacts, forces: Floats, member: int, closure: float) -> Floats:
    """Its length at each node: what a unit burn there would be worth."""
    by_arc = np.zeros((len(grid.angles), 6))
    np.add.at(by_arc, contacts.arc, (forces * _sides(contacts, member))[:, None] * contacts.slope)
    ahead = by_arc[::-1].cumsum(axis=0)[::-1][: grid.nodes] + closure * np.eye(6)[0]
    return np.linalg.norm(np.einsum("kc,kca->ka", ahead, grid.kicks), axis=-1)


def _peaks(primer: Floats) -> Indices:
    padded = np.r_[0, primer, 0]
    peaks = np.flatnonzero((primer >= padded[:-2]) & (primer > padded[2:]))
    return peaks[np.argsort(-primer[peaks])[:_MOST_OFFERS]]
