"""Paths near enough to their limits for those to be linearised: the ideal swarm's, held against drift."""

import math

import numpy as np

from .._arrays import Floats, Mask, first_of_each
from ..dynamics import AbstractLinearDynamics, model_of
from ._flight import Controls, Motion, Paths
from ._result import Plan
from ._scenario import Scenario
from ._step import Task

# Between the burns against a drift. An odd number of half orbits spares the eccentricity.
_GUESS_ORBITS = 3.5


def first_guess(scenario: Scenario, task: Task, ideal: Plan) -> Paths:
    """The ideal orbits and the nearest burns that can be made, with more against any great drift."""
    motion, kepler = task.motion, model_of(scenario.orbit, "eccentric")
    assert isinstance(kepler, AbstractLinearDynamics)
    times, roles, lap_s = motion.times, scenario.members.values(), math.tau / motion.mean_motion
    orbits = np.array([flight.state for flight in ideal.spacecraft])
    starts = kepler.propagate(orbits, _like(motion, kepler), ideal.transfer_s)
    initial = np.array([role.initial or start for role, start in zip(roles, starts, strict=True)])
    impulses, against_drift = np.zeros((len(initial), len(times), 4)), np.zeros_like(task.burns)
    impulses[np.arange(len(initial)), motion.join, 3] = np.clip(0, *task.ballistic.T)
    for member, flight in enumerate(ideal.spacecraft):
        allowed = np.flatnonzero(task.burns[member])
        for burn in flight.burns if len(allowed) else ():
            nearest = allowed[np.abs(times[allowed] - burn.t_s).argmin()]
            impulses[member, nearest, :3] += burn.dv_m_s * task.axes[member]
        legs = (times[allowed] - times[motion.join[member]]) // (_GUESS_ORBITS * lap_s)
        against_drift[member, allowed[first_of_each(legs)][int(task.new[member]) :]] = True
    paths = motion.predicted(Controls(initial, impulses))
    if not scenario.swarm.station_keeping_days:
        return motion.flown(paths.controls)
    lap = kepler.propagate(orbits[:, None], np.linspace(0, lap_s, 16, endpoint=False), ideal.transfer_s)
    homes, reach = lap[..., 1].mean(axis=1, keepdims=True), np.array([role.max_range_m for role in roles])
    paths = tracking(task, paths, homes, np.zeros_like(against_drift))
    is_there = np.arange(len(times)) >= motion.join[:, None]
    strays = (np.abs(centres_of(task, paths.states) - homes) * is_there).max(axis=1) > reach / 4
    paths = tracking(task, paths, homes, nodes := against_drift & strays[:, None])
    if task.new.all():
        return paths
    return tracking(task, motion.flown(paths.controls), centres_of(task, paths.states), nodes)


def _like(motion: Motion, kepler: AbstractLinearDynamics) -> Floats:
    """When a Keplerian client is at the place on its orbit at which each member joins."""
    return motion.times[motion.join] * motion.mean_motion / kepler.mean_motion


def centres_of(task: Task, states: Floats) -> Floats:
    """The along-track positions that `(members, samples, 6)` states swing about, near a circular client."""
    return states[:, :, 1] - 2 * states[:, :, 3] / task.motion.mean_motion


def tracking(task: Task, paths: Paths, centres: Floats, nodes: Mask) -> Paths:
    """Nearest these centres in least squares, by along-track burns at the nodes and new members' speeds.

    Over a long flight, a slight error of speed leads so far that the limits could not be linearised there.
    """
    motion, (initial, impulses) = task.motion, (part.copy() for part in paths.controls)
    errors, by_start = centres - centres_of(task, paths.states), centres_of(task, motion.matrices[None])[0]
    for member, join in enumerate(motion.join):
        is_placed = task.new[member] and not task.closes
        at = np.r_[join, np.flatnonzero(nodes[member] & task.axes[member, 1])]
        fitted = np.arange(join, len(by_start), 4)
        effects = by_start[fitted] @ motion.inverses[at, :, 4].T * (fitted[:, None] >= at)
        effects[:, 0] *= is_placed
        speeds = np.linalg.lstsq(effects, errors[member, fitted], rcond=1e-4)[0]
        initial[member, 4] += speeds[0] * is_placed
        impulses[member, at[1:], 1] += speeds[1:]
    return paths.changed(Controls(initial, impulses))
