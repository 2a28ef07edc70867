"""Correct plans until they hold under a nonlinear model, and refine them within trust regions."""

import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._run import Monitor
from ._arrival import arriving
from ._flight import Flown, flown
from ._plan import Plan
from ._problem import Linearised, Problem
from ._refinement import LEVEL, Refinement, neighbourhoods, violations_of
from ._trajectories import Trajectories, initial_states

_MOST_CORRECTIONS, _MOST_HALVINGS, _MOST_TRUST_REGIONS = 20, 3, 8
_MOST_CONTINUATIONS, _ON_THE_WAY = 40, (100.0, 0.1)
# Newton's method stops at this share of the tolerance, where that comes easily.
_SETTLED = 1e-2


def corrected(linear: Linearised, paths: Trajectories, monitor: Monitor) -> Flown | None:
    """The nearest plans that truly arrive, by damped Newton steps; or else the nearest that were met."""

    def fly(plan: Plan, initial: Floats) -> Flown | None:
        monitor.evaluations += 1
        found = flown(linear.problem._replace(initial=initial), plan)
        return found and found._replace(linear=found.linear._replace(present=linear.present))

    best = fly(paths.plan, initial_states(linear, paths))
    for done in range(_MOST_CORRECTIONS):
        monitor.progress("correct", done / _MOST_CORRECTIONS)
        if best is None:
            break
        (own, now), error = best, best.error
        if np.abs(own.to_miss @ best.misses)[(now.fuel > 0) | own.free].max(initial=0) < _SETTLED:
            break
        aim = arriving(own, now.crafts, now.plan.t, now.plan.dv)
        ends = list(zip(*((*end.plan[:2], initial_states(own, end)) for end in (now, aim)), strict=True))
        for share in 0.5 ** np.arange(1 if best.arrives else _MOST_HALVINGS):
            t, dv, initial = (b - (1 - share) * (b - a) for a, b in ends)
            if (trial := fly(Plan(t, dv), initial)) and trial.error < (1 - share / 4) * error:
                best = trial
                break
        else:
            break
    return best


def continued(problem: Problem, plan: Plan, monitor: Monitor) -> list[Flown | None]:
    """From plans that are right for small states, by continuation in their size: the full-size attempts."""
    assert problem.final is not None
    share, stride, attempts = 0.0, 1.0, []
    for _ in range(_MOST_CONTINUATIONS):
        size = min(share + stride, 1)
        scaled = problem._replace(initial=size * problem.initial, final=size * problem.final)
        scaled = scaled if size == 1 else scaled._replace(tolerance=_ON_THE_WAY)
        trial = flown(scaled, Plan(plan.t, size * plan.dv))
        if (trial := trial and corrected(*trial, monitor)) and trial.arrives:
            share, stride, plan = size, 2 * stride, Plan(trial.paths.plan.t, trial.paths.plan.dv / size)
        else:
            stride = (size - share) / 4
        attempts += [trial] * (size == 1)
        if share == 1 or stride < 1e-4:
            break
    return attempts


def restored(
    linear: Linearised, paths: Trajectories, rng: np.random.Generator, monitor: Monitor, movable: Any = True
) -> Flown | None:
    """Plans that keep their limits in a linearisation, corrected until they do in their own flight."""
    if not linear.problem.is_ideal:
        return _restored_by_steps(linear, paths, rng, monitor, movable)
    tried: list[Flown] = []
    is_sound = not violations_of(linear, paths).any()
    while len(tried) < _MOST_CORRECTIONS // 2 and (found := corrected(linear, paths, monitor)):
        tried.append(found)
        linear, paths = found
        breaking = (violations_of(linear, paths) > 0) & movable
        if not (is_sound and found.arrives and breaking.any()):
            break
        for group in neighbourhoods(linear, paths, breaking, rng):
            moved = np.intersect1d(group, np.flatnonzero(breaking | movable))
            paths = Refinement(linear, paths, moved, monitor).restore().best.paths
    return min(tried, key=lambda found: found.rank, default=None)


def _restored_by_steps(
    linear: Linearised, paths: Trajectories, rng: np.random.Generator, monitor: Monitor, movable: Any
) -> Flown | None:
    """A real vehicle may have no burn that is free to change, so its corrections are convex steps."""
    tried, worst = list[Flown](), [math.inf] * 3
    for done in range(_MOST_CORRECTIONS // 2 if monitor.possible else 1):
        monitor.progress("correct", done / _MOST_CORRECTIONS)
        monitor.evaluations += 1
        # The old linearisation will do while each correction gains a digit.
        about = linear if done < 2 or worst[-1] < 0.1 * worst[-2] else None
        problem = linear.problem._replace(initial=initial_states(linear, paths))
        if not (found := flown(problem, paths.plan, about, paths.drag)):
            break
        tried.append(found._replace(linear=found.linear._replace(present=linear.present)))
        linear, paths = tried[-1]
        violations = violations_of(linear, paths) * movable
        worst.append(violations.max())
        if not worst[-1] or min(worst[-3:]) > 0.7 * min(worst[:-3]):
            break
        for group in neighbourhoods(linear, paths, violations > 0, rng):
            moved = np.intersect1d(group, np.flatnonzero((violations > 0) | movable))
            own = paths.take(moved)
            aimed = paths.put(arriving(linear, moved, *own.plan[:2], own.constants[:, 0], own.drag))
            best = Refinement(linear, aimed, moved, monitor).restore().best
            if best.violation:
                best = Refinement(linear, best.paths, moved, monitor).descend(weight=30).restore().best
            paths = best.paths
    return min(tried, key=lambda found: found.rank, default=None)


def optimised(best: Flown, rng: np.random.Generator, monitor: Monitor, movable: Any = True) -> Flown:
    """Refine in a trust region, fly the result, and keep it if it is better. If not, the region shrinks."""
    radius = math.inf
    for _ in range(_MOST_TRUST_REGIONS if best.arrives else 0):
        (linear, paths), departure = best, 0.0
        wanted = (paths.fuel > 0) & movable
        for group in neighbourhoods(linear, paths, wanted, rng):
            moved = np.intersect1d(group, np.flatnonzero(wanted))
            refinement = Refinement(linear, paths, moved, monitor, radius)
            paths = refinement.descend(level=LEVEL / 10, weight=10).restore().best.paths
            departure = max(departure, refinement.departure(paths))
        if paths.fuel.sum() > best.paths.fuel.sum() * (1 - LEVEL) and (not departure or not best.rank[1]):
            break
        if (trial := restored(linear, paths, rng, monitor, movable)) and trial.rank < best.rank:
            best, radius = trial, 2 * radius
        else:
            radius = departure / 4
    return best
