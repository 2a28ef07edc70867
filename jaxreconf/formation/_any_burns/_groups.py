"""Who is in whose way. A large formation descends one neighbourhood at a time."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats, Mask
from .._task import Task
from ._contacts import contacts_of
from ._course import Course

_GROUP, _NEIGHBOURS = 16, 8


def shortfalls_of(task: Task, courses: list[Course]) -> Floats:
    """By how much each breaks a limit, the thruster's included."""
    contacts = contacts_of(task, courses, range(task.size), 0)
    return contacts.by_craft(contacts.shortfalls, task.size) + np.array([course.fault for course in courses])


def groups_of(
    task: Task, courses: list[Course], wanted: Mask, rng: np.random.Generator
) -> Iterator[list[int]]:
    """Neighbourhoods that hold each of the wanted spacecraft at least once."""
    if not wanted.any():
        return
    links, left = _links(task, courses, rng), wanted.copy()
    for first in rng.permutation(len(left)):
        if left[first]:
            yield (group := _grown(links * np.where(left, 1, 0.3), int(first), _GROUP))
            left[group] = False


def neighbours_of(task: Task, courses: list[Course], craft: int, rng: np.random.Generator) -> list[int]:
    """It, and then a few more."""
    return _grown(_links(task, courses, rng), craft, _NEIGHBOURS)


def _links(task: Task, courses: list[Course], rng: np.random.Generator) -> Floats:
    """How much each two are in each other's way, with some noise so that groups vary."""
    horizon, links = 0.5 * task.limits.max(), np.zeros((task.size + 1,) * 2)
    contacts = contacts_of(task, courses, range(task.size), horizon)
    np.maximum.at(links, (*contacts.crafts.T,), np.exp(-8 * contacts.clearance.clip(min=0) / horizon))
    links *= rng.uniform(0.5, 1, links.shape)
    return np.maximum(links, links.T)[:-1, :-1]


def _grown(links: Floats, first: int, most: int) -> list[int]:
    group = [first]
    while len(group) < most:
        pull = links[group].sum(axis=0)
        pull[group] = 0
        if not pull.any():
            break
        group.append(int(pull.argmax()))
    return group
