"""Orbits for new members, with as much margin as there is room for. All others stay where they are."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Mask
from .._run import Monitor
from ._flock import Flock
from ._geometry import Orbits, distances, gaps
from ._layouts import layouts
from ._relax import SOFTNESS, Placed, fits, place, spread
from ._serve import served
from ._vacancy import DRAWS, vacancies

_BRIEF = np.geomspace(0.02, 1e-4, 5)
# Budgets are counts, never times, so that a seed gives the same plan on any machine.
_MOST_SEATED = 40
_MEMBER_ROUNDS, _MOST_ROUNDS = 1200, 4
_FEW = 50
_MEMBER_RESEATS, _MOST_RESEATS = 3000, 30


def design(
    flock: Flock, orbits: Orbits, free: Mask, polish: bool, rng: np.random.Generator, monitor: Monitor
) -> Placed:
    """The best of several starts."""
    rounds = int(np.clip(_MEMBER_ROUNDS // flock.size, 1, _MOST_ROUNDS))
    best = Placed(orbits, -np.inf)
    for done in range(rounds):
        # More rounds gain little margin, so a large swarm has them only while it does not fit.
        if done and (not monitor.possible or (fits(flock, best) and done * flock.size > _FEW)):
            break
        for start in _starts(flock, orbits, free, rng, monitor):
            monitor.progress("layout", done / rounds)
            monitor.evaluations += 1
            placed = spread(flock, start, free, SOFTNESS, monitor) if polish else place(flock, start, free)
            if placed.spacing > best.spacing:
                _note(flock, best := placed, "layout", monitor)
    return _finish(flock, best, free, rng, monitor) if polish else best


def polished(flock: Flock, orbits: Orbits, free: Mask, rng: np.random.Generator, monitor: Monitor) -> Placed:
    """Another search's orbits, spread out."""
    monitor.progress("polish", 0)
    placed = spread(flock, orbits, free, SOFTNESS, monitor)
    _note(flock, placed, "polish", monitor)
    return _finish(flock, placed, free, rng, monitor)


def _finish(flock: Flock, placed: Placed, free: Mask, rng: np.random.Generator, monitor: Monitor) -> Placed:
    """Make the members fit if they do not yet, and serve the roles' costs if they do."""
    reseats = min(_MEMBER_RESEATS // flock.size, _MOST_RESEATS) if monitor.possible else 0
    for done in range(reseats):
        if fits(flock, placed):
            break
        monitor.progress("avoid", done / reseats)
        crowding = np.exp(-gaps(placed.orbits, free) / (0.1 * flock.separation)).sum(axis=1) * free
        member = int(np.argmax(crowding * rng.uniform(0.5, 1, flock.size)))
        start = _seat(flock, placed.orbits, member, np.arange(flock.size) != member, rng, monitor)
        if (trial := spread(flock, start, free, _BRIEF, monitor)).spacing > placed.spacing:
            _note(flock, placed := trial, "avoid", monitor)
    if flock.costs and fits(flock, placed):
        _note(flock, placed := served(flock, placed, free, rng, monitor), "refine", monitor)
    return placed


def _note(flock: Flock, placed: Placed, stage: str, monitor: Monitor) -> None:
    monitor.note(stage, float(placed.spacing), fits(flock, placed))


def _starts(
    flock: Flock, orbits: Orbits, free: Mask, rng: np.random.Generator, monitor: Monitor
) -> Iterator[Orbits]:
    yield from layouts(flock, orbits, free, rng)
    if free.sum() <= _MOST_SEATED and not free.all():
        # One by one, the narrowest ranges first. This finds the gaps among members that are flying.
        present = ~free
        for member in np.flatnonzero(free)[np.argsort((flock.high - flock.low)[free], kind="stable")]:
            orbits = _seat(flock, orbits, member, present, rng, monitor)
            present[member] = True
        yield orbits


def _seat(
    flock: Flock, orbits: Orbits, member: int, others: Mask, rng: np.random.Generator, monitor: Monitor
) -> Orbits:
    """With one member moved to the emptiest orbit that is found."""
    low, high, seated = flock.low[member], flock.high[member], orbits.copy()
    seated[member] = vacancies(
        orbits[member], low, high, lambda drawn: -distances(drawn, orbits[others]).min(1, initial=1e30), rng
    )[0]
    monitor.evaluations += DRAWS / flock.size
    return seated
