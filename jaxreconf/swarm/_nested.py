"""The paper's nested scheme: a search for each member, all in one `vmap`, inside a loop over conjunctions."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from .._arrays import Floats, Mask
from .._errors import InputError
from .._run import Monitor, Request, Settings
from .._search import settings_of, sizes_of
from ..optimize import ALGORITHMS, AbstractAlgorithm, State
from ._fitness import problem_of
from ._flock import Flock
from ._geometry import Motions, Orbits, basis, gaps, overlaps, shifted
from ._vacancy import DRAWS, vacancies

_CHUNK = 20
# At a hundred float64 numbers for each, an estimated 2 GB.
_MOST_CANDIDATES = 25 * 10**5
_PHASES = np.radians([sign * degrees for degrees in range(5, 181, 5) for sign in (1, -1)])
_ROUNDS = 8
_MEMBER_VARIATIONS = 60_000


def nested(
    flock: Flock, free: Mask, request: Request, rng: np.random.Generator, monitor: Monitor
) -> tuple[Motions, Settings]:
    """Each member's motion, which is new if it is `free`, and the settings of the inner searches."""
    algorithm = ALGORITHMS[request.algorithm](problem_of(flock, jnp.array(0)), **sizes_of(request))
    require_room(free, algorithm.population)
    if not free.any():
        return flock.home.copy(), settings_of(algorithm)
    states = _search(flock, algorithm, np.flatnonzero(free), request, monitor)
    return outer_loop(flock, free, states, rng, monitor), settings_of(algorithm)


def require_room(free: Mask, population: int) -> None:
    if population * free.sum() > _MOST_CANDIDATES:
        most = _MOST_CANDIDATES // free.sum()
        raise InputError(f"a population of {population} needs too much memory here; the most is {most}")


def outer_loop(
    flock: Flock, free: Mask, states: Floats, rng: np.random.Generator, monitor: Monitor
) -> Motions:
    """All motions, from the states that the inner searches found for the `free` members."""
    motions = flock.home.copy()
    motions[free] = np.linalg.solve(basis(0), states.T).T
    motions[:, 1:] = _parted(flock, motions[:, 1:], free, rng, monitor)
    return motions


def _search(
    flock: Flock, algorithm: AbstractAlgorithm[Any], members: ArrayLike, request: Request, monitor: Monitor
) -> Floats:
    monitor.progress("search", 0)
    algorithms, states, keys = begin(
        flock, algorithm, members, np.uint32(request.seed), np.uint32(request.run)
    )
    for until in range(_CHUNK, algorithm.generations + _CHUNK, _CHUNK):
        states, best = advance(algorithms, states, keys, jnp.minimum(until, algorithm.generations))
        if int(states.generation.max()) < until:
            break
        monitor.progress("search", until / algorithm.generations)
    monitor.evaluations += float(states.evaluations.sum()) / flock.size
    return np.asarray(best)


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0, None, None))
def begin(
    flock: Flock, algorithm: AbstractAlgorithm[Any], member: Any, seed: Any, run: Any
) -> tuple[AbstractAlgorithm[Any], State[Any], PRNGKeyArray]:
    """For each member: the algorithm on its own problem, the first state, and its key."""
    algorithm = eqx.tree_at(lambda a: a.problem, algorithm, problem_of(flock, member))
    key = jr.fold_in(jr.key(seed), run * flock.size + member.astype(jnp.uint32))
    return algorithm, algorithm.init(jr.fold_in(key, 0)), key


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, None))
def advance(algorithm: Any, state: State[Any], key: PRNGKeyArray, until: Array) -> tuple[State[Any], Array]:
    """A member stops as soon as it is fit enough."""
    state = lax.while_loop(
        lambda state: (state.generation < until) & ~algorithm.problem.objective.is_met(state.best.cost),
        lambda state: algorithm.step(state, jr.fold_in(key, state.generation + 1))[0],
        state,
    )
    return state, algorithm.problem.decode(state.best.position)


def _parted(flock: Flock, start: Orbits, free: Mask, rng: np.random.Generator, monitor: Monitor) -> Orbits:
    """End each conjunction by phase, or else by variation. The widest ranges give way first."""
    orbits, variations = start.copy(), _MEMBER_VARIATIONS // flock.size if monitor.possible else 0
    nearest = gaps(orbits, free).min(axis=1)
    monitor.note("search", nearest.min(), None)
    for done in range(_ROUNDS):
        if not (crowded := np.flatnonzero(free & (nearest < flock.separation))).size:
            break
        monitor.progress("avoid", done / _ROUNDS)
        for member in crowded[np.argsort((flock.low - flock.high)[crowded], kind="stable")]:
            others = np.delete(orbits, member, axis=0)
            trials = shifted(orbits[member], np.r_[0, _PHASES])
            overlap = overlaps(trials, others, flock.separation)
            orbits[member] = trials[overlap.argmin()]
            monitor.evaluations += len(trials) / flock.size
            if overlap.min() > 0 and variations:
                orbits[member] = _varied(flock, member, orbits[member], others, rng)
                monitor.evaluations += DRAWS / flock.size
                variations -= 1
        nearest = gaps(orbits, free).min(axis=1)
        monitor.note("avoid", nearest.min(), bool(nearest.min() >= flock.separation))
        if not variations:
            break
    return orbits


def _varied(flock: Flock, member: int, orbit: Floats, others: Orbits, rng: np.random.Generator) -> Floats:
    """The least change that is found to clear the others."""

    def badness(drawn: Orbits) -> Floats:
        return overlaps(drawn, others, flock.separation) + 1e-3 * np.linalg.norm(drawn - orbit, axis=1)

    return vacancies(orbit, flock.low[member], flock.high[member], badness, rng)[0]
