"""Many ways for one spacecraft to make its move, at times drawn where good ones are likely to be."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .._task import Task
from ._course import Course, arriving, spaced, tidied

_REWEIGHTINGS = 25
_SINGULAR_SHARE = 0.25


class Draws(NamedTuple):
    """`(draws, burns)` angles and their burns. The cost is the fuel, and more if a limit is broken."""

    angles: Floats
    burns: Floats
    cost: Floats

    def course(self, task: Task, craft: int, index: int) -> Course:
        return arriving(task, craft, *tidied(task, self.angles[index], self.burns[index]))


def drawn_angles(
    task: Task, dual: Floats, known: Floats, shape: tuple[int, int], rng: np.random.Generator
) -> Floats:
    """Anywhere, or where the primer is long; and some at the ends, or near the `known` angles."""
    transition, edges = task.transition, task.transition.edges[: len(task.transition.kicks) + 1]
    lengths = np.linalg.norm(dual @ transition.kick((edges[:-1] + edges[1:]) / 2), axis=1) + 1e-3
    chances = [lengths**power / np.sum(lengths**power) for power in (0, 8, 64)]
    cell = np.vstack([rng.choice(len(lengths), shape, p=p)[k :: len(chances)] for k, p in enumerate(chances)])
    angles, centres = rng.uniform(edges[cell], edges[cell + 1]), rng.choice(np.r_[0, known, task.span], shape)
    nearby = centres + transition.pace(centres) * rng.standard_normal(shape) * 10 ** rng.uniform(-3, 0, shape)
    angles = np.where(rng.random(shape) < rng.random((shape[0], 1)), nearby, angles)
    if shape[1] == 2 and (halves := int(task.span / np.pi + 1e-9)):
        # Two burns can swerve and still arrive only at a singular gap, such as a half or a whole orbit.
        rows = np.flatnonzero(rng.random(shape[0]) < _SINGULAR_SHARE)
        gaps = np.pi * rng.integers(halves, size=len(rows)) + np.pi
        first = np.minimum(angles[rows, 0].clip(min=0), task.span - gaps)
        angles[rows] = np.c_[first, first + gaps]
    return spaced(task, np.sort(angles))


def aimed(task: Task, craft: int, angles: Floats, swerves: Floats | float = 0) -> Draws:
    """Burns of nearly the least fuel at these angles, by reweighted least squares, on top of any swerves."""
    kicks = task.transition.kick(angles)
    swerves = np.broadcast_to(swerves, (*angles.shape, 3))
    change = task.goal[craft] - task.start[craft] - np.einsum("dkca,dka->dc", kicks, swerves)
    squares, weights, prices = kicks @ kicks.mT, np.ones(angles.shape), np.ones(angles.shape)
    for _ in range(_REWEIGHTINGS if angles.shape[1] > 2 else 1):
        matrix = np.einsum("dk,dkij->dij", weights, squares) + 1e-12 * np.eye(6)
        duals = np.linalg.solve(matrix, change[..., None])[..., 0]
        burns = weights[..., None] * np.einsum("dc,dkca->dka", duals, kicks)
        sizes = np.linalg.norm(burns, axis=-1) + 1e-100
        prices = np.clip(prices * sizes / task.most_size, 1, 1e3)
        weights = sizes / prices / (sizes / prices).max(axis=1, keepdims=True) + 1e-7
    miss = np.linalg.norm(change - np.einsum("dkca,dka->dc", kicks, burns), axis=1)
    burns = burns + swerves
    sizes = np.linalg.norm(burns, axis=-1)
    oversize = np.maximum(sizes - task.most_size, 0).sum(axis=1)
    return Draws(angles, burns, sizes.sum(axis=1) + 3 * oversize + 100 * miss)
