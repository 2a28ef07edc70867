"""Each spacecraft's cheapest move, as if it were alone. Fuel couples no two of them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ..._arrays import first_of_each
from ..._run import Monitor
from ...optimize import Problem, polish
from ...orbits import Motion, norm, two_burns
from ._batches import in_batches
from ._effort import effort
from ._fleet import Burns, Fleet, fuel
from ._options import aim, anywhere, hops, near, singular, timed

_BATCH = 32
_CELL = np.pi / 6


def survey(
    fleet: Fleet, rng: np.random.Generator, samples: int, rounds: int, monitor: Monitor
) -> list[Burns]:
    """For each spacecraft, the best points found in its best valleys, cheapest first."""
    valleys = [np.empty((2, 4, 0))] * fleet.size
    for done in range(rounds):
        for craft, known in enumerate(valleys):
            monitor.progress("survey", (done + craft / fleet.size) / rounds)
            nearby = samples // 2 if done else 0
            beside = (samples - nearby) // 3
            timings = [
                anywhere(fleet, rng, samples - nearby - beside),
                timed(singular(fleet, rng, beside)[:2]),
            ]
            if done:
                timings.append(near(fleet, rng, nearby, known[:, 0]))
            burns = np.dstack([known, aim(fleet, craft, np.hstack(timings))])
            valleys[craft] = _best_of_each_cell(burns)[..., : _BATCH * effort(float(fleet.span))]
        monitor.evaluations += samples
        monitor.note("survey", fuel(cheapest(valleys)).sum() * fleet.mean_motion, None)
    return valleys


def cheapest(options: list[Burns]) -> Burns:
    return np.stack([burns[..., fuel(burns).argmin()] for burns in options], axis=-1)


def _best_of_each_cell(burns: Burns) -> Burns:
    """One point a cell keeps the valleys apart, so that a wide one cannot crowd out a narrow, deeper one."""
    order = np.argsort(fuel(burns))
    first, second = burns[:, 0, order]
    # Cells of the gap end at the half orbits, which are ridges.
    cells = (first // _CELL) * 1e6 + (second - first) // _CELL
    return burns[..., order[first_of_each(cells)]]


def descend(fleet: Fleet, valleys: list[Burns], monitor: Monitor) -> list[Burns]:
    """Follow every valley to its floor with Optax, and then the valleys that repeat the best one."""
    floors = []
    for craft, burns in enumerate(valleys):
        monitor.progress("polish", craft / fleet.size)
        burns = _floors(fleet, craft, burns, monitor)
        for _ in range(min(effort(float(fleet.span)) - 1, 3)):
            timings = hops(fleet, burns[:, 0, :4])
            repeats = _best_of_each_cell(aim(fleet, craft, timings))[..., : 2 * _BATCH]
            burns = _best_of_each_cell(np.dstack([burns, _floors(fleet, craft, repeats, monitor)]))
            monitor.evaluations += timings.shape[-1] / fleet.size
        floors.append(burns)
    monitor.note("polish", fuel(cheapest(floors)).sum() * fleet.mean_motion, None)
    return floors


def _floors(fleet: Fleet, craft: int, starts: Burns, monitor: Monitor) -> Burns:
    ends = in_batches(partial(_descend, fleet.change[:, craft], fleet.span), _BATCH, starts[:, 0])
    monitor.evaluations += ends[2].sum() / fleet.size
    return _best_of_each_cell(np.dstack([starts, aim(fleet, craft, timed(np.sort(ends[:2], axis=0)))]))


@jax.jit
def _descend(
    change: Float[Array, " 6"], span: Array, starts: Float[Array, "2 valleys"]
) -> Float[Array, "3 valleys"]:
    """The two angles that each start leads to, and the evaluations that it took."""

    def from_one(start: Array) -> Array:
        # Bounds of half an orbit each way keep the scale the same however long the transfer is.
        bounds = (start - np.pi).clip(min=0), (start + np.pi).clip(max=span)
        polished = polish(Problem(Partial(_fuel, change), *bounds), start)
        return jnp.append(polished.x, polished.evaluations)

    return jax.vmap(from_one, in_axes=1, out_axes=1)(starts)


def _fuel(change: Float[Array, " 6"], angles: Float[Array, " 2"]) -> Array:
    first, second = two_burns(Motion(*change), angles[0], angles[1])
    return norm(first) + norm(second)
