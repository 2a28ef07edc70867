"""The default method: solve each spacecraft alone, and resolve conflicts only if there are any."""

from collections.abc import Callable

import numpy as np

from .._run import Journal, Request
from ._dodge import anneal, menus, settle
from ._fleet import Burns, Fleet, Found
from ._refine import Refinement, begin, refine
from ._survey import cheapest, descend, effort, survey

_SAMPLES, _ROUNDS = 4096, 4
_TRIAL_STEPS, _FINAL_STEPS = 20, 100
_FINALISTS = 2


def auto(fleet: Fleet, request: Request, journal: Journal, is_feasible: Callable[[Burns], bool]) -> Found:
    rng = np.random.default_rng(request.seed)
    samples, rounds = request.population or _SAMPLES * effort(fleet), request.generations or _ROUNDS
    settings = {"population": samples, "generations": rounds}
    valleys = survey(fleet, rng, samples, rounds, journal)
    unpolished = cheapest(valleys)
    if request.polish:
        valleys = descend(fleet, valleys, journal)
    alone = cheapest(valleys)
    if not fleet.pairs.size or is_feasible(alone):
        return Found(unpolished, [alone] if request.polish else [], settings)

    options = menus(fleet, rng, valleys, journal)
    attempts = max(3, min(8, 64 // fleet.size))
    settled, refined = (
        [],
        [refine(fleet, begin(fleet, alone), _TRIAL_STEPS, journal)] if request.polish else [],
    )
    for attempt in range(attempts):
        journal.progress("avoid", attempt / attempts)
        annealed = anneal(fleet, rng, options, alone, journal)
        settled.append(begin(fleet, settle(fleet, rng, options, annealed, journal)))
        if request.polish:
            refined += [
                refine(fleet, state, _TRIAL_STEPS, journal) for state in (begin(fleet, annealed), settled[-1])
            ]
        _note("avoid", fleet, settled + refined, journal)

    finalists = sorted(refined, key=Refinement.promise)[:_FINALISTS]
    for done, state in enumerate(finalists):
        journal.progress("refine", done / len(finalists))
        refined.append(refine(fleet, state, _FINAL_STEPS, journal))
        _note("refine", fleet, refined, journal)
    return Found(_ranked(settled)[0].best, [state.best for state in _ranked(refined)], settings)


def _ranked(states: list[Refinement]) -> list[Refinement]:
    return sorted(states, key=lambda state: state.standing)


def _note(stage: str, fleet: Fleet, states: list[Refinement], journal: Journal) -> None:
    shortfall, fuel = _ranked(states)[0].standing
    journal.note(stage, fuel * float(fleet.mean_motion), bool(shortfall == 0))
