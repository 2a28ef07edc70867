"""Verification's figures: how near and far a plan's members come, in continuous time."""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._schema import Table
from ..orbits import (
    Approach,
    Extreme,
    Orbit,
    encounters,
    extreme,
    impulses_of,
    nodes_between,
    paced_times,
    path_of,
    piece_times,
    sampled,
    screening_times,
)
from ._plan import Flight, coasting, moving
from ._scenario import Role, Scenario

CLOSURE_TOLERANCE_M = 1e-3


class Standing(Table):
    """A member during the hold: its ranges, its nearest neighbour, and how far its orbit is from closing."""

    name: str
    nearest_m: float
    farthest_m: float
    closest_approach: Approach | None
    closure_m: float


def standings(scenario: Scenario, flights: Sequence[Flight], start_s: float) -> list[Standing]:
    orbit, model, hold_orbits = scenario.orbit, scenario.swarm.model, scenario.swarm.hold_orbits
    period = orbit.period_s
    path = path_of(orbit, model, [flight.state for flight in flights], end_s=max(hold_orbits, 1) * period)
    closures = np.linalg.norm((path(period) - path(0))[:, :3], axis=-1)
    # An orbit that closes only creeps along-track, so its extremes lie in the first lap or the last.
    closed = model != "j2" and closures.max() <= CLOSURE_TOLERANCE_M
    found = []
    for lap in sorted({0, *range(1, 0 if closed else math.ceil(hold_orbits) - 1), max(hold_orbits - 1, 0)}):
        span, pieces = (lap * period, min(lap + 1, hold_orbits) * period), 8 + 12 * orbit.eccentricity
        times = nodes_between(paced_times(orbit, model, *span, pieces))
        paths = np.ascontiguousarray(path(times)[..., :3])
        found.append([_extremes(paths, own, start_s + times) for own in range(len(paths))])
    results = []
    for flight, closure, by_lap in zip(flights, closures, zip(*found, strict=True), strict=True):
        nearest, farthest, neighbours = zip(*by_lap, strict=True)
        distance, time, other = min(neighbours)
        pair = (flight.name, flights[other].name)
        closest = Approach(spacecraft=pair, distance_m=distance, t_s=time) if len(flights) > 1 else None
        results.append(
            Standing(
                name=flight.name,
                nearest_m=min(nearest).distance,
                farthest_m=max(farthest).distance,
                closest_approach=closest,
                closure_m=closure,
            )
        )
    return results


def ranges_in_move(flight: Flight, end_s: float, n: float) -> tuple[float, float]:
    times = piece_times(0, end_s, math.tau / n, [burn.t_s for burn in flight.burns])
    return _ranges(moving([flight], times, n), times)


def leeway(role: Role, initial: Sequence[float], n: float) -> tuple[float, float]:
    """The ranges to keep on the way. A member may pass its own only as far as its old orbit does.

    One that drifts has two old orbits: it can coast, or stop the drift at once. It may come no nearer to the
    client than the safer of those.
    """
    x, y, z, vx, _, vz = initial
    times = piece_times(0, math.tau / n, math.tau / n, [])
    states = (initial, [x, y, z, vx, -2 * n * x, vz])
    nearest, farthest = np.max([_ranges(coasting([state], times, n), times) for state in states], axis=0)
    return min(role.min_range_m, nearest), max(role.max_range_m, farthest)


def closest_in_moves(orbit: Orbit, flights: Sequence[Flight], end_s: float) -> Approach | None:
    """Of all pairs of these members, which must be flying."""
    if len(flights) < 2 or end_s == 0:
        return None
    times, tracks = screening_times(orbit, "cw", end_s), []
    for flight in flights:
        assert flight.initial is not None
        burns = impulses_of(flight.burns)
        tracks.append(sampled(path_of(orbit, "cw", flight.initial, burns), burns, times, 0, end_s))
    later = [range(own + 1, len(tracks)) for own in range(len(tracks))]
    first, second, distance, time = encounters(times, tracks, tracks, later, 0)[0]
    return Approach(spacecraft=(flights[first].name, flights[second].name), distance_m=distance, t_s=time)


def _ranges(states: Floats, times: Floats) -> tuple[float, float]:
    return extreme(states[..., :3], times).distance, extreme(states[..., :3], times, greatest=True).distance


def _extremes(paths: Floats, own: int, times: Floats) -> tuple[Extreme, ...]:
    """Nearest to the client, farthest from it, and nearest to another member."""
    offsets = paths - paths[own]
    offsets[own] = 1e100
    return extreme(paths[[own]], times), extreme(paths[[own]], times, greatest=True), extreme(offsets, times)
