"""Local search on a front. Coverage jumps as windows come and go, so it uses no gradient."""

import numpy as np

from .._arrays import Floats, Indices
from ._candidates import Candidates
from ._scorer import Scorer
from ._survey import levels_of, reach_of

_ARCS, _LEAST_TRIALS, _MOST_TRIALS = 6e6, 256, 30_000
_TRIALS_IN_ROUND = 256
_NUDGE_DECADES = (-2.5, 1.3)
_CHANCES = {"nudge": 0.45, "retime": 0.15, "borrow": 0.2, "jump": 0.15, "stay": 0.05}
_ANOTHER_CHANGE = 0.3


def refine(
    scorer: Scorer, front: Candidates, most: int, rng: np.random.Generator, stage: str = "refine"
) -> Candidates:
    """A front of at most `most` points. It holds twice as many at first, which keeps more ways open."""
    rounds = scorer.budget(_ARCS, _LEAST_TRIALS, _MOST_TRIALS) // _TRIALS_IN_ROUND
    reach, levels = reach_of(scorer), levels_of(scorer.scenario)
    fewest, longest = scorer.scenario.phasing.revolutions
    front = front.best(2 * most)
    for done in range(rounds):
        scorer.monitor.progress(stage, done / rounds)
        # Favouring the best coverage, where the front is thinnest.
        ranks = (len(front.cost) * rng.random(_TRIALS_IN_ROUND) ** 2).astype(int)
        parents = np.argsort(front.cost[:, 0])[ranks]
        trials, changing = front.where(parents), np.arange(_TRIALS_IN_ROUND)
        while len(changing):
            _vary(trials, changing, front, reach, levels, rng)
            changing = changing[rng.random(len(changing)) < _ANOTHER_CHANGE]
        revolutions = trials.revolutions.clip(fewest, longest)
        room = round(most * np.clip(3 - 2.5 * (done + 1) / rounds, 1, 2))
        front = front.joined(scorer.score(trials.phase_deg, revolutions)).best(room)
        scorer.note(stage, front)
    return front


def _vary(
    trials: Candidates,
    rows: Indices,
    front: Candidates,
    reach: tuple[Floats, Floats],
    levels: Floats,
    rng: np.random.Generator,
) -> None:
    """Change one satellite's move in each of these rows, in place."""
    count = len(rows)
    kind = rng.choice(list(_CHANCES), count, p=list(_CHANCES.values()))
    # Only a borrowed move or a jump can start a satellite that stays.
    fitting = (trials.phase_deg[rows] != 0) | np.isin(kind, ("borrow", "jump"))[:, None]
    satellite = np.argmax(fitting + rng.random(fitting.shape), axis=1)
    place, lender = (rows, satellite), (rng.integers(len(front.cost), size=count), satellite)
    phase_deg, revolutions = trials.phase_deg[place], trials.revolutions[place]
    sign = rng.choice([-1, 1], count)
    outcomes = {
        "nudge": (phase_deg + sign * 10 ** rng.uniform(*_NUDGE_DECADES, count), revolutions),
        "retime": (phase_deg, revolutions + sign * np.ceil(revolutions * rng.random(count) / 4)),
        "borrow": (front.phase_deg[lender], front.revolutions[lender]),
        "jump": (rng.uniform(reach[0][satellite], reach[1][satellite]), rng.choice(levels, count)),
        "stay": (0 * phase_deg, revolutions),
    }
    trials.phase_deg[place], trials.revolutions[place] = np.select(
        [kind == name for name in outcomes], [np.array(outcome) for outcome in outcomes.values()]
    )
