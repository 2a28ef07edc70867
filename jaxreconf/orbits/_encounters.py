"""The true closest approaches among many paths. Only what samples cannot rule out is followed exactly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ._chief import Model, Orbit
from ._events import Impulses
from ._extreme import extreme, nodes_between
from ._pace import paced_times
from ._truth import Path

_SAMPLES_PER_ORBIT, _LEAST_SAMPLES = 48, 16


class Track(NamedTuple):
    """A path that counts from `start_s` to `end_s`.

    Its `states` are at the screening times from number `first` on. `spent` is its delta-v between each two.
    """

    path: Path
    burns: Impulses
    start_s: float
    end_s: float
    first: int
    states: Floats
    spent: Floats


class Encounter(NamedTuple):
    own: int
    other: int
    distance: float
    time: float


def screening_times(orbit: Orbit, model: Model, end_s: float) -> Floats:
    return paced_times(orbit, model, 0, end_s, _SAMPLES_PER_ORBIT, _LEAST_SAMPLES)


def sampled(
    path: Path, burns: Impulses, times: Floats, start_s: float, end_s: float, whole: bool = False
) -> Track:
    """At the `whole` of the times, or at just enough of them to hold its span."""
    first, last = (0, len(times) - 1) if whole else _enclosing(times, start_s, end_s)
    spent, own = np.zeros(last - first), times[first : last + 1]
    for time, dv in burns:
        spent[(own[:-1] <= time) & (time <= own[1:])] += np.linalg.norm(dv)
    return Track(path, burns, start_s, end_s, first, path(own), spent)


def encounters(
    times: Floats,
    tracks: Sequence[Track],
    others: Sequence[Track],
    rivals: Sequence[Sequence[int]],
    limit: float,
) -> list[Encounter]:
    """The nearest of all, and then any others within the limit, in order.

    Each track meets its `rivals`, which are numbers among the `others`. Those are sampled whole.
    """
    states, spent = np.array([other.states for other in others]), np.array([other.spent for other in others])

    def floors(track: Track, chosen: Sequence[int]) -> tuple[Floats, Floats]:
        """A distance that each step between samples cannot come within, and the distance at each sample."""
        first, last = _enclosing(times, track.start_s, track.end_s)
        own = np.s_[first - track.first : last + 1 - track.first]
        offsets = (states[chosen, first : last + 1] - track.states[own]).reshape(len(chosen), -1, 2, 3)
        distance, speed = np.sqrt(np.einsum("otkc,otkc->kot", offsets, offsets))
        fastest = (
            np.maximum(speed[:, :-1], speed[:, 1:])
            + spent[chosen, first:last]
            + track.spent[own][: last - first]
        )
        durations = np.diff(times[first : last + 1])
        # With halves, this would hold for straight paths. The rest allows for far more than gravity's bend.
        return 0.47 * (distance[:, :-1] + distance[:, 1:]) - 0.65 * fastest * durations, distance

    pairs = [
        (floor, own, other)
        for own, (track, chosen) in enumerate(zip(tracks, rivals, strict=True))
        if len(chosen)
        for floor, other in zip(floors(track, chosen)[0].min(axis=1), chosen, strict=True)
    ]
    found, least = [], np.inf
    for floor, own, other in sorted(pairs):
        if floor >= max(least, limit):
            break
        track, (steps, distances) = tracks[own], floors(tracks[own], [other])
        open_steps = steps[0] <= min(max(least, limit), distances[0, 1:-1].min(initial=np.inf))
        cuts = np.r_[times, [time for time, _ in (*track.burns, *others[other].burns)]]
        edges = np.unique(cuts.clip(track.start_s, track.end_s))
        edges = edges.repeat(2) if len(edges) == 1 else edges
        first, _ = _enclosing(times, track.start_s, track.end_s)
        step = np.searchsorted(times, edges[:-1], side="right") - 1 - first
        nodes = nodes_between(edges)[open_steps.take(step, mode="clip")]
        distance, time, _ = extreme((track.path(nodes) - others[other].path(nodes))[None, ..., :3], nodes)
        found.append(Encounter(own, other, distance, time))
        least = min(least, distance)
    found.sort(key=lambda encounter: encounter.distance)
    return found[:1] + [encounter for encounter in found[1:] if encounter.distance < limit]


def _enclosing(times: Floats, start_s: float, end_s: float) -> tuple[int, int]:
    first = min(int(np.searchsorted(times, start_s, side="right")) - 1, len(times) - 2)
    return first, int(np.clip(np.searchsorted(times, end_s), first + 1, len(times) - 1))
