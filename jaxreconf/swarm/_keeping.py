"""Moves and station keeping of real spacecraft, by sequential convex programming over the whole span.

The ideal swarm's plan is the first guess. Steps are taken in the model linearised about the client, and each
true flight then supplies what that model lacks.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._run import Monitor
from ..orbits import is_linear
from ..verify import Burn, DragArea, Vehicle, check_swarm
from ._descent import Descent
from ._flight import Motion, Paths
from ._guess import centres_of, first_guess, tracking
from ._limits import CLIENT
from ._members import TOLERANCE_M
from ._result import Flight, Plan
from ._scenario import Scenario
from ._step import Task
from ._task import task_of

_FLIGHTS, _GROUP = 8, 8


def realised(scenario: Scenario, ideals: Iterable[Plan], rng: np.random.Generator, monitor: Monitor) -> Plan:
    """The scenario's plan, from the first plan of an `idealised` swarm that leads to one; or the best."""
    rules, tasks, tried = scenario.swarm, cache(partial(task_of, scenario)), []
    may_hold = is_linear(rules.model) and not rules.station_keeping_days
    for ideal in ideals:
        if may_hold and check_swarm(scenario, ideal).feasible:
            return ideal
        for attempt in _attempts(scenario, tasks, ideal, rng, monitor):
            if not (attempt.violation and monitor.possible):
                return _plan(scenario, attempt)
            tried.append(attempt)
    return _plan(scenario, min(tried, key=lambda attempt: attempt.rank))


class Attempt(NamedTuple):
    """Paths as they truly go, and by how many metres each member then breaks a limit."""

    task: Task
    paths: Paths
    violations: Floats

    @property
    def violation(self) -> float:
        return float(self.violations.sum())

    @property
    def rank(self) -> tuple[float, float]:
        """Violations that differ by a percent or so are equal, so that rounding cannot buy fuel."""
        return np.ceil(100 * np.log1p(1e4 * self.violation)), self.paths.controls.sizes.sum()


def _attempts(
    scenario: Scenario,
    tasks: Callable[[float], Task],
    ideal: Plan,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Iterator[Attempt]:
    """With nobody moving; then with those who must; then with everyone, as always in station keeping."""
    rules, movers = scenario.swarm, np.array([bool(flight.burns) for flight in ideal.spacecraft])
    if rules.station_keeping_days:
        task = tasks(rules.station_keeping_s)
        yield _planned(task, first_guess(scenario, task, ideal), rng, monitor)
        return
    if not movers.any():
        task = tasks(0)
        yield (staying := _planned(task, first_guess(scenario, task, ideal), rng, monitor))
        if task.new.all():
            return
        movers = staying.violations > 0
    task = tasks(rules.moving_orbits * scenario.orbit.period_s)
    guess = first_guess(scenario, task, ideal)
    movers |= _violations(task, guess, movers) > 0
    for able in (movers, ~task.new)[: 1 if (movers | task.new).all() else 2]:
        yield _planned(_only(task, able), guess, rng, monitor)


def _only(task: Task, able: Mask) -> Task:
    """With the others coasting. Only those who move must keep their ranges in the moves."""
    limits = task.limits
    is_idle = (limits.end <= task.end) & ~able[limits.bodies[:, 0]]
    limits = limits._replace(end=np.where(is_idle, -1, limits.end))
    return task._replace(limits=limits, acts=task.acts & able[:, None], burns=task.burns & able[:, None])


def _violations(task: Task, paths: Paths, movers: Mask | bool = True) -> Floats:
    """Of the limits on each one's path, its burns and its closure."""
    limits, sizes = _only(task, movers | task.new).limits, paths.controls.sizes
    found = np.zeros(len(task.new) + 1)
    rows = limits.near(paths, np.arange(len(limits.sign)), -TOLERANCE_M)
    np.maximum.at(found, limits.bodies[rows.limit], rows.margin[:, None])
    short = np.where(sizes > 0, task.least_burn[:, None] - sizes, 0).clip(min=0).sum(axis=1)
    over = (sizes - task.most_burns).clip(min=0).sum(axis=1) + (sizes.sum(axis=1) - task.budget).clip(min=0)
    return found[:CLIENT] + (short + over) / task.motion.mean_motion + task.gaps(paths)


def _planned(task: Task, paths: Paths, rng: np.random.Generator, monitor: Monitor) -> Attempt:
    """Descend in fuel, and then correct the plan until it holds in its own flight."""
    # With no time to move, a flying member may still choose its drag area for the hold.
    steers = task.steers & (task.end == 0)
    able, descents = task.acts.any(axis=1), []
    members = rng.permutation(np.flatnonzero(able))
    for group in np.array_split(members, max(math.ceil(len(members) / _GROUP), 1)):
        chosen = np.isin(np.arange(len(steers)), group) | ((task.new | steers) & ~able)
        descents += [Descent(task, chosen, rng, monitor)] if chosen.any() else []
    for descent in descents * min(len(descents), 2):
        paths = descent.descended(paths)
    tried: list[Attempt] = []
    for done in range(_FLIGHTS if monitor.possible else 1):
        monitor.progress("correct", done / _FLIGHTS)
        planned, paths = paths, task.motion.flown(paths.controls) if descents else paths
        tried.append(last := Attempt(task, paths, _violations(task, paths)))
        monitor.note("correct", float(paths.controls.sizes.sum()), not last.violation)
        is_stuck = len(tried) > 2 and last.violation > 0.9 * tried[-3].violation
        if is_stuck or not (last.violation and descents):
            break
        if task.is_long:
            paths = tracking(task, paths, centres_of(task, planned.states), paths.controls.sizes > 0)
        for descent in descents:
            if task.is_long or last.violations[descent.group].any():
                paths = descent.corrected(paths)
    return min(tried, key=lambda attempt: attempt.rank)


def _plan(scenario: Scenario, attempt: Attempt) -> Plan:
    (task, paths, _), vehicles, flights = attempt, scenario.vehicles, []
    motion, controls, is_kept = task.motion, paths.controls, scenario.swarm.station_keeping_days
    durations, ends = motion.durations(controls), paths.states[:, np.searchsorted(motion.times, task.end)]
    for k, (name, role) in enumerate(scenario.members.items()):
        used = controls.sizes[k] > 0
        rows = zip(motion.times[used], controls.impulses[k, used, :3] + 0.0, durations[k, used], strict=True)
        flight = Flight(
            name=name,
            state=role.initial if role.initial and not task.end else ends[k],
            burns=[Burn(t_s=middle - width / 2, dv_m_s=dv, duration_s=width) for middle, dv, width in rows],
            initial=role.initial or (controls.initial[k] if is_kept else None),
            join_s=role.join_s,
            drag_areas=_areas(vehicles[name], motion, controls.impulses[k, :, 3], motion.join[k]),
        )
        flights.append(flight)
    return Plan(spacecraft=flights, transfer_s=task.end)


def _areas(vehicle: Vehicle, motion: Motion, changes: Floats, join: int) -> list[DragArea]:
    """From the changes of its ballistic coefficient. The one with which it joins is given for time 0."""
    if not vehicle.steers_by_drag:
        return []
    areas = np.clip(
        (motion.ballistic + changes.cumsum()) / vehicle.ballistic_m2_kg(1), *vehicle.drag_areas_m2
    )
    later = (DragArea(t_s=motion.times[at], area_m2=areas[at]) for at in np.flatnonzero(changes) if at > join)
    return [DragArea(t_s=0, area_m2=areas[join]), *later]
