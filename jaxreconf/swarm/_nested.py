"""The paper's nested scheme: a search for each member, all in one `vmap`, inside a loop over conjunctions."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from .._errors import InputError
from .._run import Journal, Request, Settings
from .._search import settings_of, sizes_of
from ..optimize import ALGORITHMS, AbstractAlgorithm, State
from ._fitness import problem_of
from ._flock import Flock
from ._geometry import Floats, Mask, Motions, Orbits, basis, gaps, overlaps, shifted
from ._vacancy import DRAWS, vacancies

_CHUNK = 20
# At a hundred float64 numbers for each, an estimated 2 GB.
_MOST_CANDIDATES = 25 * 10**5
_PHASES = np.radians([sign * degrees for degrees in range(5, 181, 5) for sign in (1, -1)])
_ROUNDS = 8
_MEMBER_VARIATIONS = 60_000


def nested(
    flock: Flock, free: Mask, request: Request, rng: np.random.Generator, journal: Journal
) -> tuple[Motions, Settings]:
    """Each member's motion, which is new if it is `free`, and the settings of the inner searches."""
    members, motions = jnp.array(np.flatnonzero(free)), flock.home.copy()
    algorithm = ALGORITHMS[request.algorithm](problem_of(flock, jnp.array(0)), **sizes_of(request))
    if algorithm.population * len(members) > _MOST_CANDIDATES:
        most = _MOST_CANDIDATES // len(members)
        raise InputError(
            f"a population of {algorithm.population} needs too much memory here; the most is {most}"
        )
    if free.any():
        states = _search(flock, algorithm, members, request.seed, journal)
        motions[free] = np.linalg.solve(basis(0), states.T).T
        motions[:, 1:] = _parted(flock, motions[:, 1:], free, rng, journal)
    return motions, settings_of(algorithm)


def _search(
    flock: Flock, algorithm: AbstractAlgorithm[Any], members: Array, seed: int, journal: Journal
) -> Floats:
    def own(member: Array) -> tuple[AbstractAlgorithm[Any], PRNGKeyArray]:
        problem = problem_of(flock, member)
        return eqx.tree_at(lambda a: a.problem, algorithm, problem), jr.fold_in(jr.key(seed), member)

    journal.progress("search", 0)
    algorithms, keys = jax.jit(jax.vmap(own))(members)
    states = _init(algorithms, keys)
    for until in range(_CHUNK, algorithm.generations + _CHUNK, _CHUNK):
        states, best = _advance(algorithms, states, keys, jnp.minimum(until, algorithm.generations))
        if int(states.generation.max()) < until:
            break
        journal.progress("search", until / algorithm.generations)
    journal.evaluations += float(states.evaluations.sum()) / flock.size
    return np.asarray(best)


@jax.jit
@jax.vmap
def _init(algorithm: AbstractAlgorithm[Any], key: PRNGKeyArray) -> State[Any]:
    return algorithm.init(jr.fold_in(key, 0))


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, None))
def _advance(algorithm: Any, state: State[Any], key: PRNGKeyArray, until: Array) -> tuple[State[Any], Array]:
    """A member stops as soon as it is fit enough."""
    state = lax.while_loop(
        lambda state: (state.generation < until) & ~algorithm.problem.objective.is_met(state.best.cost),
        lambda state: algorithm.step(state, jr.fold_in(key, state.generation + 1))[0],
        state,
    )
    return state, algorithm.problem.decode(state.best.position)


def _parted(flock: Flock, start: Orbits, free: Mask, rng: np.random.Generator, journal: Journal) -> Orbits:
    """End each conjunction by phase, or else by variation. The widest ranges give way first."""
    orbits, variations = start.copy(), _MEMBER_VARIATIONS // flock.size * journal.possible
    nearest = gaps(orbits, free).min(axis=1)
    journal.note("search", nearest.min(), None)
    for done in range(_ROUNDS):
        if not (crowded := np.flatnonzero(free & (nearest < flock.separation))).size:
            break
        journal.progress("avoid", done / _ROUNDS)
        for member in crowded[np.argsort((flock.low - flock.high)[crowded], kind="stable")]:
            others = np.delete(orbits, member, axis=0)
            trials = shifted(orbits[member], np.r_[0, _PHASES])
            overlap = overlaps(trials, others, flock.separation)
            orbits[member] = trials[overlap.argmin()]
            journal.evaluations += len(trials) / flock.size
            if overlap.min() > 0 and variations:
                orbits[member] = _varied(flock, member, orbits[member], others, rng)
                journal.evaluations += DRAWS / flock.size
                variations -= 1
        nearest = gaps(orbits, free).min(axis=1)
        journal.note("avoid", nearest.min(), bool(nearest.min() >= flock.separation))
        if not variations:
            break
    return orbits


def _varied(flock: Flock, member: int, orbit: Floats, others: Orbits, rng: np.random.Generator) -> Floats:
    """The least change that is found to clear the others."""

    def badness(drawn: Orbits) -> Floats:
        return overlaps(drawn, others, flock.separation) + 1e-3 * np.linalg.norm(drawn - orbit, axis=1)

    return vacancies(orbit, flock.low[member], flock.high[member], badness, rng)[0]
