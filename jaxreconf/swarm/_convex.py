"""One convex step for a group: least fuel, with the contacts linearised. Clarabel solves it.

Only a few nodes carry unknowns. The step's duals give Lawden's primer vector at all the others, and where it
is longer than 1, a burn would save fuel. Those nodes join the next step.
"""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ..orbits._arrays import Floats, Indices
from ._contacts import Contacts
from ._course import ARCS_PER_CELL, Course, Courses, Grid, course_of
from ._flock import Flock

_MOST_NEW_NODES = 3
_DUST = 1e-6


class Terms(NamedTuple):
    """A path changes by about `reach`, unless it must more. A metre of shortfall costs `weight` of fuel.

    Small burns pay a `surcharge`, so that of two equal plans the one with fewer burns wins.
    """

    reach: float
    weight: float
    surcharge: float = 0.004


class Step(NamedTuple):
    """`promising` has each member's nodes to try next, and `pressure` how hard its limits press on it.

    `excess` is what the linearised contacts still lack, in all.
    """

    courses: Courses
    excess: float
    promising: dict[int, Indices]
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
    promising: dict[int, Indices],
    terms: Terms,
) -> Step:
    """The group is the keys of `promising`.

    The variables are the changes of the burns and of new members' orbits, each burn's size, and each
    limit's shortfall. All are in units of `reach`.
    """
    reach, weight, surcharge = terms
    movers = [member for member in promising if flock.flying[member]]
    nodes = {m: np.union1d(promising[m], courses[m].nodes if courses[m].fuel else [0]) for m in movers}
    group = {m: _burning(grid, courses[m], nodes[m]) for m in movers}
    group |= {m: _joining(grid, courses[m]) for m in promising if m not in group}
    values = np.concatenate([own.values for own in group.values()])
    count, burns, rows = len(values), sum(map(len, nodes.values())), len(contacts.arc)
    limits, limit = np.unique(contacts.limit, return_inverse=True)

    burn = np.arange(burns)
    owner = np.repeat(np.arange(len(movers)), [len(nodes[m]) for m in movers])
    sizes = np.linalg.norm(values[: 3 * burns].reshape(-1, 3), axis=-1)
    surcharged = 1 + surcharge / (
        1 + 20 * sizes / np.array([courses[m].fuel + 1e-100 for m in movers])[owner]
    )
    allowance = flock.allowance[movers] * (1 - _DUST)
    capped = np.flatnonzero(np.isfinite(allowance))
    component = np.arange(3 * burns)
    matrix = sparse.block_array(
        [
            [_entries(2, owner, 3 * burn + 1, (len(movers), count)), None, None],
            [-_slopes(contacts, group), None, _entries(-1, np.arange(rows), limit, (rows, len(limits)))],
            [None, None, -sparse.eye_array(len(limits))],
            [None, _entries(1, owner, burn, (len(movers), burns))[capped], None],
            [
                _entries(-1, component + component // 3 + 1, component, (4 * burns, count)),
                _entries(-1, 4 * burn, burn, (4 * burns, burns)),
                None,
            ],
        ],
        format="csc",
    )
    bounds = np.r_[
        [-courses[m].final[0] for m in movers],
        contacts.clearance - contacts.goal,
        np.zeros(len(limits)),
        allowance[capped],
        np.insert(values[: 3 * burns].reshape(-1, 3), 0, 0, axis=1).ravel(),
    ]
    cones = [clarabel.ZeroConeT(len(movers)), clarabel.NonnegativeConeT(rows + len(limits) + len(capped))]
    costs = np.r_[np.zeros(count), surcharged, np.full(len(limits), weight)]
    blocks: list[Any] = [
        *(_stiffness(grid, own) for own in group.values()),
        sparse.csc_array((len(costs) - count,) * 2),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solution = clarabel.DefaultSolver(
        sparse.triu(sparse.block_diag(blocks), format="csc"),
        costs,
        matrix,
        bounds / reach,
        cones + [clarabel.SecondOrderConeT(4)] * burns,
        settings,
    ).solve()

    changed = values + reach * np.nan_to_num(solution.x[:count])
    courses = dict(courses)
    ends = np.cumsum([len(own.values) for own in group.values()])
    for member, own in zip(group, np.split(changed, ends[:-1]), strict=True):
        if member in nodes:
            start = courses[member].start
            courses[member] = course_of(
                grid, start, nodes[member], _cleaned(own.reshape(-1, 3), start[0], reach)
            )
        else:
            courses[member] = course_of(grid, np.r_[0, own])

    closing, forces, _, spending, _ = np.split(
        np.nan_to_num(solution.z), np.cumsum([len(movers), rows, len(limits), len(capped)])
    )
    prices = np.full(len(movers), 1 + surcharge)
    prices[capped] += spending
    promising = {member: np.zeros(0, int) for member in group}
    for member, closure, price in zip(movers, closing, prices, strict=True):
        promising[member] = _peaks(_primer(grid, contacts, forces, member, closure) / price)
    pressure = sum(np.bincount(side, forces, flock.size + 1) for side in (contacts.first, contacts.second))
    excess = reach * np.nansum(solution.x[count + burns :])
    return Step(courses, excess, promising, np.asarray(pressure)[:-1])


def _burning(grid: Grid, course: Course, nodes: Indices) -> _Unknowns:
    burns = np.zeros((len(nodes), 3))
    burns[np.searchsorted(nodes, course.nodes)] = course.burns
    return _Unknowns(np.hstack([*grid.kicks[nodes]]), np.repeat(nodes, 3), burns.ravel())


def _joining(grid: Grid, course: Course) -> _Unknowns:
    return _Unknowns(np.eye(6)[:, 1:], np.full(5, grid.nodes - 1), course.start[1:])


def _entries(value: float, rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.full(len(rows), float(value)), (rows, columns)), shape=shape)


def _sides(contacts: Contacts, member: int) -> Floats:
    return 1.0 * (contacts.first == member) - (contacts.second == member)


def _slopes(contacts: Contacts, group: dict[int, _Unknowns]) -> sparse.csr_array:
    blocks = []
    for member, own in group.items():
        side = _sides(contacts, member)
        rows = np.flatnonzero(side)
        block = (
            side[rows, None] * (contacts.slope[rows] @ own.effects) * (own.arcs <= contacts.arc[rows, None])
        )
        row, column = np.nonzero(block)
        blocks.append(sparse.coo_array((block[row, column], (rows[row], column)), (len(side), len(own.arcs))))
    return sparse.hstack(blocks, format="csr")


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
    ahead = by_arc[::-1].cumsum(axis=0)[::-1][: grid.nodes] - closure * np.eye(6)[0]
    return np.linalg.norm(np.einsum("kc,kca->ka", ahead, grid.kicks), axis=-1)


def _peaks(primer: Floats) -> Indices:
    padded = np.r_[0, primer, 0]
    peaks = np.flatnonzero((primer >= padded[:-2]) & (primer > padded[2:]))
    return peaks[np.argsort(-primer[peaks])[:_MOST_NEW_NODES]]
