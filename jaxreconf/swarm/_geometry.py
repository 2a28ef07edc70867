"""Orbits on the host, as rows of a `Motion`'s constants, in metres.

`Motions` have all six. `Orbits` are closed, and so lack the first: `along, x_cos, x_sin, z_cos, z_sin`.
"""

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask
from ..orbits import FARTHEST, NEAREST, extreme_range

Motions = Floats
Orbits = Floats

CIRCLE_TILT = np.sqrt(3)
# One shape for every call, so that the kernel compiles once.
_BLOCK = 512
_extreme_range = jax.jit(extreme_range)


def basis(angles: ArrayLike) -> Floats:
    """The `(*angles, 6, 6)` matrices from a motion to its state, with speeds over the mean motion."""
    a = np.asarray(angles, float)
    s, c, o = np.sin(a), np.cos(a), np.zeros_like(a)
    rows = [
        [o + 1, o, c, s, o, o],
        [-1.5 * a, o + 1, -2 * s, 2 * c, o, o],
        [o, o, o, o, c, s],
        [o, o, -s, c, o, o],
        [o - 1.5, o, -2 * c, -2 * s, o, o],
        [o, o, o, o, -s, c],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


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
    found = np.concatenate([_extreme_range(block, which) for block in blocks])
    return found[: len(rows)].reshape(orbits.shape[:-1])
