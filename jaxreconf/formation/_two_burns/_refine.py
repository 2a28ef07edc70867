"""Least fuel under the limits, near a given plan, by sequential convex programming.

The unknowns are the burns as well as their times. Unlike the times alone, these have no singular points, and
the best plans often sit on one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._cones import Program
from ..._run import Monitor
from ._arrival import linearise, restore
from ._clearances import Standing, plan_clearances, slopes, standing_of
from ._fleet import SLACK_M, Burns, Fleet, fuel

_FIRST_REACH, _MOST_REACH, _LEAST_REACH = 0.1, 0.4, 1e-6
_NUDGE = 0.05
_SHORTFALL_WEIGHT = 200


class Refinement(NamedTuple):
    """Where the descent is, how far each burn time may move next, and the best plan that it has met."""

    burns: Burns
    clearances: Floats
    reach: Floats
    heading: Floats
    best: Burns
    standing: Standing

    def promise(self, fleet: Fleet) -> float:
        latest = standing_of(fleet, self.burns, self.clearances)
        return min(self.standing.promise(fleet), latest.promise(fleet))


def begin(fleet: Fleet, start: Burns, rng: np.random.Generator) -> Refinement:
    # A symmetric plan, such as one within the orbit's plane, can be a saddle. A nudge lets it roll off.
    nudge = _NUDGE * fleet.limits.max() * rng.standard_normal(start.shape) * (np.arange(4) > 0)[:, None]
    nudged, arrived = restore(fleet, start + nudge)
    burns = np.where(arrived, nudged, start)
    reach = np.full_like(burns[:, 0], _FIRST_REACH * min(1, float(fleet.span)))
    return Refinement(
        burns, plan_clearances(fleet, burns), reach, 0 * reach, start, standing_of(fleet, start)
    )


def refine(fleet: Fleet, state: Refinement, steps: int, monitor: Monitor) -> Refinement:
    for _ in range(steps):
        step = _convex_step(fleet, state)
        moved, arrived = restore(fleet, state.burns + step)
        burns = np.where(arrived, moved, state.burns)
        clearances = plan_clearances(fleet, burns)
        monitor.evaluations += 1
        # As in Rprop: a time that turns back has passed its best, and one that presses on may go faster.
        heading = np.where(np.abs(step[:, 0]) > 0.9 * state.reach, np.sign(step[:, 0]), 0)
        factor = np.select([~arrived | (heading * state.heading < 0), heading == 0], [0.4, 0.8], 1.2)
        reach = np.clip(state.reach * factor, _LEAST_REACH, _MOST_REACH * min(1, float(fleet.span)))
        standing, fuels = standing_of(fleet, burns, clearances), fuel(burns)
        best = (burns, standing) if standing < state.standing else (state.best, state.standing)
        level = abs(fuel(state.burns).sum() - standing.fuel) < 1e-8 * standing.fuel
        still = np.abs(step[:, 0] * fuels).max() < 1e-4 * fuels.max()
        state = Refinement(burns, clearances, reach, heading, *best)
        if level and still:
            break
    return state


def _convex_step(fleet: Fleet, state: Refinement) -> Burns:
    """Minimise the true fuel plus weighted shortfalls, under linearised arrival and clearances.

    Lengths are scaled by the largest limit.
    """
    program, unit = Program(), fleet.limits.max()
    scale = np.tile([1, unit, unit, unit], 2 * fleet.size)
    burns = (state.burns.transpose(2, 0, 1).ravel() / scale).reshape(-1, 4)
    clearances, slope = _near_rows(fleet, state)

    change, size = program.variables(len(burns), 4), program.variables(len(burns), cost=1)
    shortfall = program.variables(len(clearances), cost=_SHORTFALL_WEIGHT * fleet.price)
    blocks = linearise(fleet, state.burns)[1] * scale[:8] / unit
    arrival = sparse.bsr_array((blocks, np.arange(fleet.size), np.arange(fleet.size + 1)))
    program.require("zero", np.zeros(6 * fleet.size), (arrival.tocoo(), change))
    for sign, room in ((-1, fleet.span - burns[:, 0]), (1, burns[:, 0])):
        program.require("nonnegative", np.minimum(state.reach.T.ravel(), room), (sign, change[:, :1]))
    program.require(
        "nonnegative",
        (clearances - SLACK_M) / unit,
        ((slope * (scale / unit)).tocoo(), change),
        (1, shortfall[:, None]),
    )
    program.require("nonnegative", np.zeros(len(shortfall)), (1, shortfall[:, None]))
    program.require("norm", burns * [0, 1, 1, 1], (1, np.c_[size, change[:, 1:]][..., None]))

    x, _ = program.solve()
    return (x[change.ravel()] * scale).reshape(-1, 2, 4).transpose(1, 2, 0)


def _near_rows(fleet: Fleet, state: Refinement) -> tuple[Floats, sparse.csr_array]:
    """The clearances small enough to matter, and their slopes by every spacecraft's 8 unknowns."""
    # Within twice its limit; and the nearest in any case, so that there is always a row.
    is_near = state.clearances <= np.maximum(fleet.limits[*fleet.pairs], state.clearances.min())
    watched = np.flatnonzero(is_near.any(axis=0))
    pairs = fleet.pairs[:, watched]
    cell, pair = np.nonzero(is_near[:, watched])
    values = slopes(fleet, pairs, state.burns)[cell, ..., pair].ravel()
    columns = (8 * pairs.T[pair, :, None] + np.arange(8)).ravel()
    shape = (len(pair), 8 * (fleet.size + 1))
    matrix = sparse.csr_array((values, (np.repeat(np.arange(len(pair)), 16), columns)), shape=shape)
    return state.clearances[cell, watched[pair]], matrix[:, :-8]
