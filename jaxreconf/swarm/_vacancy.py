"""Look for an empty orbit among the others, by sampling."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._arrays import Floats, Indices
from ._geometry import Orbits, confined, scattered, shifted

_SAMPLES, _KEPT = 384, 24
_NICHE = 0.3
_SPREADS = np.geomspace(0.3, 0.01, 5)
DRAWS = _SAMPLES * (1 + len(_SPREADS))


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
