"""One spacecraft's burns, and the paths that follow from them."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .._task import Task

_NEWTON_STEPS = 8
# Burns nearer than this many radians are one burn, unless that would be too large.
NEIGHBOURLY = 0.08
_DUST = 1e-6


class Course(NamedTuple):
    """A spacecraft's burns, in order.

    Attributes:
        motions: the constants before each burn, and after the last.
        positions: at the cells' edges, for each branch: the plan and, if drifts count, each missed burn.
        miss: what the burns lack of their change of orbit, or zeros if they arrive.
        fault: about the fuel that it would take to arrive, and to keep the thruster's limits.
    """

    craft: int
    angles: Floats
    burns: Floats
    sizes: Floats
    motions: Floats
    positions: Floats
    miss: Floats
    fault: float

    @property
    def fuel(self) -> float:
        return float(self.sizes.sum())


def course_of(task: Task, craft: int, angles: Floats, burns: Floats) -> Course:
    """The angles must be in order."""
    transition, sizes = task.transition, np.linalg.norm(burns, axis=1)
    added = (transition.kick(angles) @ burns[..., None])[..., 0]
    motions = np.vstack([task.start[craft], added]).cumsum(axis=0)
    flown = np.searchsorted(angles, transition.edges)[None]
    if task.drift:
        flown = np.vstack([flown, np.minimum(flown, np.arange(len(angles))[:, None])])
    constants = motions[flown]
    if task.defects is not None:
        branches = np.minimum(np.arange(len(flown)), task.defects.shape[1] - 1)
        constants += np.pad(task.defects[craft, branches], ((0, 0), (0, 1), (0, 0)), "edge")
    miss = task.goal[craft] - motions[-1]
    if np.abs(task.to_miss @ miss).max() <= 1:
        miss = np.zeros(6)
    crowding = np.maximum(task.gap - np.diff(angles) - 1e-7 * task.mean_motion, 0).sum()
    fault = np.linalg.norm(miss) + np.maximum(sizes - task.most_size, 0).sum() + crowding * sizes.sum()
    positions = np.einsum("tpc,btc->btp", task.to_edges, constants)
    return Course(craft, angles, burns, sizes, motions, positions, miss, float(fault))


def coasting(task: Task, craft: int) -> Course:
    return course_of(task, craft, np.zeros(0), np.zeros((0, 3)))


def arriving(task: Task, craft: int, angles: Floats, burns: Floats) -> Course:
    """The nearest course that arrives, by Gauss-Newton steps, or else the nearest that was met."""
    transition, change = task.transition, task.goal[craft] - task.start[craft]
    angles = spaced(task, angles)
    best, least = (angles, burns), np.inf
    for _ in range(_NEWTON_STEPS if len(angles) else 0):
        kicks = transition.kick(angles)
        miss = change - np.einsum("kca,ka->c", kicks, burns)
        if (error := float(np.linalg.norm(miss))) < least:
            best, least = (angles, burns), error
        if np.abs(task.to_miss @ miss).max() < 1e-4 or error < 1e-14 * np.linalg.norm(change):
            break
        slopes = np.concatenate([kicks, transition.kick(angles, 1) @ burns[..., None]], axis=-1)
        freedom = _freedom(task, angles, burns)
        free = np.linalg.lstsq(np.hstack([*(slopes @ freedom)]), miss, rcond=1e-9)[0]
        step = (freedom @ free.reshape(-1, 4, 1))[..., 0]
        step /= max(1, 3 * np.abs(step[:, 3] / transition.pace(angles)).max())
        angles, burns = spaced(task, angles + step[:, 3]), burns + step[:, :3]
    return course_of(task, craft, *best)


def _freedom(task: Task, angles: Floats, burns: Floats) -> Floats:
    """How readily each burn and its time may change: at about equal cost in fuel, and not at a limit."""
    sizes = np.linalg.norm(burns, axis=1)
    sizes = sizes + 1e-9 * sizes.max() + 1e-100
    full = (burns / sizes[:, None]) * (sizes > task.most_size * (1 - 1e-3))[:, None]
    loose = np.diff(np.r_[-task.gap, angles, task.span + task.gap]) > task.gap + 1e-7 * min(task.span, 1)
    freedom = np.zeros((len(angles), 4, 4))
    freedom[:, :3, :3] = sizes[:, None, None] * (np.eye(3) - 0.999 * full[..., None] * full[:, None])
    freedom[:, 3, 3] = task.transition.pace(angles) * (loose[:-1] & loose[1:])
    return freedom / np.sqrt(sizes)[:, None, None]


def spaced(task: Task, angles: Floats) -> Floats:
    """Times near these, along the last axis, that are in order, within the transfer and a gap apart."""
    if not angles.size:
        return angles
    steps = task.gap * np.arange(angles.shape[-1])
    packed = angles - steps
    rising = (
        np.maximum.accumulate(packed, axis=-1),
        np.minimum.accumulate(packed[..., ::-1], axis=-1)[..., ::-1],
    )
    return np.minimum(np.clip(np.mean(rising, axis=0), 0, max(task.span - steps[-1], 0)) + steps, task.span)


def tidied(task: Task, angles: Floats, burns: Floats) -> tuple[Floats, Floats]:
    """In order, without a solver's dust, and with each run of neighbours made one at its centre of effort."""
    sizes, order = np.linalg.norm(burns, axis=1), np.argsort(angles)
    kept = order[sizes[order] > _DUST * sizes.sum() + 1e-7]
    angles, burns, sizes = angles[kept], burns[kept], sizes[kept]
    if len(angles) < 2:
        return angles, burns
    apart = np.diff(angles) > NEIGHBOURLY * task.transition.pace(angles[1:])
    runs = np.r_[0, np.cumsum(apart)]
    apart |= np.bincount(runs, sizes)[runs[1:]] > task.most_size
    firsts = np.flatnonzero(np.r_[True, apart])
    centres = np.add.reduceat(angles * sizes, firsts) / np.add.reduceat(sizes, firsts)
    return centres, np.add.reduceat(burns, firsts)


def without(task: Task, course: Course, burn: int) -> Course:
    kept = np.arange(len(course.angles)) != burn
    return arriving(task, course.craft, course.angles[kept], course.burns[kept])
