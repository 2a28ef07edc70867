"""A fresh start for some spacecraft: the courses that suit each other best, from a short list for each."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .._anneal import anneal
from .._task import Task
from ._course import Course
from ._draws import Draws, aimed, drawn_angles

DRAWS = 256
_BURNS = (3, 4, 5)
_TABLE_CELLS = 3 * 10**6


class _Menu(NamedTuple):
    """`paths` are `(options, branches, edges, 3)`, and `during` says in which cells each counts."""

    draws: Draws
    paths: Floats
    during: Floats


def recombined(
    task: Task,
    courses: list[Course],
    alone: dict[int, Course],
    duals: Floats,
    urgency: float,
    rng: np.random.Generator,
) -> dict[int, Course]:
    """New courses for the keys of `alone`, which has the cheapest of each.

    A metre of shortfall is worth about `urgency` times its price in fuel.
    """
    crafts, during = list(alone), len(task.transition.kicks) + 1
    count = int(np.clip(np.sqrt(_TABLE_CELLS / (len(task.to_edges) * len(crafts) ** 2 / 2)), 8, 64))
    menus = [
        _menu(task, craft, _short_list(task, alone[craft], courses[craft], duals[craft], urgency, count, rng))
        for craft in crafts
    ]
    weight, plans = task.price * urgency, [menu.paths[:, 0, :during] for menu in menus]
    penalties = np.zeros((len(crafts), len(crafts), count, count))
    for a, b in zip(*np.triu_indices(len(crafts), 1), strict=True):
        nearest = _chord_distances(plans[b], plans[a]).min(axis=0)
        penalties[a, b] = weight * np.maximum(task.limits[crafts[a], crafts[b]] - nearest, 0)
    costs = [
        menu.draws.cost + weight * _shortfalls(task, menu, craft, courses, crafts)
        for craft, menu in zip(crafts, menus, strict=True)
    ]
    heat = weight * task.limits.max()
    picks = anneal(np.array(costs), penalties + penalties.transpose(1, 0, 3, 2), heat, rng)[0]
    return {c: menu.draws.course(task, c, pick) for c, menu, pick in zip(crafts, menus, picks, strict=True)}


def _short_list(
    task: Task, least: Course, now: Course, dual: Floats, urgency: float, count: int, rng: np.random.Generator
) -> Draws:
    """Cheap options are more likely. Some swerve, since the cheapest courses may all be blocked."""
    stride = task.limits[least.craft].max() * task.price
    burns = min(task.most_burns, max(len(least.angles), int(rng.choice(_BURNS))))
    angles = drawn_angles(task, dual, np.r_[least.angles, now.angles], (DRAWS, burns), rng)
    sizes = stride * max(urgency, 1) ** 0.5 * 10 ** rng.uniform(-2.5, 0.3, (DRAWS, 1, 1)) / burns
    draws = aimed(task, least.craft, angles, sizes * rng.standard_normal((DRAWS, burns, 3)))
    extra = np.maximum(draws.cost - least.fuel, 0) + 0.1 * urgency * stride
    chosen = np.argsort(np.log(extra) - rng.gumbel(size=DRAWS) / 2)[:count]
    return Draws._make(column[chosen] for column in draws)


def _menu(task: Task, craft: int, draws: Draws) -> _Menu:
    edges, angles = task.transition.edges, draws.angles
    missed = (angles if task.drift else angles[:, :0])[..., None]
    stops = np.minimum(edges, np.insert(missed, 0, np.inf, axis=1))
    added = np.einsum("dkca,dka->dkc", task.transition.kick(angles), draws.burns)
    constants = task.start[craft] + (angles[:, None, None] < stops[..., None]) @ added[:, None]
    if task.defects is not None:
        constants += np.pad(task.defects[craft, 0], ((0, 1), (0, 0)), "edge")
    drifting = (edges[1:] > missed) & (edges[:-1] < missed + task.drift)
    paths = np.einsum("tpc,dbtc->dbtp", task.to_edges, constants)
    return _Menu(draws, paths, np.insert(drifting, 0, edges[:-1] < task.span, axis=1))


def _shortfalls(task: Task, menu: _Menu, craft: int, courses: list[Course], moving: list[int]) -> Floats:
    """Of each option, against the chief and those who keep their courses."""
    others = np.setdiff1d(np.flatnonzero(task.limits[craft]), moving)
    bodies = np.array([*(course.positions[0] for course in courses), 0 * menu.paths[0, 0]])[others]
    worst = np.zeros((len(menu.paths), len(others)))
    for paths, during in zip(menu.paths.swapaxes(0, 1), menu.during.transpose(1, 2, 0), strict=True):
        nearest = _chord_distances(paths, bodies).min(axis=0, where=during[..., None], initial=np.inf)
        worst = np.maximum(worst, task.limits[craft, others] - nearest)
    return worst.sum(axis=1)


def _chord_distances(first: Floats, second: Floats) -> Floats:
    """`(cells, first, second)` least distances of `(paths, edges, 3)`, taken as straight in each cell."""

    def products(own: slice, other: slice) -> Floats:
        a, b, c, d = (x.swapaxes(0, 1)[part] for x in (first, second) for part in (own, other))
        return (a * b).sum(axis=-1)[..., None] + (c * d).sum(axis=-1)[:, None] - a @ d.mT - b @ c.mT

    squares, across = products(np.s_[:], np.s_[:]), products(np.s_[:-1], np.s_[1:])
    closing, chords = squares[:-1] - across, squares[:-1] + squares[1:] - 2 * across
    share = np.clip(closing / np.maximum(chords, 1e-30), 0, 1)
    return np.sqrt(np.maximum(squares[:-1] - share * (2 * closing - share * chords), 0))
