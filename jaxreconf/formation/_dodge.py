"""Decide who gives way to whom: anneal over each spacecraft's options, one spacecraft at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._run import Journal
from ._encounters import clearances, shortfalls
from ._fleet import Burns, Fleet, fuel, with_chief
from ._options import aim, anywhere, near, singular

_MENU = 2**15
_TRIED = 256
_SWEEPS = 12


class Menu(NamedTuple):
    """One spacecraft's options, cheapest first, and the fuel that each takes beyond the cheapest."""

    burns: Burns
    extra: NDArray[np.float64]


def menus(fleet: Fleet, rng: np.random.Generator, valleys: list[Burns], journal: Journal) -> list[Menu]:
    def menu(craft: int, known: Burns) -> Menu:
        timings = [
            anywhere(fleet, rng, _MENU // 2),
            near(fleet, rng, _MENU // 8, known[:, 0]),
            singular(fleet, rng, 3 * _MENU // 8),
        ]
        burns = np.dstack([known, aim(fleet, craft, np.hstack(timings))])
        costs = fuel(burns)
        order = np.argsort(costs, kind="stable")
        return Menu(burns[..., order], costs[order] - costs.min())

    journal.evaluations += _MENU
    return [menu(craft, known) for craft, known in enumerate(valleys)]


def anneal(fleet: Fleet, rng: np.random.Generator, menus: list[Menu], plan: Burns, journal: Journal) -> Burns:
    """A cheap plan whose remaining shortfalls are small enough for a local method to mend."""
    scale = fleet.limits.max() * price(fleet)
    weight = price(fleet) * 2 ** rng.uniform(0, 2)
    for heat in np.geomspace(0.3, 0.02, _SWEEPS):
        plan = _sweep(fleet, rng, menus, plan, weight, heat * scale, journal)
    return plan


def settle(fleet: Fleet, rng: np.random.Generator, menus: list[Menu], plan: Burns, journal: Journal) -> Burns:
    """Clear the remaining shortfalls from the menus alone, at whatever cost."""
    for weight in np.geomspace(4, 1e4, _SWEEPS):
        plan = _sweep(fleet, rng, menus, plan, weight * price(fleet), 0, journal)
    return plan


def price(fleet: Fleet) -> float:
    """Roughly the fuel that moves a path by one metre. With little time, it takes more."""
    return max(1, 4 / float(fleet.span))


def _sweep(
    fleet: Fleet,
    rng: np.random.Generator,
    menus: list[Menu],
    plan: Burns,
    weight: float,
    heat: float,
    journal: Journal,
) -> Burns:
    """Give each spacecraft in turn the option with the least fuel plus weighted shortfall, plus noise."""
    plan = plan.copy()
    for craft in rng.permutation(fleet.size):
        menu, current = menus[craft], plan[..., [craft]]
        least = fuel(menu.burns[..., 0])
        regret = (fuel(current) + weight * _shortfall(fleet, plan, craft, current)).item() - least
        if regret <= 1e-9 * least:
            continue
        # No option that takes more extra fuel than the regret can be an improvement.
        budget = regret + 3 * heat
        by_fuel = np.searchsorted(menu.extra, budget * rng.random(_TRIED // 2) ** 2) - 1
        by_rank = rng.integers(np.searchsorted(menu.extra, budget), size=_TRIED // 4)
        nearby = aim(fleet, craft, near(fleet, rng, _TRIED // 4, current[:, 0]))
        options = np.dstack([current, menu.burns[..., np.unique(np.r_[0, by_fuel, by_rank].clip(0))], nearby])
        merits = fuel(options) + weight * _shortfall(fleet, plan, craft, options)
        plan[..., craft] = options[..., np.argmin(merits - heat * rng.gumbel(size=merits.shape))]
        journal.evaluations += len(merits) / fleet.size
    return plan


def _shortfall(fleet: Fleet, plan: Burns, craft: int, options: Burns) -> NDArray[np.float64]:
    """For each of one spacecraft's options, its summed shortfall against the rest of the plan."""
    others = np.flatnonzero(fleet.limits[craft])
    if not len(others):
        return np.zeros(options.shape[-1])
    option, other = np.indices((options.shape[-1], len(others))).reshape(2, -1)
    pairs = np.array([np.full_like(other, craft), others[other]])
    found = clearances(fleet, pairs, options[..., option], with_chief(plan)[..., pairs[1]])
    return shortfalls(found).reshape(-1, len(others)).sum(axis=1)
