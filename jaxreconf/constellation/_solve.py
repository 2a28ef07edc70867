"""From a scenario to a verified front: search, refine, verify."""

import dataclasses
from collections.abc import Iterator

import jax
import moocore
import numpy as np

from .._errors import InputError
from .._run import Monitor, Progress, Request, Settings
from .._search import require_known, run, settings_of, sizes_of
from ..formats import some_of
from ..optimize import PARETO_ALGORITHMS, ParetoSolution
from ._candidates import Candidates, candidates_of
from ._combine import combine
from ._cores import with_shared_objective
from ._engine import Engine
from ._plan import Order, Plan
from ._refine import refine
from ._result import Result
from ._scenario import Scenario, cautions
from ._scorer import Scorer, wary_engine
from ._sky import Sky
from ._survey import phases_to_survey, reach_of, survey
from ._timetable import Timetable
from ._unseen import unserved_targets
from ._verify import Point, costs_of, fly, judge

MOST_POINTS = 150
_SWEEPS, _MOST_SWEEPS, _MOST_PHASES = 3, 100, 5_000
_ARCS_TO_CONFIRM, _MOST_CONFIRMED = 3e6, 2_000
_MISLEADING = 0.02
# XLA ends the process if one device waits a minute for another, so a long generation is not shared.
_MOST_SHARED_ARCS = 3e7


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    require_known(request.algorithm, PARETO_ALGORITHMS)
    monitor, rng = Monitor(progress, possible=True), request.rng()
    monitor.progress("prepare", 0)
    with jax.enable_x64(True):
        engine = wary_engine(scenario)
        scorer = Scorer(scenario, engine, monitor)
        if request.algorithm == "auto":
            found, settings = _auto(engine, scorer, request, rng)
            most = MOST_POINTS
        else:
            found, settings = _named(scenario, engine, request, monitor)
            most = room_for(found)
        if request.polish:
            found = refine(scorer, scorer.baseline().joined(found), most, rng)
    sky = Sky(scenario)
    verdict = judge(sky, Plan(front=flown(sky, found, most, monitor)))
    return Result(
        **dict(verdict),
        feasible=verdict.feasible,
        scenario=scenario,
        warnings=(*cautions(scenario), *_findings(scorer, sky, verdict.front)),
        **monitor.record(request, settings),
    )


def _auto(
    engine: Engine, scorer: Scorer, request: Request, rng: np.random.Generator
) -> tuple[Candidates, Settings]:
    phases, sweeps = request.population or phases_to_survey(scorer), request.generations or _SWEEPS
    for name, value, most in (("population", phases, _MOST_PHASES), ("generations", sweeps, _MOST_SWEEPS)):
        if value > most:
            raise InputError(f"{name} is {value:,}; for a constellation, the limit of auto is {most:,}")
    moves = survey(scorer, phases, rng)
    promised = Candidates(*combine(scorer, moves, sweeps, rng))
    promised = promised.best(scorer.budget(_ARCS_TO_CONFIRM, MOST_POINTS, _MOST_CONFIRMED))
    found = scorer.score(promised.phase_deg, promised.revolutions, "search")
    scorer.note("search", found)
    if scorer.scenario.metric == "art" and _misled(promised, found) and Timetable.fits(engine, moves):
        timetable = Timetable(scorer.scenario, engine, scorer.monitor, moves)
        found = refine(timetable, found, MOST_POINTS, rng, "search")
    return found, {"population": phases, "generations": sweeps}


def _misled(promised: Candidates, found: Candidates) -> bool:
    """Whether overlaps matter: the coverage is not what the tallies promised."""
    ranked = (np.quantile(front.cost[:, 0], np.linspace(0, 1, 20)) for front in (promised, found))
    return bool(np.abs(np.subtract(*ranked)).max() > _MISLEADING * np.ptp(found.cost[:, 0]))


def _named(
    scenario: Scenario, engine: Engine, request: Request, monitor: Monitor
) -> tuple[Candidates, Settings]:
    algorithm = PARETO_ALGORITHMS[request.algorithm](engine.problem(), **sizes_of(request))
    if algorithm.population * engine._finder.slots <= _MOST_SHARED_ARCS:
        algorithm = dataclasses.replace(algorithm, problem=with_shared_objective(algorithm.problem))
    solution = run(algorithm, request, monitor, chunk=1)
    assert isinstance(solution, ParetoSolution)
    history = solution.history
    best, violation = scenario.sense * history.cost[:, 0], history.violation[:, 0]
    monitor.note_changes("search", history.evaluations, best, violation)
    last = candidates_of(np.asarray(solution.x), np.asarray(solution.cost))
    return last.where(np.asarray(solution.on_front & (solution.violation == 0))), settings_of(algorithm)


def room_for(found: Candidates) -> int:
    """A named algorithm's front is never thinned."""
    return max(len(found.cost), MOST_POINTS)


def flown(sky: Sky, found: Candidates, most: int, monitor: Monitor) -> list[Point]:
    """The front by verification's own figures, from no move to the best coverage."""
    scenario, points = sky.scenario, [fly(sky, ())]
    found = found.where(np.flatnonzero(found.phase_deg.any(axis=1)))
    found = found.best(most - 1) if len(found.cost) else found
    for done, (phases, revolutions) in enumerate(zip(found.phase_deg, found.revolutions, strict=True)):
        monitor.progress("verify", done / len(found.cost))
        moves = zip(scenario.satellite, phases, revolutions, strict=True)
        points.append(
            fly(sky, [Order(satellite=s.name, phase_deg=p, revolutions=r) for s, p, r in moves if p])
        )
    costs = np.array([costs_of(scenario, point) for point in points])
    # A gain that is only the rounding of window edges is not worth a move.
    gains = costs[:, 0] < costs[0, 0] - 1e-6 * abs(costs[0, 0])
    kept = [0, *np.flatnonzero(gains & moocore.is_nondominated(costs))]
    return [points[index] for index in sorted(kept, key=lambda index: -costs[index, 0])]


def _findings(scorer: Scorer, sky: Sky, front: tuple[Point, ...]) -> Iterator[str]:
    behind, ahead = reach_of(scorer)
    if stuck := [sky.scenario.satellite[index].name for index in np.flatnonzero(behind == ahead)]:
        yield f"no move of {some_of(stuck)} keeps the limits under [phasing]"
    yield from unserved_targets(sky, "at any point of the front")
    if len(front) == 1:
        yield "no move was found that improves the coverage, so the front is the baseline alone"
