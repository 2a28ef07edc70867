"""One convex step for a group: least fuel, with the burns' times and the contacts linearised.

The step's multipliers give each spacecraft's primer vector. Where that is longer than 1, a new burn would
save fuel, and is offered to the next step.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._cones import Program, Term, Variables
from .._task import Task
from ._contacts import Contacts
from ._course import NEIGHBOURLY, Course, arriving, tidied

_MOST_OFFERS = 3
_MOST_SHIFT = 0.5
_OVERSIZE_WEIGHT, _MISS_WEIGHT = 300, 3000
# Rounding and the last linearisation must not push a burn past its limit.
FULL = 1 - 1e-6


class Terms(NamedTuple):
    """Steps grow with `reach`, and a metre of shortfall costs `weight` of fuel.

    Small burns pay a `surcharge`, so that of two equal plans the one with fewer burns wins.
    """

    reach: float
    weight: float
    surcharge: float


class Step(NamedTuple):
    """The group's new courses, what the step expects of them, and the times at which to offer new burns."""

    courses: list[Course]
    fuel: float
    fault: float
    excess: float
    offers: dict[int, Floats]


class _Burns(NamedTuple):
    """The group's burns, in order of spacecraft and time. Those that are only offered are zero."""

    craft: Indices
    angles: Floats
    values: Floats

    def last_before(self, craft: Indices, angles: Floats) -> tuple[Indices, Floats]:
        """The burn, and 1 if there is one or else 0."""
        burn = np.searchsorted(self.craft + 1j * self.angles, craft + 1j * angles) - 1
        return burn, 1.0 * ((burn >= 0) & (self.craft[burn] == craft))


def convex_step(
    task: Task, group: Sequence[Course], offers: Mapping[int, Floats], contacts: Contacts, terms: Terms
) -> Step:
    """The group is in order, and each has a burn or an offer. Lengths are scaled by the mean fuel."""
    transition, program, burns = task.transition, Program(), _burns_of(group, offers)
    count, sizes = len(burns.craft), np.linalg.norm(burns.values, axis=1)
    owner = np.unique(burns.craft, return_inverse=True)[1]
    follows = np.diff(owner, prepend=-1) == 0
    lasts = np.flatnonzero(~np.roll(follows, -1))
    fuels = np.array([course.fuel + np.linalg.norm(course.miss) for course in group])
    unit = max(fuels.mean(), 0.1 * task.limits.max() * task.price, 1e-9)

    change, shift, added = program.variables(count, 3), program.variables(count), program.variables(count, 6)
    size = program.variables(count, cost=1 + terms.surcharge / (1 + 30 * sizes / (fuels[owner] + 1e-100)))
    program.require("norm", np.c_[0 * sizes, burns.values / unit], (1, np.c_[size, change][..., None]))
    # `added` is the change of the constants after each burn.
    program.require(
        "zero",
        np.zeros((count, 6)),
        (1, added[..., None]),
        (-1.0 * follows[:, None, None], np.roll(added, 1, axis=0)[..., None]),
        (-transition.kick(burns.angles), change[:, None]),
        (-transition.kick(burns.angles, 1) @ burns.values[..., None] / unit, shift[:, None, None]),
    )
    missing = program.variables(len(group), cost=_MISS_WEIGHT)
    arrival = program.require(
        "norm",
        np.array([[0, *(-course.miss / unit)] for course in group]),
        (1, np.c_[missing, added[lasts]][..., None]),
    )
    oversize = _keep_thruster(task, program, burns, follows, size, shift, unit)
    shortfall = program.variables(contacts.limit.max(initial=-1) + 1, cost=terms.weight)
    program.require("nonnegative", np.zeros(len(shortfall)), (1, shortfall[:, None]))
    clear = program.require(
        "nonnegative",
        (contacts.clearance - contacts.aim) / unit,
        (1, shortfall[contacts.limit, None]),
        *_slopes(contacts, burns, added, shift, unit),
    )
    pace = transition.pace(burns.angles)
    program.penalise(((sizes / unit + 1e-4) / pace**2 / terms.reach)[:, None, None], shift[:, None])
    if task.limits.any():
        stride = terms.reach * np.maximum(task.limits.max(), 0.3 * fuels[owner] / task.price)
        program.penalise(
            _stiffness(task, burns, follows) * (unit * task.price / stride)[:, None, None], added
        )

    x, multipliers = program.solve(hasty=True)
    angles, values = burns.angles + x[shift], burns.values + unit * x[change]
    forces, duals = multipliers[clear], multipliers[arrival].reshape(-1, 7)[:, 1:]
    courses = [
        arriving(task, course.craft, *tidied(task, angles[owner == k], values[owner == k]))
        for k, course in enumerate(group)
    ]
    return Step(
        courses,
        fuel=float(np.linalg.norm(values, axis=1).sum()),
        fault=unit * (x[missing].sum() + x[oversize].sum()),
        excess=unit * x[shortfall].sum(),
        offers={
            c.craft: _offers(task, c, dual, contacts, forces) for c, dual in zip(courses, duals, strict=True)
        },
    )


def _burns_of(group: Sequence[Course], offers: Mapping[int, Floats]) -> _Burns:
    parts = []
    for course in group:
        angles = np.r_[course.angles, offers.get(course.craft, [])]
        values = np.vstack([course.burns, np.zeros((len(angles) - len(course.angles), 3))])
        order = np.argsort(angles)
        parts.append((np.full(len(angles), course.craft), angles[order], values[order]))
    return _Burns(*map(np.concatenate, zip(*parts, strict=True)))


def _keep_thruster(
    task: Task,
    program: Program,
    burns: _Burns,
    follows: Mask,
    size: Variables,
    shift: Variables,
    unit: float,
) -> Variables:
    """Limit the burns' times and sizes, and give the variables by which they are too large."""
    most = _MOST_SHIFT * task.transition.pace(burns.angles)
    for sign, room in ((1, burns.angles), (-1, task.span - burns.angles)):
        program.require("nonnegative", np.minimum(room, most), (sign, shift[:, None]))
    later = np.flatnonzero(follows)
    spare = np.maximum(burns.angles[later] - burns.angles[later - 1] - task.gap, 0)
    program.require("nonnegative", spare, ([1, -1], np.c_[shift[later], shift[later - 1]]))
    limited = size if task.most_size < np.inf else size[:0]
    oversize = program.variables(len(limited), cost=_OVERSIZE_WEIGHT)
    program.require("nonnegative", np.zeros(len(limited)), (1, oversize[:, None]))
    program.require(
        "nonnegative",
        np.full(len(limited), FULL * task.most_size / unit),
        ([1, -1], np.c_[oversize, limited]),
    )
    return oversize


def _slopes(contacts: Contacts, burns: _Burns, added: Variables, shift: Variables, unit: float) -> list[Term]:
    terms: list[Term] = []
    for sign, craft, until in zip((1, -1), contacts.crafts.T, contacts.until.T, strict=True):
        burn, exists = burns.last_before(craft, until)
        terms.append((sign * exists[:, None] * contacts.slope, added[burn]))
        burn, exists = burns.last_before(craft, np.nextafter(contacts.anchor, np.inf))
        carries = exists * (burns.angles[burn] == contacts.anchor) * burns.values[burn].any(axis=1)
        terms.append(((carries * contacts.rate / unit)[:, None], shift[burn, None]))
    return terms


def _stiffness(task: Task, burns: _Burns, follows: Mask) -> Floats:
    """The mean square change of the path after each burn, which is what spoils the linearisation."""
    squares = task.to_edges.mT @ task.to_edges
    sums = np.cumsum(squares, axis=0) / len(task.transition.kicks)
    cell = task.transition.cell_at(burns.angles)
    return (sums[np.roll(cell, -1)] - sums[cell]) * np.roll(follows, -1)[:, None, None]


def _offers(task: Task, course: Course, dual: Floats, contacts: Contacts, forces: Floats) -> Floats:
    """The highest peaks of the primer, among the times at which there is room for a burn."""
    transition, room = task.transition, min(_MOST_OFFERS, task.most_burns - len(course.angles))
    edges = transition.edges[: len(transition.kicks) + 1]
    beside = np.add.outer([-task.gap, task.gap], course.angles[course.sizes > 0.99 * task.most_size]).ravel()
    angles = np.unique(np.r_[edges, (edges[:-1] + edges[1:]) / 2, beside.clip(0, task.span)])
    row, side = np.nonzero(contacts.crafts == course.craft)
    pushes = (forces[row] * (1 - 2 * side))[:, None] * contacts.slope[row]
    duals = dual + (angles[:, None] < contacts.until[row, side]) @ pushes
    lengths = np.linalg.norm(np.einsum("tc,tca->ta", duals, transition.kick(angles)), axis=1)

    apart = np.maximum(task.gap, 2 * NEIGHBOURLY * transition.pace(angles))[:, None]
    apart = np.where(course.sizes > 0.99 * task.most_size, task.gap * (1 - 1e-9), apart)
    lengths[(np.abs(angles[:, None] - course.angles) < apart).any(axis=1)] = 0
    padded, chosen = np.r_[0, lengths, 0], np.zeros(0)
    peaks = np.flatnonzero((lengths >= padded[:-2]) & (lengths > padded[2:]) & (lengths > 1))
    for angle in angles[peaks[np.argsort(-lengths[peaks])]]:
        if len(chosen) < room and np.all(np.abs(chosen - angle) >= task.gap):
            chosen = np.r_[chosen, angle]
    return chosen
