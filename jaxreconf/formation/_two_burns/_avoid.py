"""The global search for plans whose paths keep apart. It uses no gradients."""

import numpy as np

from ..._arrays import first_of_each
from ..._run import Monitor
from . import _menu
from ._clearances import Standing, standing_of
from ._combine import combine
from ._fleet import Burns, Fleet, fuel
from ._menu import Menu, menu_of
from ._respond import respond

# Light weights let paths slip past each other. Heavy ones find the plans that need little mending.
_WEIGHTS = (1.5, 3.0, 10.0)
_CELLS_PER_TABLE = 4 * 10**6


def avoid(
    fleet: Fleet, valleys: list[Burns], rng: np.random.Generator, monitor: Monitor
) -> tuple[Burns, list[Burns]]:
    """The best plan that the search could clear by itself, and cheaper ones that may need mending."""
    menus = [menu_of(fleet, craft, own, rng) for craft, own in enumerate(valleys)]
    monitor.evaluations += _menu.SIZE
    # Separate beginnings guard against an early wrong turn. The last rounds pool what they found.
    beginnings = int(np.clip(40 // fleet.size, 1, 4))
    rounds = (beginnings + 1) * len(_WEIGHTS)
    leaders: list[Burns] = []
    parents: list[Burns] = []
    price = fleet.price
    for done in range(rounds):
        weight = price * _WEIGHTS[done % len(_WEIGHTS)] * 2 ** rng.uniform(-0.5, 0.5)
        monitor.progress("avoid", done / (rounds + 1))
        if done % len(_WEIGHTS) == 0:
            parents = _by_promise(fleet, leaders) if done == beginnings * len(_WEIGHTS) else []
        options = np.stack([_short_list(menu, parents, rng) for menu in menus], axis=-1)
        monitor.evaluations += options.shape[2] ** 2
        leader, *others = combine(fleet, options, weight, rng)
        for _ in range(2):
            leader = respond(fleet, menus, leader, weight, rng, monitor)
        leaders.append(leader)
        parents = [leader, *parents[:3], *others]
        standing = standing_of(fleet, leader)
        note("avoid", fleet, standing, monitor)
        # A large shortfall means that flying straight through was cheaper than going round.
        if standing.shortfall > fleet.limits.max() / 2:
            price *= 1.5

    leaders = _by_promise(fleet, leaders)
    settled = [_settle(fleet, menus, plan, rng, monitor) for plan in leaders[:beginnings]]
    best = min(settled, key=lambda plan: standing_of(fleet, plan))
    note("avoid", fleet, standing_of(fleet, best), monitor)
    return best, leaders


def note(stage: str, fleet: Fleet, standing: Standing, monitor: Monitor) -> None:
    monitor.note(stage, standing.fuel * float(fleet.mean_motion), standing.shortfall == 0)


def _by_promise(fleet: Fleet, plans: list[Burns]) -> list[Burns]:
    return sorted(plans, key=lambda plan: standing_of(fleet, plan).promise(fleet))


def _short_list(menu: Menu, parents: list[Burns], rng: np.random.Generator) -> Burns:
    """What the parent plans chose for one spacecraft, some of its local optima, and fresh options."""
    fleet = menu.fleet
    count = int(np.clip(np.sqrt(_CELLS_PER_TABLE / fleet.pairs.shape[1] / (fleet.cells + 4)), 6, 56))
    budget = 3 * fleet.limits.max() * fleet.price
    kept = np.stack([*(plan[..., menu.craft] for plan in parents), menu.burns[..., 0]], axis=-1)
    kept = kept[..., first_of_each(kept.reshape(8, -1).T)[: count // 3]]
    known = np.dstack([kept, menu.draw_valleys(rng, (count - kept.shape[-1]) // 3, budget)])
    fresh = menu.draw(rng, 4 * count, kept, budget)
    affordable_first = np.argsort(fuel(fresh) > fuel(menu.burns[..., 0]) + budget, kind="stable")
    return np.dstack([known, fresh[..., affordable_first]])[..., :count]


def _settle(
    fleet: Fleet, menus: list[Menu], plan: Burns, rng: np.random.Generator, monitor: Monitor
) -> Burns:
    """Clear the remaining shortfalls from the menus alone, at whatever cost."""
    for weight in np.geomspace(_WEIGHTS[-1], 1e5, 12) * fleet.price:
        if standing_of(fleet, plan).shortfall == 0:
            break
        plan = respond(fleet, menus, plan, weight, rng, monitor)
    return plan
