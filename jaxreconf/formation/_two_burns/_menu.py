"""A spacecraft's alternatives to its cheapest move, for when that one is blocked."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ._fleet import Burns, Fleet, fuel
from ._options import aim, anywhere, near, singular

SIZE = 2**15


class Menu(NamedTuple):
    """Options, cheapest first, with the fuel that each takes beyond the cheapest; and the local optima."""

    fleet: Fleet
    craft: int
    burns: Burns
    extra: Floats
    valleys: Burns

    def draw(self, rng: np.random.Generator, count: int, around: Burns, budget: float) -> Burns:
        """Options within a budget of extra fuel, spread over fuel and over rank, and some near given ones."""
        quarter = count // 4 + 1
        by_fuel = np.searchsorted(self.extra, budget * rng.random(2 * quarter) ** 2, side="right") - 1
        by_rank = rng.integers(np.searchsorted(self.extra, budget, side="right"), size=quarter)
        nearby = aim(self.fleet, self.craft, near(self.fleet, rng, quarter, around[:, 0]))
        options = np.dstack([self.burns[..., np.r_[by_fuel, by_rank]], nearby])
        return options[..., rng.permutation(4 * quarter)[:count]]

    def draw_valleys(self, rng: np.random.Generator, count: int, budget: float) -> Burns:
        """At most so many local optima, the cheap ones more likely."""
        extra = (fuel(self.valleys) - fuel(self.burns[..., 0])) / budget
        return self.valleys[..., np.argsort(2 * np.log(extra + 0.003) - rng.gumbel(size=len(extra)))[:count]]


def menu_of(fleet: Fleet, craft: int, valleys: Burns, rng: np.random.Generator) -> Menu:
    timings = [
        anywhere(fleet, rng, SIZE // 2),
        near(fleet, rng, SIZE // 8, valleys[:, 0]),
        singular(fleet, rng, 3 * SIZE // 8),
    ]
    burns = np.dstack([valleys, aim(fleet, craft, np.hstack(timings))])
    costs = fuel(burns)
    order = np.argsort(costs, kind="stable")
    return Menu(fleet, craft, burns[..., order], costs[order] - costs.min(), valleys)
