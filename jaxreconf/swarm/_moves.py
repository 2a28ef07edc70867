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
from ..dynamics import model_of
from ..orbits import is_linear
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
_MOST_RELEASES = 40
# The weight of violations in each round of help. It rises slowly, so that nobody goes far round a member who
# will later make way. Rounds at 0 meet the limits at any price.
_WEIGHTS = (1, 1, 2, 2, 4, 8, 16, *[0] * 10)
# Multipliers are in metres of fuel for each metre of room. Only a limit that cannot be met has more.
_HARD_PRESSED = 20.0
_FOR_FEWER = 1.003


def problem_of(scenario: Scenario, swarm: Members, moving: bool) -> Problem:
    """The moves and then the hold or, if nobody is `moving`, the hold from time 0."""
    period, model = scenario.orbit.period_s, model_of(scenario.orbit, scenario.swarm.model)
    initial = np.array([role.initial or (0.0,) * 6 for role in scenario.members.values()])
    # A closed orbit repeats. Under a nonlinear model, it takes two orbits to tell a drift.
    laps, repeats = max(scenario.swarm.hold_orbits, 1), is_linear(scenario.swarm.model)
    duration = period * (swarm.span / math.tau if moving else 1e-3)
    coast = period * (1 if repeats else max(laps, 2))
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
        (low, high), flying = swarm.transfer_ranges.T, swarm.flying
        ranges, separations = np.linalg.norm(initial[:, :3], axis=1), np.minimum(apart, swarm.separation)
        inner = np.minimum(band / 4, ranges - low) * (low == swarm.low)
        outer = np.minimum(band / 4, high - ranges) * (high == swarm.high)
        constraints += [
            _limit(Separation, separations * flying * flying[:, None], apart - swarm.separation),
            _limit(KeepOut, low * flying, inner),
            _limit(MaxRange, np.where(flying, high, np.inf), outer),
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
        motions = np.linalg.solve(self.to_state, planning.final_states(self.linear, paths).T).T
        return motions[:, 1:].astype(float)

    def _judged(self, paths: Trajectories, members: Sequence[int]) -> Trial:
        """By the limits that these members have a part in."""
        violations = planning.violations_of(self.linear, paths, list(members))
        return Trial(paths, violations, violations)

    def _refined(
        self, paths: Trajectories, members: Sequence[int], hope: float = math.inf, weight: float = 0
    ) -> Trial:
        """With these members alone changed, a group at a time. It gives up if far above the fuel of `hope`.

        With a `weight` for violations, it takes only a few steps, and leaves those that are dearer to end.
        """
        left, pressure = np.array(members), np.zeros(self.swarm.size)
        for count in map(len, np.array_split(left, math.ceil(len(left) / _GROUP))):
            if count < len(left):
                orbits = self.final_orbits(paths.take(left))
                left = left[np.argsort(distances(orbits[:1], orbits)[0], kind="stable")]
            refinement, left = Refinement(self.linear, paths, left[:count], self.monitor), left[count:]
            if weight:
                refinement.descend(_FIRST_STEPS - 1, _LEVEL, weight)
            elif refinement.descend(_FIRST_STEPS, _LEVEL).now.fuel < _PROMISING * hope:
                refinement.descend(level=_LEVEL, weight=6).restore()
            paths = (refinement.now if weight else refinement.best).paths
            pressure = np.maximum(pressure, refinement.pressure)
        return self._judged(paths, members)._replace(pressure=pressure)

    def _costs(self, trial: Trial) -> Floats:
        return trial.paths.fuel / self.swarm.mean_motion + _HOPEFUL * trial.violations

    def _merit(self, trial: Trial) -> tuple[bool, float]:
        return not trial.feasible, self._costs(trial).sum()

    def _relocated(self, movers: list[int], targets: Motions | None) -> Trial:
        """Refine the movers together from the best start. Then each seeks a better place, while that pays."""
        self.monitor.progress("move", 0)
        tries = int(np.clip(_STARTS // len(movers), 1, _MOST_STARTS))
        sweeps, starts = _SWEEPS if len(movers) <= _FEW else 1, self._starts(movers, targets, tries)
        trial = min((self._refined(start, movers) for start in starts), key=self._merit)
        for sweep in range(sweeps * self.monitor.possible):
            paths, costs = trial.paths, self._costs(trial)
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
        weight = _HOPEFUL * 10 ** -self.rng.random()
        for start in islice(self._to_vacancies(trial.paths, member, weight), tries):
            hope = trial.paths.fuel[member] if trial.feasible else math.inf
            if start.fuel[0] < _DEAREST * hope:
                trial = min(trial, self._refined(trial.paths.put(start), [member], hope), key=self._merit)
        return trial.paths

    def _to_vacancies(self, paths: Trajectories, member: int, weight: float) -> Iterator[Trajectories]:
        """Cheapest first."""
        swarm, taken = self.swarm, self.final_orbits(paths)[self.linear.present & (paths.crafts != member)]

        def badness(drawn: Orbits) -> Floats:
            fuel = self.towards(member, closed(drawn), 4).cost / swarm.mean_motion
            excess = overlaps(drawn, taken, swarm.separation) + np.maximum(fuel - swarm.allowance[member], 0)
            return fuel + weight * excess

        self.monitor.evaluations += DRAWS / swarm.size
        low, high = swarm.low[member], swarm.high[member]
        for orbit in vacancies(swarm.home[member, 1:], low, high, badness, self.rng):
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
        swarm, best, members, hard = self.swarm, trial, set(movers), _HARD_PRESSED
        able, trial = ~swarm.flying | (swarm.allowance > 0), trial._replace(pressure=0 * trial.pressure)
        for done, weight in enumerate(_WEIGHTS):
            self.monitor.progress("avoid", done / len(_WEIGHTS))
            burns = trial.paths.fuel > 0
            if weight:
                active = burns | np.isin(trial.paths.crafts, movers) | (trial.pressure > max(weight / 4, 1))
            else:
                active = (trial.violations > 0) | (trial.pressure > np.where(burns, 1, hard))
            if best.feasible or not (group := np.flatnonzero(active & able).tolist()):
                break
            members |= set(group)
            last, refined = trial, self._refined(trial.paths, group, weight=weight)
            trial = self._judged(refined.paths, sorted(members))._replace(pressure=refined.pressure)
            best = min(best, trial, key=lambda own: own.rank)
            if not weight and trial.rank[0] > 0.8 * last.rank[0]:
                if hard < 1:
                    break
                # Many may share the blame, so that none is pressed hard.
                hard /= 4
        if not best.feasible:
            return best
        best = self._released(best, sorted(members - set(movers)))
        burning = np.flatnonzero(best.paths.fuel).tolist()
        return min(best, self._refined(best.paths, burning), key=lambda own: own.rank) if burning else best

    def _released(self, trial: Trial, helpers: list[int]) -> Trial:
        """Without each helper that the others can do without, least help first."""
        fuel = trial.paths.fuel
        burning = sorted((m for m in helpers if fuel[m]), key=lambda m: fuel[m])[:_MOST_RELEASES]
        for done, helper in enumerate(burning):
            self.monitor.progress("refine", done / len(burning))
            fewer = self._judged(trial.paths.put(planning.coasting(self.linear, [helper])), [helper])
            is_movable = (fewer.paths.fuel > 0) | ~self.swarm.flying
            if others := np.flatnonzero((fewer.violations > 0) & is_movable).tolist():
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
        dv = np.array([[[0, along @ miss / (along @ along), 0]]])
        yield self._judged(paths.put(planning.trajectories(linear, [member], np.zeros((1, 1)), dv)), [member])
        for sparsity in (0.5, 0.1) if paths.used[member].sum() > 2 else ():
            sparse = Refinement(linear, paths, [member], self.monitor).descend(
                4, 0, 100, sparsity, grow=False
            )
            fewer = Refinement(linear, sparse.now.paths, [member], self.monitor).settle()
            if fewer.paths.used[member].sum() < paths.used[member].sum():
                yield self._judged(fewer.paths, [member])
