"""Which spacecraft takes which final state: by bounds on each pairing, made exact where they matter."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._run import Monitor
from ._problem import Linearised
from ._single import DRAWS, alone, optima_of
from ._trajectories import drag_effects

# Near enough to choose slots by, and quicker than exact. The pairings that are chosen are solved again.
_ROUGH, _ROUNDS = 1e-5, 8
_MOST_PLANNED = 120
# In m/s: the price of a pairing that a vehicle cannot fly.
_OUT_OF_REACH = 1e6


def cheapest_slots(
    linear: Linearised, barred: Mask, rng: np.random.Generator, monitor: Monitor, even: bool = False
) -> tuple[Indices, float, Floats]:
    """Each one's slot, which is `barred` only if it must be; and bounds on any assignment and pairing.

    If the fuel is to be `even`, the dearest pairing is made least, and only then the total.
    """
    monitor.progress("assign", 0)
    final, targets, size = linear.problem.final, linear.problem.targets, linear.size
    assert final is not None
    everyone = np.indices((size, size))[0]
    goals = linear.goals(everyone, final)

    def bound_for(crafts: Indices, slots: Indices) -> Linearised:
        chosen = np.arange(size)
        chosen[crafts] = slots
        return linear.aimed_at(final[chosen], targets and targets.assigned(chosen))

    def exact(crafts: Indices, slots: Indices) -> Floats:
        if linear.problem.is_ideal:
            return optima_of(linear, crafts, goals[crafts, slots], plans=False).bound
        from ._bound import bound_of

        own = bound_for(crafts, slots)
        fuel = np.array([bound_of(own, craft).fuel for craft in crafts])
        return np.where(fuel > linear.thruster.max_dv[crafts], _OUT_OF_REACH, np.minimum(fuel, _OUT_OF_REACH))

    def planned(crafts: Indices, slots: Indices) -> Floats:
        if not linear.problem.is_ideal:
            from ._schedule import prices_of

            return prices_of(bound_for(crafts, slots), crafts, rng, monitor)
        pairs = linear.alone(crafts)._replace(goal=goals[crafts, slots])
        paths = alone(pairs, optima_of(pairs, np.arange(len(crafts)), pairs.goal), DRAWS // 2, rng, monitor)
        return paths.fuel + 1e3 * paths.infeasibility

    def assigned(
        floors: Floats, priced: Callable[[Indices, Indices], Floats], most: int
    ) -> tuple[Indices, Floats]:
        """Assign by the floors, and price those chosen, until the choice stands or the `most` are priced."""
        floors, known, tried, crafts = floors.copy(), np.zeros(floors.shape, bool), [], np.arange(size)
        while True:
            slots = _assignment(floors, even)
            new = crafts[~known[crafts, slots]]
            if known.sum() + len(new) > most:
                break
            tried.append(slots)
            if not len(new):
                break
            floors[new, slots[new]] = np.maximum(floors[new, slots[new]], priced(new, slots[new]))
            known[new, slots[new]] = True
        return min(
            tried, key=lambda own: (even * floors[crafts, own].max(), floors[crafts, own].sum())
        ), floors

    rough = optima_of(linear, everyone.ravel(), goals.reshape(-1, 6), _ROUGH, plans=False)
    floors, duals = rough.bound.reshape(size, size), rough.dual.reshape(size, size, 6)
    if not linear.problem.is_ideal:
        # A box, and drag, can each save no more than the dual says.
        saved = np.abs(np.einsum("csi,sij->csj", duals, np.linalg.inv(linear.to_box))) * linear.within
        dragged = np.abs(duals @ drag_effects(linear, np.arange(size)).mT)
        floors = np.maximum(floors - saved.sum(axis=-1) - dragged.sum(axis=-1), 0)
    monitor.evaluations += size
    slots, bounds = assigned(floors, exact, _ROUNDS * size)
    known = np.where(bounds < _OUT_OF_REACH, bounds, floors)
    known = bounds if bounds[np.arange(size), slots].max() < _OUT_OF_REACH else known
    least = float(known[np.arange(size), _assignment(known, False)].sum())
    if barred.any():
        slots, bounds = assigned(bounds + barred * (1 + bounds.sum()), exact, _ROUNDS * size)
    # Six burns reach any bound, but limits on the burns or a path may make another assignment the cheapest.
    has_own_limits = any(own.is_cone for own in linear.problem.limits) or (
        targets and targets.hold_start.min() < np.inf
    )
    if (linear.is_limited if linear.problem.is_ideal else has_own_limits) and 2 * size <= _MOST_PLANNED:
        slots = assigned(bounds, planned, _MOST_PLANNED)[0]
    return slots, least, bounds


def _assignment(costs: Floats, even: bool) -> Indices:
    from scipy.optimize import linear_sum_assignment

    def is_enough(most: float) -> bool:
        return not (dearer := costs > most)[linear_sum_assignment(dearer)].any()

    if even:
        levels = np.unique(costs)
        costs = np.where(costs > levels[bisect_left(levels, True, key=is_enough)] * (1 + 1e-6), np.inf, costs)
    return linear_sum_assignment(costs)[1]
