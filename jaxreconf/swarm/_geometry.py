"""Closed Clohessy-Wiltshire orbits: their ranges and distances, and how to find a vacant one.

`Motions` are rows of a `RelativeOrbit`'s six constants, in metres. `Orbits` are closed, so lack the first:
`along, x_cos, x_sin, z_cos, z_sin`. Such an orbit is an ellipse, and so is the difference of two. A range and
a distance between two members are therefore both that from a point to an ellipse, which needs no time.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from scipy.spatial.distance import pdist, squareform

from .._arrays import Floats, Indices, Mask
from ..dynamics import ClohessyWiltshire
from ..orbits import MU, norm

Motions = Floats
Orbits = Floats

NEAREST, FARTHEST = 1.0, -1.0
CIRCLE_TILT = np.sqrt(3)
_STEPS = 9
# One shape for every call, so that the kernel compiles once.
_BLOCK = 512

_SAMPLES, _KEPT = 384, 24
_NICHE = 0.3
_SPREADS = np.geomspace(0.3, 0.01, 5)
DRAWS = _SAMPLES * (1 + len(_SPREADS))


@jax.jit
def extreme_range(orbit: Float[Array, "5 *batch"], which: ArrayLike) -> Float[Array, " *batch"]:
    """The `NEAREST` or `FARTHEST` distance from the origin over a whole orbit: global, and differentiable."""
    along, x_cos, x_sin, z_cos, z_sin = orbit
    # At an extreme the distance does not vary with the angle, so the angle needs no gradient.
    cos, sin = _extreme_angle(lax.stop_gradient(orbit), which)
    x, y = x_cos * cos + x_sin * sin, along + 2 * (x_sin * cos - x_cos * sin)
    return norm((x, y, z_cos * cos + z_sin * sin))


def _extreme_angle(orbit: Array, which: ArrayLike) -> tuple[Array, Array]:
    """Minimise `which` times the squared distance, which is `u Q u + 2 b u` for `u = (cos, sin)`.

    On Q's own axes the minimum lies in the quadrant opposite `b`. There its tangent `t` is the one root of
    `gap t / sqrt(1 + t^2) + |b1| t - |b2|`. That rises and is concave, so Newton's method cannot overshoot.
    """
    eps = float(jnp.finfo(orbit.dtype).eps)
    size = jnp.abs(orbit).sum(axis=0)
    along, x_cos, x_sin, z_cos, z_sin = orbit / jnp.where(size > 0, size, 1)[None]
    half_difference = which * (3 * (x_sin**2 - x_cos**2) + z_cos**2 - z_sin**2) / 2
    product = which * (z_cos * z_sin - 3 * x_cos * x_sin)
    half_gap = jnp.sqrt(half_difference**2 + product**2)
    # The axis of the smaller eigenvalue, from whichever row of Q has no cancellation.
    long = half_gap + jnp.abs(half_difference) + eps**2
    length = jnp.sqrt(long**2 + product**2)
    axis_cos = jnp.where(half_difference < 0, long, -product) / length
    axis_sin = jnp.where(half_difference < 0, -product, long) / length
    b_cos, b_sin = 2 * which * along * x_sin, -2 * which * along * x_cos
    b1, b2 = b_cos * axis_cos + b_sin * axis_sin, b_sin * axis_cos - b_cos * axis_sin
    gap, pull, push = 2 * half_gap, jnp.abs(b1) + eps, jnp.abs(b2)

    def improve(_: int, t: Array) -> Array:
        cos = lax.rsqrt(1 + t * t)
        return t - (gap * t * cos + pull * t - push) / (gap * cos**3 + pull)

    t = lax.fori_loop(0, _STEPS, improve, jnp.maximum(push / (gap + pull), (push - gap) / pull))
    secant = jnp.sqrt(1 + t * t)
    u1, u2 = jnp.where(b1 > 0, -1, 1) / secant, jnp.where(b2 > 0, -t, t) / secant
    return u1 * axis_cos - u2 * axis_sin, u1 * axis_sin + u2 * axis_cos


def basis(angles: ArrayLike) -> Floats:
    """The `(*angles, 6, 6)` matrices from a motion to its state, with speeds over the mean motion."""
    return ClohessyWiltshire(MU ** (1 / 3)).fundamental_matrix(np.asarray(angles, float))


def closed(orbits: Orbits) -> Motions:
    return np.insert(orbits, 0, 0, axis=-1)


def nearest(orbits: Orbits) -> Floats:
    return _in_blocks(orbits, NEAREST)


def farthest(orbits: Orbits) -> Floats:
    return _in_blocks(orbits, FARTHEST)


def distances(orbits: Orbits, others: Orbits) -> Floats:
    """How near each of the first comes to each of the second."""
    parts = np.array_split(orbits, 1 + len(orbits) * len(others) // 100_000)
    return np.concatenate([nearest(part[:, None] - others) for part in parts])


def overlaps(orbits: Orbits, others: Orbits, separation: float) -> Floats:
    """By how much each of the first comes too near the second, in all."""
    return np.maximum(separation - distances(orbits, others), 0).sum(axis=1)


def gaps(orbits: Orbits, among: Mask) -> Floats:
    """The distances between each two members. They are infinite unless one of the two is `among` these."""
    gap = np.full((len(orbits),) * 2, np.inf)
    gap[among] = distances(orbits[among], orbits)
    np.fill_diagonal(gap, np.inf)
    return np.minimum(gap, gap.T)


def scattered(reach: Floats, rng: np.random.Generator) -> Orbits:
    """A random orbit for each reach, of about that size."""
    return rng.normal(size=(len(reach), 5)) * reach[:, None] * [0.3, 0.15, 0.15, 0.25, 0.25]


def circles(radius: ArrayLike, phase: ArrayLike, tilt: Floats | float = CIRCLE_TILT) -> Orbits:
    """Orbits at a constant range. All of one tilt lie in a plane, and turn together like a disc."""
    x_cos, x_sin = np.multiply(radius, np.cos(phase)) / 2, np.multiply(radius, np.sin(phase)) / 2
    return np.stack([0 * x_cos, x_cos, x_sin, tilt * x_cos, tilt * x_sin], axis=-1)


def shifted(orbits: Orbits, phase: ArrayLike) -> Orbits:
    """The same ellipses, flown `phase` ahead."""
    cos, sin = np.cos(phase)[..., None], np.sin(phase)[..., None]
    by_cos, by_sin = orbits[..., 1::2], orbits[..., 2::2]
    result = orbits + 0 * cos
    result[..., 1::2], result[..., 2::2] = by_cos * cos + by_sin * sin, by_sin * cos - by_cos * sin
    return result


def confined(orbits: Orbits, low: ArrayLike, high: ArrayLike) -> Orbits:
    """Each orbit within its ranges: scaled, and bent as far as need be towards one of constant range."""
    low, high, _ = np.broadcast_arrays(low, high, orbits[:, 0])
    target, result, left = _steadiest(orbits, high), orbits.copy(), np.arange(len(orbits))
    for share in (0, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1):
        bent = (1 - share) * orbits[left] + share * target[left]
        with np.errstate(divide="ignore", invalid="ignore"):
            least, most = np.fmax(low[left] / nearest(bent), 0), high[left] / farthest(bent)
        fits = (np.isfinite(least) & (least <= most)) | (share == 1)
        result[left[fits]] = bent[fits] * np.minimum(np.maximum(least, 1), most)[fits, None]
        if not len(left := left[~fits]):
            break
    return result


def _steadiest(orbits: Orbits, radius: Floats) -> Orbits:
    """The nearest orbit of constant range: a circle of either tilt, or rest on the along-track axis."""
    along, x, z = orbits[:, 0], orbits[:, 1] + 1j * orbits[:, 2], orbits[:, 3] + 1j * orbits[:, 4]
    tilt = np.where((x * z.conj()).real < 0, -CIRCLE_TILT, CIRCLE_TILT)
    swing = (5 * x + tilt * z) / 4
    rests = np.abs(along) > np.abs(swing)
    size = np.where(rests, np.abs(along), np.abs(swing))
    circle = circles(np.where(size > 0, size, radius), np.angle(swing), tilt)
    return np.where(rests[:, None], orbits * [1, 0, 0, 0, 0], circle)


def _in_blocks(orbits: Orbits, which: float) -> Floats:
    rows = orbits.reshape(-1, 5)
    padded = np.concatenate([rows, np.zeros((-len(rows) % _BLOCK if len(rows) else _BLOCK, 5))])
    blocks = np.ascontiguousarray(padded.reshape(-1, _BLOCK, 5).swapaxes(1, 2))
    found = np.concatenate([extreme_range(block, which) for block in blocks])
    return found[: len(rows)].reshape(orbits.shape[:-1])


def vacancies(
    about: Floats, low: float, high: float, badness: Callable[[Orbits], Floats], rng: np.random.Generator
) -> Orbits:
    """Orbits within these ranges, best first. Each is the best of its own line of descent, so they differ.

    The first draws are a mix: the orbit `about` at other phases, along the track and nearby, and any orbit.
    """
    reach = np.full(_SAMPLES, high)
    drawn = scattered(reach, rng)
    turned, slid, nearby, _ = np.split(drawn, 4)
    turned[:] = shifted(about, rng.uniform(0, 2 * np.pi, len(turned)))
    slid[:] = np.c_[rng.uniform(-high, high, len(slid)), about[1:] * rng.random((len(slid), 1)) ** 0.3]
    nearby[:] = about + nearby * rng.random((len(nearby), 1)) ** 2
    drawn = confined(drawn, low, high)
    scores = badness(drawn)
    order = _distinct(drawn, scores, _NICHE * high)[:_KEPT]
    kept, scores, lines = drawn[order], scores[order], np.arange(_KEPT)
    for spread in _SPREADS:
        drawn = confined(np.tile(kept, (_SAMPLES // _KEPT, 1)) + spread * scattered(reach, rng), low, high)
        tried = np.vstack([scores, badness(drawn).reshape(-1, _KEPT)])
        best = tried.argmin(axis=0)
        kept, scores = np.vstack([kept, drawn]).reshape(-1, _KEPT, 5)[best, lines], tried[best, lines]
    return kept[_distinct(kept, scores, _NICHE * high / 3)]


def _distinct(orbits: Orbits, scores: Floats, apart: float) -> Indices:
    """In order of score, but first those that lie `apart` from all that come before them."""
    order = np.argsort(scores)
    near, shadowed = squareform(pdist(orbits[order])) < apart, np.zeros(len(order), bool)
    for rank in range(len(order)):
        if not shadowed[rank]:
            shadowed[rank + 1 :] |= near[rank, rank + 1 :]
    return order[np.argsort(shadowed, kind="stable")]
