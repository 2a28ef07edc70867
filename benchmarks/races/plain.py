"""The two-burn problem as a careful user would write it for a peer: closed form, with the library's sine.

It imports nothing of jaxreconf, since mealpy runs in an environment of its own. Time is the chief's angle,
and a velocity is divided by the mean motion.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Distances are only sampled, which is less than jaxreconf does, and so favours the peers.
SAMPLES = 32
Objective = Callable[[Any], Any]


class Transfer(NamedTuple):
    """`start` and `end` hold the six constants of each spacecraft's first and last orbit."""

    start: np.ndarray
    end: np.ndarray
    span: float
    mean_motion: float
    separation_m: float


def constants(state: Any, sin: Any, cos: Any, angle: Any) -> tuple[Any, ...]:
    x, y, z, u, v, w = state
    centre, swing = 4 * x + 2 * v, -3 * x - 2 * v
    along = y - 2 * u + 1.5 * centre * angle
    return centre, along, swing * cos - u * sin, swing * sin + u * cos, z * cos - w * sin, z * sin + w * cos


def state_at(orbit: Any, sin: Any, cos: Any, angle: Any) -> tuple[Any, ...]:
    centre, along, a, b, c, d = orbit
    swing, rate = a * cos + b * sin, b * cos - a * sin
    y = along - 1.5 * centre * angle + 2 * rate
    return centre + swing, y, c * cos + d * sin, rate, -1.5 * centre - 2 * swing, d * cos - c * sin


def _leg(xp: Any, compiled: Callable[[Any], Any]) -> Any:
    through, at = compiled(constants), compiled(state_at)

    def leg(start: Any, end: Any, first: Any, second: Any) -> tuple[Any, Any]:
        """The fuel, and the orbit between the burns."""
        s1, c1, s2, c2, gap = xp.sin(first), xp.cos(first), xp.sin(second), xp.cos(second), second - first
        s, c = s2 * c1 - c2 * s1, c2 * c1 + s2 * s1
        x, y, z, u, v, w = at(start, s1, c1, first)
        goal = at(end, s2, c2, second)
        dx, dy = goal[0] - (4 - 3 * c) * x, goal[1] - 6 * (s - gap) * x - y
        determinant = s * (4 * s - 3 * gap) + 4 * (1 - c) ** 2
        u1 = ((4 * s - 3 * gap) * dx - 2 * (1 - c) * dy) / determinant
        v1, w1 = (2 * (1 - c) * dx + s * dy) / determinant, (goal[2] - c * z) / s
        between = through((x, y, z, u1, v1, w1), s1, c1, first)
        _, _, _, u2, v2, w2 = at(between, s2, c2, second)
        leave = xp.sqrt((u1 - u) ** 2 + (v1 - v) ** 2 + (w1 - w) ** 2)
        return leave + xp.sqrt((goal[3] - u2) ** 2 + (goal[4] - v2) ** 2 + (goal[5] - w2) ** 2), between

    return compiled(leg)


def on_arrays(transfer: Transfer, xp: Any) -> Objective:
    """From `(population, unknowns)` in the unit box to m/s, plus any shortfall in m. For NumPy or JAX."""
    leg, (start, end, span, n, limit) = _leg(xp, lambda function: function), transfer
    angles, (one, other) = np.linspace(0, span, SAMPLES)[:, None, None], np.triu_indices(len(start), 1)
    sampled = np.sin(angles), np.cos(angles), angles
    before, after = (state_at(orbit.T[..., None], *sampled)[:3] for orbit in (start, end))

    def objective(x: Any) -> Any:
        a, b = span * x.T[0::2], span * x.T[1::2]
        first, second = xp.minimum(a, b), xp.maximum(a, b)
        fuel, between = leg(start.T[..., None], end.T[..., None], first, second)
        total = n * fuel.sum(axis=0)
        if limit:
            arcs = zip(before, state_at(between, *sampled)[:3], after, strict=True)
            axes = [xp.where(angles < first, p, xp.where(angles < second, q, r)) for p, q, r in arcs]
            squares = sum((axis[:, one] - axis[:, other]) ** 2 for axis in axes)
            total += xp.maximum(limit - xp.sqrt(squares.min(axis=0)), 0).sum(axis=0)
        return xp.where(xp.isfinite(total), total, 1e9)

    return objective


def in_numba(transfer: Transfer) -> Objective:
    """The same, for one candidate."""
    import numba

    compiled = numba.njit(error_model="numpy", fastmath={"contract", "reassoc", "arcp"})
    leg, at, (start, end, span, n, limit) = _leg(np, compiled), compiled(state_at), transfer
    angles, count = np.linspace(0, span, SAMPLES), len(start)
    sin, cos = np.sin(angles), np.cos(angles)
    start, end = (tuple(map(tuple, orbits.tolist())) for orbits in (start, end))

    @compiled
    def objective(x: np.ndarray) -> float:
        total, places = 0.0, np.empty((count, 3, SAMPLES if limit else 0))
        for k in range(count):
            first, second = span * min(x[2 * k], x[2 * k + 1]), span * max(x[2 * k], x[2 * k + 1])
            fuel, between = leg(start[k], end[k], first, second)
            total += n * fuel
            for j in range(places.shape[2]):
                orbit = start[k] if angles[j] < first else between if angles[j] < second else end[k]
                places[k, 0, j], places[k, 1, j], places[k, 2, j] = at(orbit, sin[j], cos[j], angles[j])[:3]
        for k in range(count if limit else 0):
            for other in range(k):
                least = limit**2
                for j in range(SAMPLES):
                    square = 0.0
                    for axis in range(3):
                        square += (places[k, axis, j] - places[other, axis, j]) ** 2
                    least = min(least, square)
                total += limit - np.sqrt(least)
        return total if np.isfinite(total) else 1e9

    return objective
