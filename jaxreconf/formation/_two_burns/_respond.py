"""Improve a plan one spacecraft at a time, each taking its best answer to the others."""

import numpy as np

from ..._arrays import Floats, Indices
from ..._run import Monitor
from ._clearances import clearances, pairs_per_batch, shortfalls
from ._fleet import Burns, Fleet, fuel, with_chief
from ._menu import Menu

_TRIED = 256


def respond(
    fleet: Fleet, menus: list[Menu], plan: Burns, weight: float, rng: np.random.Generator, monitor: Monitor
) -> Burns:
    """One turn for each spacecraft, to lower its fuel plus its weighted shortfall."""
    bodies = with_chief(plan)
    for craft in rng.permutation(np.flatnonzero(fleet.limits[:-1].any(axis=1))):
        menu, current, others = menus[craft], bodies[..., [craft]], np.flatnonzero(fleet.limits[craft])
        gaps = _clearances(fleet, bodies, craft, current, others)[:, 0]
        merit, least = fuel(current).item() + weight * shortfalls(gaps).sum(), fuel(menu.burns[..., 0])
        if merit <= least * (1 + 1e-9):
            continue
        options = np.dstack([menu.burns[..., :1], menu.draw(rng, _TRIED - 1, current, merit - least)])
        monitor.evaluations += _TRIED / fleet.size
        merits = fuel(options)
        # The nearest bodies first, since they rule out most options, which then need no more work.
        others = others[np.argsort(gaps.min(axis=0))]
        while len(others) and (alive := merits < merit).any():
            options, merits = options[..., alive], merits[alive]
            some, others = np.split(others, [max(1, pairs_per_batch(fleet) // len(merits))])
            merits += weight * shortfalls(_clearances(fleet, bodies, craft, options, some)).sum(axis=1)
        if merits.min() < merit:
            bodies[..., craft] = options[..., merits.argmin()]
    return bodies[..., :-1]


def _clearances(fleet: Fleet, bodies: Burns, craft: int, options: Burns, others: Indices) -> Floats:
    """Of one spacecraft's options against other bodies, as `(cells, options, others)`."""
    option, other = np.indices((options.shape[-1], len(others))).reshape(2, -1)
    pairs = np.array([np.full_like(other, craft), others[other]])
    found = clearances(fleet, pairs, options[..., option], bodies[..., pairs[1]])
    return found.reshape(fleet.cells, -1, len(others))
