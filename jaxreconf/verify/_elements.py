"""D'Amico's quasi-nonsingular relative orbital elements, times the chief's semi-major axis.

Under a linear model they follow from the constants of the motion. Under J2 they are mean: no theory removes
the short-period terms, but both bodies coast for one orbit about the instant, and the elements are averaged.
"""

import math

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from ..orbits import MU, offsets_of, rtn_frame
from ._linear_flight import KeplerChief, eccentric_anomaly
from ._nonlinear_flight import OblateChief, coasted
from ._propagation import Chief
from ._series import INTEGRAL, nodes_of

_STATES_AT_ONCE = 256
_MOST_ECCENTRIC = 1 - 1e-9
_MOST_CORRECTIONS, _CONVERGED_M = 12, 1e-6


def elements_at(chief: Chief, times: Floats, states: Floats) -> Floats:
    """The `(..., 6)` elements, in m, of `(..., 6)` RTN states at these times, which broadcast with them."""
    if isinstance(chief, KeplerChief):
        return np.einsum("...ij,...j->...i", _to_elements(chief, times), states)
    own = chief.inertial(times)
    axes, spin = rtn_frame(own)
    place, speed = states[..., :3], states[..., 3:] + np.cross(spin, states[..., :3])
    offsets = np.concatenate([np.einsum("...i,...ij->...j", part, axes) for part in (place, speed)], axis=-1)
    pairs = np.stack(np.broadcast_arrays(own, own + offsets), axis=-2).reshape(-1, 2, 6)
    batches = np.split(pairs, range(_STATES_AT_ONCE, len(pairs), _STATES_AT_ONCE))
    means = [_mean(batch, chief.orbit.period_s) for batch in batches if len(batch)]
    return np.concatenate([np.empty((0, 6)), *means]).reshape(offsets.shape)


def states_at(chief: Chief, time_s: float, elements: Floats) -> Floats:
    """The `(deputies, 6)` RTN states that have these elements at this time.

    Raises:
        InputError: under J2, if no orbit has them.
    """
    time = np.array(time_s)
    if isinstance(chief, KeplerChief):
        return np.linalg.solve(_to_elements(chief, time), elements.T).T.astype(float)
    return _oblate_states(chief, time, elements)


def _to_elements(chief: KeplerChief, times: Floats) -> Floats:
    """The first-order map from a state, as `(*times, 6, 6)`."""
    orbit = chief.orbit
    e, n, perigee = orbit.eccentricity, orbit.mean_motion_rad_s, math.radians(orbit.arg_perigee_deg)
    if e:
        # The constants are changes of the axis, the perigee, the mean anomaly and so on: see `solutions`.
        axis, turn, lead, stretch, even, odd = np.eye(6)
        width, sin, cos = math.sqrt(1 - e * e), math.sin(perigee), math.cos(perigee)
        dix, diy = sin * even + cos * odd / width, sin * odd / width - cos * even
        swing = e * turn - width * lead - e * diy / math.tan(math.radians(orbit.inclination_deg or 0))
        rows = [axis, turn + lead * e / (1 + width), cos * stretch - sin * swing, sin * stretch + cos * swing]
    else:
        # They are the state at time 0.
        x, y, z, vx, vy, vz = np.diag([1, 1, 1, 1 / n, 1 / n, 1 / n])
        latitude = perigee + math.radians(orbit.true_anomaly_deg)
        sin, cos, swing = math.sin(latitude), math.cos(latitude), 3 * x + 2 * vy
        dix, diy = sin * z + cos * vz, sin * vz - cos * z
        rows = [4 * x + 2 * vy, y - 2 * vx, cos * swing + sin * vx, sin * swing - cos * vx]
    found = np.array([*rows, dix, diy]) @ chief.to_constants(times)
    found[..., 1, :] -= 1.5 * n * times[..., None] * found[..., 0, :]
    return found


def _oblate_states(chief: OblateChief, time: Floats, elements: Floats) -> Floats:
    """The short-period terms change little with the elements, so taking them off in turn converges fast."""
    own, osculating = chief.inertial(time), elements
    for _ in range(_MOST_CORRECTIONS):
        deputies = _deputies(own, osculating)
        pairs = np.stack(np.broadcast_arrays(own, deputies), axis=1)
        error = _mean(pairs, chief.orbit.period_s) - elements
        if np.abs(error).max() < _CONVERGED_M:
            break
        osculating = osculating - error
    if not np.abs(error).max() < 1e3 * _CONVERGED_M:
        raise InputError(_no_orbit(elements[np.abs(error).max(axis=1).argmax()]))
    return np.linalg.solve(offsets_of(own, np.eye(6)).T, (deputies - own).T).T.astype(float)


def _mean(pairs: Floats, period_s: float) -> Floats:
    """From `(pairs, 2, 6)` inertial states of a chief and a deputy, by Clenshaw-Curtis quadrature."""
    # Gravity is the same backward in time, so the half orbit before is flown with the velocities reversed.
    senses = np.array([[1, 1, 1, 1, 1, 1], [1, 1, 1, -1, -1, -1]])[:, None, None]
    paths = coasted((senses * pairs).reshape(-1, 6), period_s / 2)
    flown = paths(nodes_of(paths.starts, paths.starts + paths.widths)).reshape(-1, 2, *pairs.shape) * senses
    weights = np.outer(paths.widths / 2, INTEGRAL[-1]).ravel() / period_s
    return np.einsum("t,tspe->pe", weights, _osculating(flown[..., 0, :], flown[..., 1, :]))


def _osculating(chiefs: Floats, deputies: Floats) -> Floats:
    own = _nonsingular(chiefs)
    (axis, *_, tilt, _), (da, du, dex, dey, di, dnode) = own, _nonsingular(deputies) - own
    du, dnode = (np.remainder(angle + math.pi, math.tau) - math.pi for angle in (du, dnode))
    angles = du + dnode * np.cos(tilt), dex, dey, di, dnode * np.sin(tilt)
    return np.stack([da, *(axis * angle for angle in angles)], axis=-1)


def _nonsingular(states: Floats) -> Floats:
    """On a new first axis: a, the mean argument of latitude, e cos and e sin of the perigee, i and the node.

    A wild plan may escape, and then gets finite numbers that meet no target.
    """
    x, y, z, vx, vy, vz = np.moveaxis(states, -1, 0)
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    radius, momentum = np.sqrt(x * x + y * y + z * z), np.sqrt(hx * hx + hy * hy + hz * hz)
    latitude = np.arctan2(z * momentum, y * hx - x * hy)
    e_cos, e_sin = momentum**2 / (MU * radius) - 1, momentum * (x * vx + y * vy + z * vz) / (MU * radius)
    width = np.sqrt(np.maximum(1 - e_cos**2 - e_sin**2, 1 - _MOST_ECCENTRIC**2))
    # The true anomaly less the eccentric, and that less the mean.
    centre = 2 * np.arctan2(e_sin, 1 + width + e_cos) + width * e_sin / np.maximum(1 + e_cos, 1e-9)
    sin, cos = np.sin(latitude), np.cos(latitude)
    ex, ey = e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos
    tilt, node = np.arctan2(np.hypot(hx, hy), hz), np.arctan2(hx, -hy)
    return np.array([momentum**2 / (MU * width**2), latitude - centre, ex, ey, tilt, node])


def _deputies(chief: Floats, elements: Floats) -> Floats:
    """The inertial states with these `(deputies, 6)` osculating elements."""
    own, found = _nonsingular(chief), []
    for row in elements:
        _, dlambda, dex, dey, dix, diy = row / own[0]
        dnode = diy / math.sin(own[4])
        change = row[0], dlambda - dnode * math.cos(own[4]), dex, dey, dix, dnode
        axis, mean, ex, ey, tilt, node = own + change
        e, perigee = math.hypot(ex, ey), math.atan2(ey, ex)
        if not (axis > 0 and e < _MOST_ECCENTRIC):
            raise InputError(_no_orbit(row))
        anomaly, width = float(eccentric_anomaly(np.array(mean - perigee), e)), math.sqrt(1 - e * e)
        sin, cos = math.sin(anomaly), math.cos(anomaly)
        speed = math.sqrt(MU / axis) / (1 - e * cos)
        # In the orbit's plane, with the node on the real axis.
        flat = np.exp(1j * perigee) * np.array(
            [axis * (cos - e + 1j * width * sin), speed * (1j * width * cos - sin)]
        )
        level = np.exp(1j * node) * (flat.real + 1j * flat.imag * math.cos(tilt))
        found.append(np.c_[level.real, level.imag, flat.imag * math.sin(tilt)].ravel())
    return np.array(found)


def _no_orbit(elements: Floats) -> str:
    shown = ", ".join(f"{element:.6g}" for element in elements)
    return f"no orbit about Earth has the relative elements [{shown}] m; they are too large for this chief"
