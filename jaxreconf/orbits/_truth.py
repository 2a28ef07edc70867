"""The verifier's three models. They share nothing with the search: other closed forms, and SciPy for J2."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from ._chief import Model, Orbit
from ._events import Impulses
from ._exact import transition_matrix
from ._inertial import gravity, offsets_of, rtn_frame, state_of

Path = Callable[[ArrayLike], Floats]
"""From times to `(*bodies, *times, 6)` states. A burn has already acted at its own time."""

_TOLERANCE, _STEP = 1e-13, 1e-30


def path_of(
    orbit: Orbit, model: Model, states: ArrayLike, burns: Impulses = (), start_s: float = 0, end_s: float = 0
) -> Path:
    """Of a state at `start_s`, or of a stack of them that all burn alike. Only `j2` needs an end."""
    states, burns = np.asarray(states, float), sorted(burns, key=lambda burn: burn[0])
    if model == "j2":
        return _oblate_path(orbit, states, burns, start_s, end_s)
    n = orbit.mean_motion_rad_s
    matrix = partial(_eccentric, orbit) if orbit.eccentricity else partial(transition_matrix, n=n)
    moments = np.array([start_s, *(time for time, _ in burns)])
    jumps = [states, *(np.broadcast_to([0, 0, 0, *dv], states.shape) for _, dv in burns)]
    back = np.linalg.inv(matrix(moments)) if orbit.eccentricity else matrix(-moments)
    at_zero = np.einsum("kij,k...j->...ki", back, jumps).cumsum(axis=-2)

    def path(times: ArrayLike) -> Floats:
        if not burns:
            return np.tensordot(at_zero[..., 0, :], matrix(times), (-1, -1))
        flown = at_zero.take(np.searchsorted(moments[1:], times, side="right"), axis=-2)
        return np.einsum("...ij,...j->...i", matrix(times), flown)

    return path


def _integrated(
    rates: Callable[[float, Floats], Floats], span: tuple[float, float], y: Floats, size: Any
) -> Any:
    from scipy.integrate import solve_ivp

    return solve_ivp(rates, span, y, "DOP853", dense_output=True, rtol=_TOLERANCE, atol=_TOLERANCE * size).sol


def _eccentric(orbit: Orbit, times: ArrayLike) -> Floats:
    """Six unforced motions, as columns: those of slightly different Keplerian elements."""
    e, n, half = orbit.eccentricity, orbit.mean_motion_rad_s, math.radians(orbit.true_anomaly_deg) / 2
    first = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
    elapsed = n * np.asarray(times, float)
    mean = (first - e * math.sin(first) + elapsed + math.pi) % math.tau - math.pi
    # Beyond the root, where Kepler's equation is convex, Newton's method cannot overshoot.
    anomaly = np.sign(mean) * np.minimum(np.abs(mean) + e, math.pi)
    for _ in range(8 + round(-3 * math.log(1 - e))):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))

    # A tiny imaginary step in time gives the velocities too.
    anomaly, elapsed = anomaly + 1j * _STEP / (1 - e * np.cos(anomaly)), elapsed + 1j * _STEP
    sin, cos, width = np.sin(anomaly), np.cos(anomaly), math.sqrt(1 - e * e)
    r, o = 1 - e * cos, 0 * cos
    motions = [
        (r - 1.5 * elapsed * e * sin / r, -1.5 * elapsed * width / r, o),  # the axis
        (o, r, o),  # the perigee
        (sin / r, width * cos * (1 + r) / r, o),  # the mean anomaly less the perigee, over e
        ((e - cos) / r, sin * (width / r + 1 / width), o),  # the eccentricity
        (o, o, cos - e),
        (o, o, sin),
    ]
    positions = np.moveaxis(np.array(motions), (1, 0), (-2, -1))
    return np.concatenate([positions.real, n * positions.imag / _STEP], axis=-2)


def _oblate_path(orbit: Orbit, states: Floats, burns: Impulses, start_s: float, end_s: float) -> Path:
    """The rows that are integrated are the chief's inertial state, and each body's offset from it."""
    if not math.isfinite(end_s):
        raise InputError(f"under j2, times must be finite, not {end_s}")
    # Whole orbits, so that the flights of one plan share the chief's.
    chief = _chief_flight(orbit, 2 ** math.ceil(math.log2(1 + start_s / orbit.period_s)) - 1)(start_s)
    y = np.vstack([chief, offsets_of(chief, states)])
    size = np.outer([1e3 * orbit.perigee_radius_km] + [1e4] * (len(y) - 1), np.repeat([1, 1e-3], 3)).ravel()
    moments = np.clip([start_s, *(time for time, _ in burns), end_s], start_s, max(start_s, end_s))
    arcs = []
    for begin, end, (_, dv) in zip(moments, moments[1:], [(0, (0, 0, 0)), *burns], strict=False):
        y[1:, 3:] += np.asarray(dv) @ rtn_frame(y[0])[0]
        arcs.append(_integrated(_oblate_rates, (begin, end), y.ravel().copy(), size))
        y = arcs[-1](end).reshape(-1, 6)

    def path(times: ArrayLike) -> Floats:
        flat = np.ravel(times)
        if flat.min(initial=start_s) < start_s:
            raise InputError(
                f"under j2, a flight starts at {start_s:g} s, so it has no state at {flat.min():g} s"
            )
        arc, rows = np.searchsorted(moments[1:-1], flat, side="right"), np.empty((len(flat), y.size))
        for index in np.unique(arc):
            rows[arc == index] = arcs[index](flat[arc == index]).T
        (axes, spin), offsets = rtn_frame(rows[:, :6]), rows[:, 6:].reshape(len(flat), len(y) - 1, 2, 3)
        place, speed = np.einsum("tij,tbkj->kbti", axes, offsets)
        relative = np.dstack([place, speed - np.cross(spin, place)])
        return relative.reshape(*states.shape[:-1], *np.shape(times), 6)

    return path


@lru_cache(maxsize=16)
def _chief_flight(orbit: Orbit, orbits: int) -> Any:
    state, latus = state_of(orbit), 1e3 * orbit.perigee_radius_km * (1 + orbit.eccentricity)
    return _integrated(_oblate_rates, (0, orbits * orbit.period_s), state, latus * np.repeat([1, 1e-3], 3))


def _oblate_rates(_: float, y: Floats) -> Floats:
    rows = y.reshape(-1, 6)
    positions = rows[:, :3].copy()
    positions[1:] += positions[0]
    pulls = gravity(positions)
    pulls[1:] -= pulls[0]
    return np.concatenate([rows[:, 3:], pulls], axis=1).ravel()
