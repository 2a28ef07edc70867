"""The stages of `auto`: scan each satellite's moves, combine them into a front, and refine it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from jaxtyping import Array, Int
from numpy.random import Generator

from .._arrays import Floats, Indices, Mask
from ..verify import csts_weights, mean_orbits
from ._engine import Engine, mean_gap
from ._evaluator import Candidates, Evaluator, rounded
from ._scenario import Scenario

_MOST_LEVELS = 9
_SCAN_ARCS, _LEAST_PHASES, _MOST_PHASES = 1e7, 36, 1440
_CELLS, _SHORTLIST_CELLS = 64, 24
_CONTEXTS = 4
# Times are whole ticks, so many to the span, which halves the memory and the time to sort them.
_TICKS = 2**30
_MOST_PLACES = 4e7
# Looking up this many windows takes about as long as solving one arc.
_PLACES_IN_ARC = 50
_REFINE_ARCS, _LEAST_TRIALS, _MOST_TRIALS = 6e6, 256, 30_000
_TRIALS_IN_ROUND = 256
_STEP_DECADES = (-2.5, 1.3)
_MUTATIONS = {"phase": 0.45, "revolutions": 0.15, "crossover": 0.2, "resample": 0.15, "cancel": 0.05}
_ANOTHER_CHANGE = 0.3


class MoveGrid(NamedTuple):
    """What each satellite would see after each of its moves, as `(options, satellites)`. The first is none.

    Attributes:
        spent, allowed: the move's delta-v and time on a last axis, and whether it alone keeps every limit.
        totals: the length and the number of the windows that count, as `(rows, satellites, 2, targets)`.
        row: each option's row of those. Under instant timing, all with one phase share them.
    """

    phase_deg: Floats
    revolutions: Floats
    spent: Floats
    allowed: Mask
    totals: Floats
    row: Indices


def phases_to_scan(evaluator: Evaluator) -> int:
    scenario = evaluator.scenario
    repeats = len(revolution_counts(scenario)) if scenario.phasing.timing == "flown" else 1
    return evaluator.budget(_SCAN_ARCS / repeats, _LEAST_PHASES, _MOST_PHASES)


def scan(evaluator: Evaluator, phases: int, rng: Generator) -> MoveGrid:
    """One evaluation tries a move for every satellite."""
    levels, (behind, ahead) = revolution_counts(evaluator.scenario), phase_limits(evaluator)
    share = (np.arange(phases)[:, None] + rng.random(len(ahead))) / phases
    phase_deg = np.vstack([0 * ahead, *[rounded(behind + share * (ahead - behind))] * len(levels)])
    revolutions = np.broadcast_to(np.r_[levels[0], levels.repeat(phases)][:, None], phase_deg.shape)
    row = np.arange(len(phase_deg))
    if evaluator.scenario.phasing.timing == "instant":
        row[1:] = 1 + (row[1:] - 1) % phases
    rows = slice(row.max() + 1)
    totals = evaluator.each(Engine._totals, phase_deg[rows], revolutions[rows], "scan")
    moves = evaluator.phasing.cost(phase_deg, revolutions)
    spent = np.stack([moves.dv_m_s, moves.time_s], axis=-1)
    return MoveGrid(phase_deg, revolutions, spent, evaluator.allows_each(moves), totals, row)


def revolution_counts(scenario: Scenario) -> Floats:
    """The numbers of revolutions to try. Those that take too long for any satellite are left out."""
    (low, high), most_s = scenario.phasing.revolutions, scenario.phasing.limits[1]
    if scenario.phasing.timing == "flown":
        most_s = min(most_s, scenario.duration_s)
    fastest = max(satellite.mean_motion_rad_s for satellite in mean_orbits(scenario))
    high = int(np.clip(most_s * fastest / (2 * np.pi) + 0.5, low, high))
    if high - low < _MOST_LEVELS:
        return np.arange(low, high + 1.0)
    return np.unique(np.geomspace(low, high, _MOST_LEVELS).round())


def phase_limits(evaluator: Evaluator) -> Floats:
    """How far behind, and how far ahead, each satellite can go within the limits."""
    sizes, count = np.geomspace(1e-3, 180, 300), len(evaluator.scenario.satellite)
    phase_deg = np.tile(np.r_[-sizes, sizes][:, None], count)
    allowed = np.zeros(phase_deg.shape, bool)
    for level in revolution_counts(evaluator.scenario):
        allowed |= evaluator.allows_each(evaluator.phasing.cost(phase_deg, level))
    return np.array([end(phase_deg, axis=0, where=allowed, initial=0) for end in (np.min, np.max)])


class _Archive(NamedTuple):
    """For each entry: every satellite's option, the sum of their `totals`, and the three costs."""

    options: Indices
    total: Floats
    cost: Floats


def combine(evaluator: Evaluator, grid: MoveGrid, sweeps: int, rng: Generator) -> Candidates:
    """A front with estimated costs, by dynamic programming over the satellites.

    TCT and CSTS follow exactly from the sum of the satellites' `totals`. So does ART, unless windows overlap.
    """
    count, scenario = grid.phase_deg.shape[1], evaluator.scenario
    total = grid.totals[:1].sum(axis=1, dtype=float)
    archive = _Archive(np.zeros((1, count), np.intp), total, np.c_[_estimate(scenario)(total), 0, 0])
    for sweep in range(sweeps):
        for done, satellite in enumerate(rng.permutation(count)):
            evaluator.monitor.progress("combine", (sweep + done / count) / sweeps)
            archive = _with_best_moves(evaluator, grid, archive, satellite, rng)
    chosen = archive.options, np.arange(count)
    return Candidates(grid.phase_deg[chosen], grid.revolutions[chosen], archive.cost)


def _estimate(scenario: Scenario) -> Callable[[Floats], Floats]:
    """From `totals`, of shape `(..., 2, targets)`, to the signed coverage that follows from them."""
    weights = csts_weights(scenario)

    def estimate(total: Floats) -> Floats:
        length_s, windows = total[..., 0, :], total[..., 1, :]
        if scenario.metric == "art":
            return np.mean(np.maximum(scenario.duration_s - length_s, 0) / (windows + 1), axis=-1)
        if scenario.metric == "tct":
            return -length_s.sum(axis=-1)
        return scenario.miss_penalty * np.sum(windows == 0, axis=-1) - length_s @ weights

    return estimate


def _with_best_moves(
    evaluator: Evaluator, grid: MoveGrid, archive: _Archive, satellite: int, rng: Generator
) -> _Archive:
    """The front of the archive's entries, each with any of this satellite's promising moves."""
    totals, held = grid.totals[:, satellite], archive.options[:, satellite]
    move_costs, estimate = grid.spent[:, satellite], _estimate(evaluator.scenario)
    others, spent = archive.total - totals[grid.row[held]], archive.cost[:, 1:] - move_costs[held]

    # What a move is worth depends on what the others see, so the shortlist is made for several entries.
    allowed, shortlist = np.flatnonzero(grid.allowed[:, satellite]), {0}
    for entry in {*archive.cost.argmin(axis=0), *rng.integers(len(held), size=_CONTEXTS)}:
        coverage = estimate(others[entry] + totals)[grid.row]
        shortlist.update(allowed[_spread_front(np.c_[coverage, move_costs][allowed], _SHORTLIST_CELLS)])

    options = np.array([held, *(np.full_like(held, option) for option in sorted(shortlist))])
    cost = np.vstack([np.c_[estimate(others + totals[grid.row[o]]), spent + move_costs[o]] for o in options])
    cost[:, 1:] = np.maximum(cost[:, 1:].round(9), 0)  # so that undoing every move costs exactly nothing
    kept = np.flatnonzero(evaluator.within_limits(*cost[:, 1:].T))
    kept = kept[_spread_front(cost[kept], _CELLS)]
    entries, taken = kept % len(held), options.ravel()[kept]
    chosen = archive.options[entries]
    chosen[:, satellite] = taken
    return _Archive(chosen, others[entries] + totals[grid.row[taken]], cost[kept])


def _spread_front(cost: Floats, cells: int) -> Indices:
    """Of the front, the best coverage in each cell of a grid of delta-v and time that is finest near 0."""
    front = np.flatnonzero(moocore.is_nondominated(cost))
    front = front[np.argsort(cost[front, 0], stable=True)]
    spent = cost[front, 1:]
    cell = np.ceil(cells * np.sqrt(spent / np.maximum(spent.max(axis=0), 1e-9)))
    return front[np.unique(cell @ [cells + 1, 1], return_index=True)[1]]


class LookupEvaluator(Evaluator):
    """For ART where windows overlap: takes the nearest scanned move, and looks up its windows."""

    def __init__(self, exact: Evaluator, grid: MoveGrid) -> None:
        super().__init__(exact.scenario, exact.engine, exact.monitor)
        self._grid, self._levels = grid, revolution_counts(self.scenario)
        self._edges = np.zeros((2, *_shape(grid)), np.int32)
        rows, finder = slice(len(grid.totals)), self.engine._finder
        ticks = self.each(_ticks, grid.phase_deg[rows], grid.revolutions[rows], "scan")
        satellite, target = np.array([finder.satellite, finder.target], int).repeat(finder.places_in_slot, 1)
        for row, (start, end) in enumerate(ticks):
            used = np.flatnonzero(end > start)
            pair = satellite[used] * len(self.scenario.target) + target[used]
            rank = np.arange(len(used)) - np.searchsorted(pair, pair)
            self._edges[:, row, satellite[used], target[used], rank] = start[used], end[used]

    @staticmethod
    def fits(engine: Engine, grid: MoveGrid) -> bool:
        found = len(grid.totals) * engine._finder.slots * engine._finder.places_in_slot
        return max(found, math.prod(_shape(grid))) <= _MOST_PLACES

    def budget(self, arcs: float, least: int, most: int) -> int:
        return int(np.clip(arcs * _PLACES_IN_ARC / self._edges[0, 0].size, least, most))

    def score(self, phase_deg: Floats, revolutions: Floats, stage: str | None = None) -> Candidates:
        chosen = self._options(phase_deg, revolutions), np.arange(phase_deg.shape[1])
        return super().score(self._grid.phase_deg[chosen], self._grid.revolutions[chosen], stage)

    def coverage(self, phase_deg: Floats, revolutions: Floats, stage: str | None) -> Floats:
        rows = self._grid.row[self._options(phase_deg, revolutions)]
        self.monitor.evaluations += len(rows)
        return np.array([self._mean_gap(own) for own in rows]) * self.scenario.duration_s / _TICKS

    def _mean_gap(self, rows: Indices) -> float:
        edges = self._edges[:, rows, np.arange(len(rows))].swapaxes(1, 2)
        start, end = np.sort(edges.reshape(2, len(self.scenario.target), -1))
        return mean_gap(start, end, _TICKS)

    def _options(self, phase_deg: Floats, revolutions: Floats) -> Indices:
        phases = (len(self._grid.phase_deg) - 1) // len(self._levels)
        grids = self._grid.phase_deg[1 : 1 + phases].T
        place = np.transpose([_nearest(grid, own) for grid, own in zip(grids, phase_deg.T, strict=True)])
        return np.where(phase_deg == 0, 0, 1 + phases * _nearest(self._levels, revolutions) + place)


def _shape(grid: MoveGrid) -> tuple[int, ...]:
    """Rows, satellites, targets, and places for any pair's windows, with one to spare for rounding."""
    windows = grid.totals[:, :, 1]
    return *windows.shape, int(windows.max()) + 1


def _nearest(grid: Floats, values: Floats) -> Indices:
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, values)


def _ticks(engine: Engine, phase_deg: Array, revolutions: Array) -> Int[Array, "2 places"]:
    counted = engine._counted(phase_deg, revolutions)
    return jnp.rint(jnp.stack([counted.start_s, counted.end_s]) / engine._span_s * _TICKS).astype(jnp.int32)


def refine(
    evaluator: Evaluator, front: Candidates, most: int, rng: Generator, stage: str = "refine"
) -> Candidates:
    """Random local search on a front. Coverage jumps as windows come and go, so it uses no gradient.

    The result has at most `most` points. It holds twice as many at first, which keeps more ways open.
    """
    rounds = evaluator.budget(_REFINE_ARCS, _LEAST_TRIALS, _MOST_TRIALS) // _TRIALS_IN_ROUND
    limits, levels = phase_limits(evaluator), revolution_counts(evaluator.scenario)
    fewest, longest = evaluator.scenario.phasing.revolutions
    front = front.best(2 * most)
    for done in range(rounds):
        evaluator.monitor.progress(stage, done / rounds)
        # Favouring the best coverage, where the front is thinnest.
        ranks = (len(front.cost) * rng.random(_TRIALS_IN_ROUND) ** 2).astype(int)
        parents = np.argsort(front.cost[:, 0])[ranks]
        trials, changing = front.where(parents), np.arange(_TRIALS_IN_ROUND)
        while len(changing):
            _mutate(trials, changing, front, limits, levels, rng)
            changing = changing[rng.random(len(changing)) < _ANOTHER_CHANGE]
        revolutions = trials.revolutions.clip(fewest, longest)
        room = round(most * np.clip(3 - 2.5 * (done + 1) / rounds, 1, 2))
        front = front.joined(evaluator.score(trials.phase_deg, revolutions)).best(room)
        evaluator.note(stage, front)
    return front


def _mutate(
    trials: Candidates, rows: Indices, front: Candidates, limits: Floats, levels: Floats, rng: Generator
) -> None:
    """Change one satellite's move in each of these rows, in place."""
    count = len(rows)
    kind = rng.choice(list(_MUTATIONS), count, p=list(_MUTATIONS.values()))
    # Only crossover or resampling can move a satellite that stays.
    fitting = (trials.phase_deg[rows] != 0) | np.isin(kind, ("crossover", "resample"))[:, None]
    satellite = np.argmax(fitting + rng.random(fitting.shape), axis=1)
    place, donor = (rows, satellite), (rng.integers(len(front.cost), size=count), satellite)
    phase_deg, revolutions = trials.phase_deg[place], trials.revolutions[place]
    sign = rng.choice([-1, 1], count)
    outcomes = {
        "phase": (phase_deg + sign * 10 ** rng.uniform(*_STEP_DECADES, count), revolutions),
        "revolutions": (phase_deg, revolutions + sign * np.ceil(revolutions * rng.random(count) / 4)),
        "crossover": (front.phase_deg[donor], front.revolutions[donor]),
        "resample": (rng.uniform(*limits[:, satellite]), rng.choice(levels, count)),
        "cancel": (0 * phase_deg, revolutions),
    }
    kinds, choices = [kind == name for name in outcomes], [np.array(one) for one in outcomes.values()]
    trials.phase_deg[place], trials.revolutions[place] = np.select(kinds, choices)
