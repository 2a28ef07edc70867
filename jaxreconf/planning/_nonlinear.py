"""Plans that hold under a nonlinear model, which is linearised about each spacecraft's own path."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.polynomial import polynomial

from .._arrays import Floats
from .._run import Monitor
from ..dynamics import AbstractDynamics
from ._plan import Plan
from ._problem import Linearised, Problem, Trajectories, arriving, initial_states, linearised, trajectories
from ._refinement import LEVEL, Iterate, Refinement, neighbourhoods, violations_of
from ._table import DEGREE, DERIVATIVE, HERMITE, NODES, Table, edges_of, table_of, with_middles

# Few shapes, so that the flight seldom compiles again.
_PATHS_AT_ONCE, _MATRICES_AT_ONCE, _LEAST_STOPS = 16, 2, 256
_MOST_CORRECTIONS, _MOST_HALVINGS, _MOST_TRUST_REGIONS = 20, 3, 8
_MOST_CONTINUATIONS, _ON_THE_WAY = 40, (100.0, 0.1)
# Newton's method stops at this share of the tolerance, where that comes easily.
_SETTLED = 1e-2


class Flown(NamedTuple):
    """Trajectories, and the problem linearised about them, so that their misses and margins are true."""

    linear: Linearised
    paths: Trajectories

    @property
    def arrives(self) -> bool:
        return not self.paths.miss.any()

    @property
    def misses(self) -> Floats:
        """As `(spacecraft, 6, 1)` constants, however small."""
        return self.linear.terminal @ (self.linear.goal - self.paths.constants[:, -1])[..., None]

    @property
    def error(self) -> float:
        """About the fuel that it would take to arrive exactly."""
        return float(np.linalg.norm(self.misses, axis=1).sum())

    @property
    def rank(self) -> tuple[float, ...]:
        if not self.arrives:
            return self.error, 0
        return 0, *Iterate(self.paths, self.paths.fuel.sum(), violations_of(*self).sum()).rank


def flown(problem: Problem, plan: Plan, table: Table | None = None) -> Flown | None:
    """Fly each plan, and each that misses a burn if that counts. It is nothing if a flight fails.

    With a `table` to keep, only the nonlinear part is found anew, which is several times quicker.
    """
    t, (size, burns) = plan.t, plan.t.shape
    edges, cells = edges_of(problem.model, problem.duration, problem.coast)
    samples, crafts = with_middles(edges), np.arange(size)
    missed = burns if any(limit.drift for limit in problem.limits) else 0
    dv = plan.dv[:, None] * np.vstack([np.ones(burns), np.tri(missed, burns, -1)])[..., None]
    states, *matrices = found = _fly(problem, t, dv, samples, _trajectories if table else _linearised)
    if not all(np.isfinite(part).all() for part in found):
        return None

    def quintics(values: Floats) -> Floats:
        """From `(any, samples, 6, ...)` states to each cell's polynomial for the position."""
        thirds = np.stack([values[:, :-2:2], values[:, 1::2], values[:, 2::2]], axis=2)
        slopes = thirds[:, :, :, 3:] * np.diff(edges).reshape(-1, *[1] * (thirds.ndim - 2)) / 2
        return np.einsum("kn,mcn...->mck...", HERMITE, np.concatenate([thirds[:, :, :, :3], slopes], axis=2))

    if table is None:
        weights, motions = polynomial.polyvander(NODES, 5), quintics(own := matrices[0][:, 0])
        positions, rates = (
            np.einsum("nk,mckij->mcnij", w, motions, optimize=True)
            for w in (weights, weights @ DERIVATIVE[:6, :6])
        )
        at_nodes = np.concatenate([positions, rates * (2 / np.diff(edges))[:, None, None, None]], axis=-2)
        table = table_of(edges, cells, at_nodes, own[:, [0, 2 * cells]], size)

    # What is left of a path, less its linear part, has no corner at a burn.
    start = np.linalg.solve(table.ends[table.own[:-1], 0], problem.initial[..., None])[..., 0]
    added = np.einsum("skca,sbka->sbkc", table.impulse(crafts[:, None], t)[0], dv)
    constants = start[:, None, None] + (t[:, None, None] <= samples[:, None]) @ added
    at_samples = np.concatenate(table.position(crafts[: len(table.ends), None], samples[None]), axis=-2)
    at_samples[:, 2 * cells] = table.ends[:, 1]
    rest = states - (at_samples[:, None] @ constants[..., None])[..., 0]
    offsets = quintics(rest.reshape(-1, len(samples), 6)).reshape(*dv.shape[:2], -1, 6, 3)
    offsets = np.pad(offsets, ((0, 1), (0, 0), (0, 0), (0, DEGREE - 5), (0, 0)))
    linear = linearised(problem, table, offsets, rest[:, 0, 2 * cells])
    return Flown(linear, trajectories(linear, crafts, *plan[:2]))


def _fly(problem: Problem, t: Floats, dv: Floats, samples: Floats, flight: Any) -> list[Floats]:
    """What the flight gives, as `(spacecraft, branches, samples, ...)`."""
    (size, branches, burns, _), count = dv.shape, dv.shape[0] * dv.shape[1]
    length = _LEAST_STOPS * 4 ** max(math.ceil(math.log((burns + len(samples)) / _LEAST_STOPS, 4)), 0)
    spare = (0, 0), (0, length - burns - len(samples))
    stops = np.pad(np.c_[t, np.tile(samples, (size, 1))], spare, "edge").repeat(branches, axis=0)
    order = np.arange(count)[:, None], np.argsort(stops, axis=1, kind="stable")
    impulses = np.pad(dv.reshape(count, burns, 3), ((0, 0), (0, length - burns), (0, 0)))
    flights = problem.initial.repeat(branches, axis=0), stops[order], impulses[order]
    at_once = _PATHS_AT_ONCE if flight is _trajectories else _MATRICES_AT_ONCE
    with jax.enable_x64(True):
        blocks = np.arange(count + -count % at_once).clip(max=count - 1).reshape(-1, at_once)
        found = [flight(problem.model, *(part[block] for part in flights)) for block in blocks]
    places = order[0], np.argsort(order[1], axis=1)[:, burns : burns + len(samples)]
    parts = (np.concatenate(part)[places] for part in zip(*found, strict=True))
    return [part.reshape(size, branches, *part.shape[1:]) for part in parts]


@eqx.filter_jit
def _linearised(model: AbstractDynamics, *flights: Any) -> Any:
    return jax.vmap(model.linearise)(*flights)


@eqx.filter_jit
def _trajectories(model: AbstractDynamics, *flights: Any) -> Any:
    return (jax.vmap(model.trajectory)(*flights),)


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
