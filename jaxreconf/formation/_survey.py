"""Each spacecraft's cheapest two burns about a circular chief, as if it were alone. Fuel couples no two.

Their fuel has many narrow valleys, often beside a singular gap. Samples find them, and Optax descends.
Time is the chief's angle. Options have the shape `(3, count)`: two angles in order, and their fuel.
"""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from .._arrays import Floats, first_of_each
from .._run import Monitor
from ..optimize import Problem, polish
from ..orbits import RelativeOrbit, norm, singular_gaps, two_burns
from ._transfer import Transfers
from ._two_burns import orbits_of

_SAMPLES_AT_ONCE, _VALLEYS = 2048, 32
_CELL = np.pi / 6


def surveyed(
    transfers: Transfers, samples: int, rounds: int, effort: int, rng: np.random.Generator, monitor: Monitor
) -> Iterator[Floats]:
    """The best `(spacecraft, 2)` times in seconds: of the samples and then, if asked, of the polish."""
    n, changes = float(transfers.model.mean_motion), np.asarray(jax.jit(orbits_of)(transfers)[1]).T
    span, size = n * float(transfers.duration), len(changes)
    valleys = [np.empty((3, 0))] * size

    def priced(craft: int, *angles: Floats) -> Floats:
        both = np.sort(np.hstack(angles).clip(0, span), axis=0)
        return np.vstack([both, _in_batches(partial(_fuel, changes[craft]), _SAMPLES_AT_ONCE, both)])

    def floors(craft: int, starts: Floats) -> Floats:
        ends = _in_batches(partial(_descend, changes[craft], span), _VALLEYS, starts[:2])
        monitor.evaluations += ends[2].sum() / size
        return _best_of_each_cell(starts, priced(craft, ends[:2]))

    def noted(stage: str) -> Floats:
        monitor.note(stage, n * sum(own[2, 0] for own in valleys), None)
        return np.array([own[:2, 0] for own in valleys]) / n

    for done in range(rounds):
        for craft, known in enumerate(valleys):
            monitor.progress("survey", (done + craft / size) / rounds)
            nearby = samples // 2 if done else 0
            beside = (samples - nearby) // 3
            # Often exactly at the transfer's ends, where best burns tend to be.
            anywhere = rng.uniform(-0.1, 1.1, (2, samples - nearby - beside)) * span
            drawn = [anywhere, _singular(span, beside, rng)]
            drawn += [_near(span, known, nearby, rng)] if done else []
            valleys[craft] = _best_of_each_cell(known, priced(craft, *drawn))[:, : _VALLEYS * effort]
        monitor.evaluations += samples
        best = noted("survey")
    yield best

    # Much the same move is on offer half an orbit, or many, earlier and later: for either burn, or both.
    halves = np.arange(-int(span / np.pi), int(span / np.pi) + 1)
    hops = (np.pi * halves * np.array([[1, 0, 1, 1], [0, 1, 1, -1]])[..., None]).reshape(2, 1, -1)
    for craft in range(size):
        monitor.progress("polish", craft / size)
        valleys[craft] = floors(craft, valleys[craft])
        for _ in range(min(effort - 1, 3)):
            repeats = priced(craft, (valleys[craft][:2, :4, None] + hops).reshape(2, -1))
            starts = _best_of_each_cell(repeats)[:, : 2 * _VALLEYS]
            valleys[craft] = _best_of_each_cell(valleys[craft], floors(craft, starts))
            monitor.evaluations += repeats.shape[1] / size
    yield noted("polish")


def _singular(span: float, count: int, rng: np.random.Generator) -> Floats:
    """At and beside the singular gaps."""
    if not len(gaps := singular_gaps(span)):
        return rng.uniform(-0.1, 1.1, (2, count)) * span
    gap = rng.choice(gaps, count) + rng.choice([-1, 0, 0, 1], count) * 10 ** rng.uniform(-7, 0, count)
    gap = np.minimum(gap, span)
    first = np.clip(rng.uniform(-0.1, 1.1, count), 0, 1) * (span - gap)
    return np.array([first, first + gap])


def _near(span: float, options: Floats, count: int, rng: np.random.Generator) -> Floats:
    """At every scale, since a valley can be a microradian wide; and some whole half orbits away."""
    steps = rng.standard_normal((2, count)) * min(span, 1) * 10 ** rng.uniform(-6, 0, (2, count))
    # The second burn keeps its distance from the first, since the valleys run along such lines.
    steps[1] += steps[0] * (rng.random(count) < 0.7)
    hops = np.rint(rng.standard_normal((2, count)) * (span / np.pi) ** rng.random(count))
    hops *= rng.random((2, count)) < 0.2
    return options[:2, rng.integers(options.shape[1], size=count)] + steps + np.pi * hops


def _best_of_each_cell(*options: Floats) -> Floats:
    """Cheapest first. One a cell keeps the valleys apart, lest a wide one crowd out a narrow one."""
    found = np.hstack(options)
    first, second, _ = found = found[:, np.argsort(found[2])]
    # Cells of the gap end at the half orbits, which are ridges.
    return found[:, first_of_each(first // _CELL * 1e6 + (second - first) // _CELL)]


def _in_batches(function: Callable[[Floats], Array], size: int, columns: Floats) -> Floats:
    """So many at a time, so that any number needs one compilation."""
    count = columns.shape[1]
    batches = np.arange(count + -count % size).clip(max=count - 1).reshape(-1, size)
    return np.concatenate([function(columns[:, batch]) for batch in batches], axis=-1)[..., :count]


@jax.jit
def _fuel(change: Float[Array, " 6"], angles: Float[Array, "2 *count"]) -> Array:
    first, second = two_burns(RelativeOrbit(*change), angles[0], angles[1])
    return norm(first) + norm(second)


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
