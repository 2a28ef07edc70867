"""The moves of a flying swarm, under any model: who moves, where to, and by which burns.

Those who break a limit move. Others join them only where that is not enough. The refinement chooses each
final orbit with the burns, but it is local, so each mover is also started towards other, vacant orbits.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .. import planning
from .._arrays import Floats, Mask
from .._run import Monitor
from ..dynamics import AbstractLinearDynamics, model_of
from ..planning import (
    During,
    KeepOut,
    Linearised,
    MaxRange,
    Problem,
    Refinement,
    Separation,
    Thruster,
    Trajectories,
)
from ..verify import CLOSURE_TOLERANCE_M
from ._geometry import DRAWS, Motions, Orbits, closed, distances, overlaps, vacancies
from ._members import TOLERANCE_M, Members
from ._scenario import Scenario

# Moves aim this far inside a limit, so that the last linearisation's error does not break it.
_CUSHION_M, _CUSHION_SHARE = 0.01, 2e-6
_GROUP, _LEVEL = 80, 2e-4
_FIRST_STEPS, _PROMISING = 4, 1.05
# Metres of fuel for a metre of overlap: at first, when refinement may yet end it, and once it has not.
_HOPEFUL, _STRICT = 3, 30
_STARTS, _MOST_STARTS = 48, 6
_FEW, _ORDERS, _SWEEPS, _RELOCATIONS = 24, 4, 3, 12
# Refinement seldom saves more than half of what a start costs.
_DEAREST = 2
_ROUNDS, _MOST_RELEASES = 10, 40
# Multipliers are in metres of fuel for each metre of room. Only a limit that cannot be met has more.
_HARD_PRESSED = 20
_FOR_FEWER = 1.003


def problem_of(scenario: Scenario, swarm: Members, moving: bool) -> Problem:
    """The moves and then the hold or, if nobody is `moving`, the hold from time 0."""
    period, model = scenario.orbit.period_s, model_of(scenario.orbit, scenario.swarm.model)
    initial = np.array([role.initial or (0.0,) * 6 for role in scenario.members.values()])
    # A closed orbit repeats. Under a nonlinear model, it takes two orbits to tell a drift.
    laps, repeats = max(scenario.swarm.hold_orbits, 1), isinstance(model, AbstractLinearDynamics)
    duration, coast = (
        (swarm.span / math.tau if moving else 1e-3) * period,
        period * (1 if repeats else max(laps, 2)),
    )
    start, hold = duration * moving, period * (1 if repeats else scenario.swarm.hold_orbits)
    band, apart = swarm.high - swarm.low, np.linalg.norm(initial[:, None, :3] - initial[:, :3], axis=-1)
    limits = [
        (Separation, swarm.separation, np.inf),
        (KeepOut, swarm.low, band / 4),
        (MaxRange, swarm.high, band / 4),
    ]
    constraints = [During(_limit(*limit), start, start + hold) for limit in limits]
    if moving:
        # Nobody can be asked for more room than they start with, or than their old orbit leaves.
        (low, high), ranges, flying = (
            swarm.transfer_ranges.T,
            np.linalg.norm(initial[:, :3], axis=1),
            swarm.flying,
        )
        constraints += [
            _limit(
                Separation,
                np.minimum(apart, swarm.separation) * flying * flying[:, None],
                apart - swarm.separation,
            ),
            _limit(KeepOut, low * flying, np.minimum(band / 4, ranges - low) * (low == swarm.low)),
            _limit(
                MaxRange,
                np.where(flying, high, np.inf),
                np.minimum(band / 4, high - ranges) * (high == swarm.high),
            ),
        ]
    # Under a nonlinear model no orbit closes, but a mover should still end with next to no drift.
    tolerance = 0.99 * CLOSURE_TOLERANCE_M / laps if repeats else 1e-5 * swarm.high.min()
    thruster = Thruster(max_dv=swarm.allowance * swarm.mean_motion)
    problem = Problem(model, initial, None, duration, (), thruster, coast, ~swarm.flying, (tolerance, 1))
    return planning.constrained(problem, constraints)


def _limit(kind: Any, distance: Any, room: Any) -> Any:
    cushion = np.minimum(np.maximum(_CUSHION_M, _CUSHION_SHARE * distance), np.maximum(room, 0))
    return kind(np.maximum(distance - kind.sign * TOLERANCE_M, 0), cushion + TOLERANCE_M)


def at_rest(problem: Problem, present: Mask) -> tuple[Linearised, Trajectories]:
    """With nobody burning. A nonlinear model is linearised about the client."""
    linear = planning.linearise(problem, about_chief=True)
    linear, paths = planning.reflown(linear, planning.coasting(linear))
    return linear._replace(present=present), paths


def must_move(scenario: Scenario, swarm: Members) -> list[int]:
    """Those who drift or are out of range, and enough others to end every conflict. Slight cases first."""
    able, must = swarm.flying & (swarm.allowance > np.abs(swarm.home[:, 0]) / 2), np.zeros(swarm.size, bool)
    excess = np.zeros((swarm.size, swarm.size + 1))
    for moving in (False, True) if able.any() else ():
        problem = problem_of(scenario, swarm, moving)
        linear, paths = at_rest(problem._replace(limits=problem.limits[:3]), swarm.flying)
        active = planning.active_set(linear, paths, np.flatnonzero(swarm.flying), 0, slopes=False)
        np.maximum.at(excess, (*active.crafts.T,), active.violations)
        must |= able & ((excess[:, -1] > 0) | (paths.miss.any(axis=1) & linear.is_exact))
        conflicts = (excess[:, :-1] + excess[:, :-1].T) > 0
        while (counts := able * (conflicts & ~must & ~must[:, None]).sum(axis=1)).any():
            must[np.lexsort((swarm.high - swarm.low, swarm.allowance, counts))[-1]] = True
        # Where orbits do not repeat, others may break a limit in the later hold that follows the moves.
        if linear.is_exact or not must.any():
            break
    return sorted(np.flatnonzero(must).tolist(), key=lambda member: excess[member, -1])


class Trial(NamedTuple):
    """Trajectories, how far each member then breaks a limit, and how hard the limits press on it."""

    paths: Trajectories
    violations: Floats
    pressure: Floats

    @property
    def feasible(self) -> bool:
        return not self.violations.any()

    @property
    def rank(self) -> tuple[float, float]:
        return self.violations.sum(), self.paths.fuel.sum()


class Mover(NamedTuple):
    """Plans moves. `to_state` gives a closed orbit's state at their end, about a Keplerian client."""

    swarm: Members
    linear: Linearised
    to_state: Floats
    rng: np.random.Generator
    monitor: Monitor

    def moved(self, movers: list[int], targets: Motions | None) -> Trajectories:
        """`targets` are another search's motions, to try as well."""
        trial = self._relocated(movers, targets)
        if not trial.feasible and self.monitor.possible:
            trial = self._at_any_cost(trial, movers) or self._with_help(trial, movers)
        return self._tidied(trial).paths

    def admitted(self, paths: Trajectories) -> Trajectories:
        """Make room for new members that do not fit as the others fly. If there is none, nobody makes way."""
        members = np.flatnonzero((paths.fuel > 0) | ~self.swarm.flying).tolist()
        trial = self._with_help(self._refined(paths, members), members)
        return self._tidied(trial).paths if trial.feasible else paths

    def towards(self, member: int, motions: Motions, steps: int = 30) -> Any:
        """Draws of burns at even times that lead to each motion, whatever is in the way."""
        times = np.linspace(0, self.linear.duration, int(np.clip(8 * self.swarm.span / math.tau, 4, 16)) + 1)
        goals = self.linear.goals(np.full(len(motions), member), motions @ self.to_state.T)
        return planning.aimed(self.linear, member, times[None], goals=goals, steps=steps)

    def final_orbits(self, paths: Trajectories) -> Orbits:
        return (
            np.linalg.solve(self.to_state, planning.final_states(self.linear, paths).T).T[:, 1:].astype(float)
        )

    def _judged(self, paths: Trajectories, members: Sequence[int]) -> Trial:
        """By the limits that these members have a part in."""
        violations = planning.violations_of(self.linear, paths, list(members))
        return Trial(paths, violations, violations)

    def _refined(self, paths: Trajectories, members: Sequence[int], hope: float = math.inf) -> Trial:
        """With these members alone changed, a group at a time. It gives up if far above the fuel of `hope`."""
        left, pressure = np.array(members), np.zeros(self.swarm.size)
        for part in np.array_split(left, math.ceil(len(left) / _GROUP)):
            if len(part) < len(left):
                orbits = self.final_orbits(paths.take(left))
                left = left[np.argsort(distances(orbits[:1], orbits)[0], kind="stable")]
            refinement = Refinement(self.linear, paths, left[: len(part)], self.monitor)
            if refinement.descend(_FIRST_STEPS, _LEVEL).now.fuel < _PROMISING * hope:
                refinement.descend(level=_LEVEL, weight=6).restore()
            paths, pressure, left = (
                refinement.best.paths,
                np.maximum(pressure, refinement.pressure),
                left[len(part) :],
            )
        return self._judged(paths, members)._replace(pressure=pressure)

    def _merit(self, trial: Trial) -> tuple[bool, float]:
        return (
            not trial.feasible,
            trial.paths.fuel.sum() / self.swarm.mean_motion + _HOPEFUL * trial.violations.sum(),
        )

    def _relocated(self, movers: list[int], targets: Motions | None) -> Trial:
        """Refine the movers together from the best start. Then each seeks a better place, while that helps."""
        self.monitor.progress("move", 0)
        tries, sweeps = (
            int(np.clip(_STARTS // len(movers), 1, _MOST_STARTS)),
            _SWEEPS if len(movers) <= _FEW else 1,
        )
        trial = min(
            (self._refined(start, movers) for start in self._starts(movers, targets, tries)), key=self._merit
        )
        for sweep in range(sweeps * self.monitor.possible):
            paths, costs = (
                trial.paths,
                trial.paths.fuel / self.swarm.mean_motion + _HOPEFUL * trial.violations,
            )
            for done, member in enumerate(dearest := sorted(movers, key=lambda m: -costs[m])[:_STARTS]):
                self.monitor.progress("move", (sweep + done / len(dearest)) / sweeps)
                paths = self._bettered(self._judged(paths, [member]), member, tries)
            before, trial = trial, min(trial, self._refined(paths, movers), key=self._merit)
            if self._merit(trial)[1] > 0.98 * self._merit(before)[1]:
                break
        return trial

    def _starts(self, movers: list[int], targets: Motions | None, tries: int) -> Iterator[Trajectories]:
        yield (staying := planning.coasting(self.linear))
        if targets is not None:
            starts = (
                self.towards(m, closed(targets[[m], 1:])).trajectories(self.linear, m, [0]) for m in movers
            )
            yield staying.put(planning.stacked(list(starts)))
        # One by one, each blind to those who come after it.
        for turn in range(min(_FEW // len(movers), len(movers), _ORDERS) * self.monitor.possible):
            paths, present = staying, self.linear.present & ~np.isin(staying.crafts, movers)
            for member in self.rng.permutation(movers).tolist() if turn else movers:
                present[member] = True
                blind = self._replace(linear=self.linear._replace(present=present))
                paths = blind._bettered(blind._refined(paths, [member]), member, tries)
            yield paths

    def _bettered(self, trial: Trial, member: int, tries: int) -> Trajectories:
        # There is no telling what it will cost to get clear of others, so each call makes another guess.
        for start in islice(
            self._to_vacancies(trial.paths, member, _HOPEFUL * 10 ** -self.rng.random()), tries
        ):
            hope = trial.paths.fuel[member] if trial.feasible else math.inf
            if start.fuel[0] < _DEAREST * hope:
                trial = min(trial, self._refined(trial.paths.put(start), [member], hope), key=self._merit)
        return trial.paths

    def _to_vacancies(self, paths: Trajectories, member: int, weight: float) -> Iterator[Trajectories]:
        """Cheapest first."""
        swarm, taken = self.swarm, self.final_orbits(paths)[self.linear.present & (paths.crafts != member)]

        def badness(drawn: Orbits) -> Floats:
            fuel = self.towards(member, closed(drawn), 4).cost / swarm.mean_motion
            return fuel + weight * (
                overlaps(drawn, taken, swarm.separation) + np.maximum(fuel - swarm.allowance[member], 0)
            )

        self.monitor.evaluations += DRAWS / swarm.size
        for orbit in vacancies(
            swarm.home[member, 1:], swarm.low[member], swarm.high[member], badness, self.rng
        ):
            yield self.towards(member, closed(orbit[None])).trajectories(self.linear, member, [0])

    def _at_any_cost(self, trial: Trial, movers: list[int]) -> Trial | None:
        """A feasible plan in which nobody else moves, however far the movers must go for it."""
        for _ in range(_RELOCATIONS):
            member = max(movers, key=lambda m: trial.violations[m])
            starts = islice(self._to_vacancies(trial.paths, member, _STRICT), _MOST_STARTS)
            tried = (self._refined(trial.paths.put(start), [member]) for start in starts)
            if not (placed := next((own for own in tried if own.feasible), None)):
                break
            if (trial := self._judged(placed.paths, movers)).feasible:
                return self._refined(trial.paths, movers)
        return None

    def _with_help(self, trial: Trial, movers: list[int]) -> Trial:
        """Round by round, those who are in the way join in."""
        swarm, best, helpers = self.swarm, trial, set[int]()
        for done in range(_ROUNDS):
            pressed = (trial.pressure > _HARD_PRESSED) | (trial.violations > 0)
            active = np.flatnonzero(pressed & (~swarm.flying | (swarm.allowance > 0))).tolist()
            if trial.feasible or not active:
                break
            self.monitor.progress("avoid", done / _ROUNDS)
            joining = set(active) - helpers - set(movers)
            helpers |= joining
            refined = self._refined(trial.paths, active)
            trial = self._judged(refined.paths, [*movers, *helpers])._replace(pressure=refined.pressure)
            if not joining and trial.rank[0] > 0.9 * best.rank[0]:
                break
            best = min(best, trial, key=lambda own: own.rank)
        if not best.feasible:
            return best
        best = self._released(best, sorted(helpers))
        together = self._refined(best.paths, np.flatnonzero(best.paths.fuel).tolist())
        return min(best, together, key=lambda own: own.rank)

    def _released(self, trial: Trial, helpers: list[int]) -> Trial:
        """Without each helper that the others can do without, least help first."""
        burning = sorted((m for m in helpers if trial.paths.fuel[m]), key=lambda m: trial.paths.fuel[m])[
            :_MOST_RELEASES
        ]
        for done, helper in enumerate(burning):
            self.monitor.progress("refine", done / len(burning))
            fewer = self._judged(trial.paths.put(planning.coasting(self.linear, [helper])), [helper])
            if others := np.flatnonzero(
                (fewer.violations > 0) & ((fewer.paths.fuel > 0) | ~self.swarm.flying)
            ).tolist():
                fewer = self._judged(self._refined(fewer.paths, others).paths, [helper, *others])
            trial = fewer if fewer.feasible else trial
        return trial

    def _tidied(self, trial: Trial) -> Trial:
        """Member by member, fewer or earlier burns where they cost next to nothing."""
        for member in np.flatnonzero(trial.paths.fuel * trial.feasible).tolist():
            most, simpler = _FOR_FEWER * trial.paths.fuel[member], self._simpler(trial.paths, member)
            trial = next((own for own in simpler if own.feasible and own.paths.fuel[member] <= most), trial)
        return trial

    def _simpler(self, paths: Trajectories, member: int) -> Iterator[Trial]:
        # A drift that only has to stop can stop at once.
        linear, miss = self.linear, planning.coasting(self.linear, [member]).miss[0]
        along = linear.terminal[member] @ linear.table.impulse(member, np.zeros(()))[0][:, 1]
        stopped = planning.trajectories(
            linear, [member], np.zeros((1, 1)), np.array([[[0, along @ miss / (along @ along), 0]]])
        )
        yield self._judged(paths.put(stopped), [member])
        for sparsity in (0.5, 0.1) if paths.used[member].sum() > 2 else ():
            fewer = (
                Refinement(linear, paths, [member], self.monitor).descend(4, 0, 100, sparsity, grow=False).now
            )
            fewer = Refinement(linear, fewer.paths, [member], self.monitor).settle()
            if fewer.paths.used[member].sum() < paths.used[member].sum():
                yield self._judged(fewer.paths, [member])
