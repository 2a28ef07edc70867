"""The global search for paths that keep their constraints: restart a few neighbours, and refine them.

A restart takes one plan from a short list for each, by simulated annealing on a table of their violations.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._run import Monitor
from ._active import Limit, chord_ranges
from ._problem import Linearised, Trajectories, arriving, positions_of, stacked, trajectories, without
from ._refinement import LEVEL, STEPS, Refinement, length_scale, neighbourhoods, violations_of
from ._single import Draws, aimed, drawn_times

_FIRST_STEPS, _FIRST_WEIGHT = 7, 0.3
_CLEARING_PASSES, _NEIGHBOURS = 5, 8
_RESTARTED = (1, 1, 2, 2, 2, 3, 4)
_NUDGE = 0.05
# Where the limits cost less than this share of the fuel, there is nothing worth searching for.
_NEAR_ENOUGH = 1e-3

_DRAWS, _BURNS = 256, (3, 4, 5)
_TABLE_CELLS = 3 * 10**6
_CHAINS, _TEMPERATURES = 96, np.r_[np.geomspace(1, 0.01, 30), 0, 0]

# Penalties on small burns, the boldest first, and the share of a group's fuel that they may cost.
_SPARSITIES, _FOR_FEWER = (0.5, 0.05), 5e-4
# A burn below this share of its spacecraft's fuel goes, if that costs no more than this share.
_TINY, _FOR_TINY = 5e-3, 3e-3


class Search(NamedTuple):
    """`alone` has each spacecraft's cheapest plan, and `duals` its primer."""

    linear: Linearised
    alone: Trajectories
    duals: Floats
    rng: np.random.Generator
    monitor: Monitor

    def note(self, stage: str, paths: Trajectories) -> None:
        self.monitor.note(stage, paths.fuel.sum(), not violations_of(self.linear, paths).any())

    def cleared(self, paths: Trajectories) -> Trajectories:
        """A first plan, as nearly within the limits as a few passes bring it."""
        passes = _CLEARING_PASSES if self.monitor.possible else 1
        for done in range(passes):
            groups = list(neighbourhoods(self.linear, paths, self._violations(paths) > 0, self.rng))
            for count, group in enumerate(groups):
                self.monitor.progress("avoid", (done + count / len(groups)) / passes)
                violations = self._violations(paths)
                if breaking := [craft for craft in group if violations[craft]]:
                    paths = self._restarted(paths, group, breaking, afresh=done > 0)
            if not groups:
                break
            self.note("avoid", paths)
        return paths

    def improved(self, paths: Trajectories, restarts: int) -> Trajectories:
        """Restart a few of those whom the limits cost most, until half of the restarts gain nothing."""
        idle, rng, is_paired = 0, self.rng, self.linear.thruster.max_burns <= 2
        for done in range(restarts if self.monitor.possible else 0):
            self.monitor.progress("refine", done / restarts)
            violations, fuel = self._violations(paths), paths.fuel.sum()
            weights = self._extra(paths) + 10 * self.linear.price * violations
            if idle > restarts / 2 or not (violations.any() or weights.sum() > _NEAR_ENOUGH * fuel):
                break
            first = int(rng.choice(len(weights), p=weights / weights.sum()))
            group = self._neighbours(paths, first)
            luck = np.log(weights[group] + 1e-3 * weights[first]) + rng.gumbel(size=len(group))
            # Two burns leave so little room for a descent that all the neighbours may have to choose again.
            count = rng.choice(_RESTARTED + (_NEIGHBOURS,) * 3 * is_paired)
            restarted = np.take(group, np.argsort(-luck)[:count]).tolist()
            last, paths = (
                paths,
                self._restarted(paths, group, restarted, rng.random() < 0.6 + 0.3 * is_paired),
            )
            idle = idle + 1 if abs(fuel - paths.fuel.sum()) <= LEVEL * fuel and not violations.any() else 0
            if paths is not last:
                self.note("refine", paths)
        return paths

    def finished(self, paths: Trajectories) -> Trajectories:
        """Settled, and with a trace of fuel traded for fewer and cleaner burns."""
        linear, _, _, rng, monitor = self
        gives_way = paths.fuel != self.alone.fuel
        for group in neighbourhoods(linear, paths, gives_way, rng):
            settled = (
                Refinement(linear, paths, group, monitor).descend(STEPS, LEVEL / 10, weight=10).restore().best
            )
            paths = settled.paths
            for sparsity in _SPARSITIES if paths.used[group, 2:].any() else ():
                fewer = Refinement(linear, paths, group, monitor).descend(5, 0, 30, sparsity, grow=False).now
                fewer = Refinement(linear, fewer.paths, group, monitor).settle()
                if not fewer.violation and fewer.fuel <= settled.fuel * (1 + _FOR_FEWER):
                    paths = fewer.paths
                    break
        for craft in np.flatnonzero(gives_way).tolist():
            while swept := self._without_tiny(paths, craft):
                paths = swept
        self.note("refine", paths)
        return paths

    def _without_tiny(self, paths: Trajectories, craft: int) -> Trajectories | None:
        sizes = np.where(paths.used[craft], paths.plan.sizes[craft], np.inf)
        if sizes.min() >= _TINY * paths.fuel[craft]:
            return None
        fewer = paths.put(without(self.linear, paths.take([craft]), sizes.argmin(keepdims=True)))
        for group in dict.fromkeys([(craft,), tuple(self._neighbours(paths, craft))]):
            found = Refinement(self.linear, fewer, group, self.monitor).settle()
            if (
                not found.violation
                and found.fuel <= paths.fuel[list(group)].sum() + _FOR_TINY * paths.fuel[craft]
            ):
                return found.paths
        return None

    def _neighbours(self, paths: Trajectories, craft: int) -> list[int]:
        return next(neighbourhoods(self.linear, paths, paths.crafts == craft, self.rng, _NEIGHBOURS))

    def _violations(self, paths: Trajectories) -> Floats:
        # One that fails when it is alone will not do better among others.
        return violations_of(self.linear, paths) * (self.alone.infeasibility == 0)

    def _extra(self, paths: Trajectories) -> Floats:
        return np.maximum(paths.fuel - self.alone.fuel, 0)

    def _restarted(
        self, paths: Trajectories, group: list[int], restarted: list[int], afresh: bool
    ) -> Trajectories:
        """The group as it is or, if better, its descent from fresh plans for some, or from their cheapest."""
        linear, length = self.linear, length_scale(self.linear, paths)
        before, starts, weight = (
            Refinement(linear, paths, group, self.monitor).now,
            self.alone.take(restarted),
            _FIRST_WEIGHT,
        )
        if afresh:
            urgency = 10 ** self.rng.uniform(
                -1, 1.5 if before.violation else 0.5 * (linear.thruster.max_burns <= 2)
            )
            starts, weight = self._recombined(paths, restarted, length, urgency), max(weight, urgency)
        # A symmetric plan, such as one within the orbit's plane, can be a saddle. A nudge lets it roll off.
        (t, dv, _), sizes = starts.plan, np.minimum(length * linear.price, starts.plan.sizes[..., None])
        starts = arriving(linear, starts.crafts, t, dv + _NUDGE * sizes * self.rng.standard_normal(dv.shape))
        refinement, hope = (
            Refinement(linear, paths.put(starts), group, self.monitor),
            np.inf if before.violation else before.fuel,
        )
        refinement.descend(_FIRST_STEPS, LEVEL, weight)
        if refinement.now.fuel < hope + 0.3 * self._extra(paths)[group].sum():
            refinement.descend(STEPS, LEVEL, 10 * weight)
        if refinement.now.fuel < hope:
            refinement.restore()
        return min(before, refinement.best, key=lambda iterate: iterate.rank).paths

    def _recombined(
        self, paths: Trajectories, crafts: list[int], length: float, urgency: float
    ) -> Trajectories:
        """The plans that suit each other best, if a metre of violation is worth `urgency` times its price."""
        linear, weight = self.linear, self.linear.price * urgency
        count = int(np.clip(np.sqrt(_TABLE_CELLS / (len(linear.table.edges) * len(crafts) ** 2 / 2)), 8, 64))
        limits, positions = [limit for limit in linear.problem.limits if limit.sign], positions_of(linear, paths)
        others = np.setdiff1d(np.arange(linear.size + 1), crafts)
        fixed = np.concatenate([positions, 0 * positions[:1]])[others]
        lists, costs, places = [], [], []
        for craft in crafts:
            draws, appeal = self._drawn(paths, craft, length, urgency)
            # The likeliest are tried against those who stay, and the best of them against each other.
            draws = Draws._make(part[np.argsort(-appeal)[: count * len(appeal) // _DRAWS]] for part in draws)
            options = trajectories(linear, np.full(len(draws.t), craft), draws.t, draws.dv)
            cost = draws.cost + weight * sum(
                _violations(linear, limit, options, others, fixed).sum(axis=1) for limit in limits
            )
            kept = np.argsort(
                np.log(cost - cost.min() + 0.1 * weight * length) - self.rng.gumbel(size=len(cost))
            )[:count]
            lists.append((Draws._make(part[kept] for part in draws), options.take(kept)))
            costs.append(cost[kept])
            places.append(positions_of(linear, lists[-1][1]))
        penalties = np.zeros((len(crafts), len(crafts), count, count))
        for a, b in zip(*np.triu_indices(len(crafts), 1), strict=True):
            for limit in limits:
                if limit.constraint.pairwise and not limit.drift:
                    penalties[a, b] += weight * _violations(
                        linear, limit, lists[b][1], lists[a][1].crafts, places[a]
                    )
        picks = _annealed(
            np.array(costs), penalties + penalties.transpose(1, 0, 3, 2), weight * length, self.rng
        )
        chosen = zip(crafts, lists, picks, strict=True)
        return stacked([draws.trajectories(linear, craft, [pick]) for craft, (draws, _), pick in chosen])

    def _drawn(self, paths: Trajectories, craft: int, length: float, urgency: float) -> tuple[Draws, Floats]:
        """Plans and their appeal, which is mostly to be cheap. Some make detours, since the cheap may be blocked."""
        linear, rng, both = self.linear, self.rng, stacked([self.alone.take([craft]), paths.take([craft])])
        burns, stride = (
            min(linear.thruster.max_burns, max(both.used[0].sum(), rng.choice(_BURNS))),
            length * linear.price,
        )
        count = _DRAWS * (8 if burns <= 2 else 1)
        t = drawn_times(linear, craft, self.duals[craft], both.plan.t[both.used], (count, burns), rng)
        sizes = (
            stride
            * max(urgency, 1) ** 0.5
            * 10 ** rng.uniform(-2.5 if burns > 2 else -1, 0.3 if burns > 2 else 1, (count, 1, 1))
            / burns
        )
        draws = aimed(linear, craft, t, sizes * rng.standard_normal((count, burns, 3)))
        self.monitor.evaluations += count / linear.size
        extra = np.maximum(draws.cost - both.fuel[0], 0) + 0.1 * urgency * stride
        return draws, rng.gumbel(size=count) / 2 - np.log(extra)


def _violations(
    linear: Linearised, limit: Limit, options: Trajectories, others: Indices, positions: Floats
) -> Floats:
    """Roughly, of each option against each of these bodies."""
    edges, (rows, missed, start, end) = linear.table.edges, limit.branches(options)
    distances, found = (
        limit.distances[options.crafts[0], others],
        np.zeros((len(options.crafts), len(others))),
    )
    if (counts := ~np.isnan(distances)).any() and len(rows):
        ranges = chord_ranges(positions_of(linear, options.take(rows), missed), positions[counts])[
            limit.sign < 0
        ]
        during = (edges[1:, None] > start) & (edges[:-1, None] < end)
        worst = (limit.sign * (distances[counts] - ranges)).max(axis=0, where=during[..., None], initial=0)
        np.maximum.at(found, (rows[:, None], np.flatnonzero(counts)), worst)
    return found


def _annealed(costs: Floats, penalties: Floats, temperature: float, rng: np.random.Generator) -> Indices:
    """One option for each. `penalties` is indexed by a spacecraft, another, the other's option and its own."""
    crafts = np.arange(len(costs))
    chosen = rng.integers(costs.shape[1], size=(_CHAINS, len(crafts)))
    for noise in _TEMPERATURES * temperature if len(crafts) > 1 else [0]:
        for craft in crafts:
            merits = costs[craft] + penalties[craft][crafts, chosen].sum(axis=1)
            chosen[:, craft] = np.argmin(merits - noise * rng.gumbel(size=merits.shape), axis=1)
    a, b = np.triu_indices(len(crafts), 1)
    return chosen[
        np.argmin(costs[crafts, chosen].sum(axis=1) + penalties[a, b, chosen[:, b], chosen[:, a]].sum(axis=1))
    ]
