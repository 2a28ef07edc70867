"""The verifier's one way to fly each model: closed forms for the linear ones, and SciPy for J2.

`cw` is the textbook transition matrix, `eccentric` the differences of Keplerian elements, and `j2` an
integration of chief and deputy in inertial axes. None is the form that the search uses.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask
from .._errors import InputError
from ..orbits import (
    EARTH_RADIUS_KM,
    J2,
    MU,
    Model,
    Orbit,
    elements_of,
    is_linear,
    offsets_of,
    rtn_frame,
    state_of,
)
from ..orbits import gravity as gravity_at

Impulses = Sequence[tuple[float, Sequence[float]]]
"""Burns as the dynamics take them: each one's time, and its delta-v on the chief's RTN axes."""

_J2_M2 = J2 * (1e3 * EARTH_RADIUS_KM) ** 2
_TOLERANCE, _COMPLEX_STEP = 1e-13, 1e-30
_ANOMALIES = np.linspace(0, math.tau, 4097)
# DOP853's interpolant is of degree 7, so eight values of a step give it exactly.
_DEGREE = 7
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


def chief_of(orbit: Orbit, model: Model, end_s: float) -> "Chief":
    """The chief from time 0 to `end_s`, about which deputies are flown under this model."""
    return KeplerChief(orbit) if is_linear(model) else _oblate_chief(orbit, end_s)


def fly(
    orbit: Orbit,
    model: Model,
    states: ArrayLike,
    burns: Sequence[Impulses],
    times: ArrayLike,
    end_s: float = 0,
) -> Floats:
    """Fly deputies from time 0 through their burns.

    Args:
        orbit, model: the chief at time 0, and the dynamics.
        states, burns: each deputy's RTN state (m, m/s) at time 0, and its impulses.
        times: in seconds, of any shape.
        end_s: `j2` is integrated at least this far.

    Returns:
        `(deputies, *times, 6)` RTN states. A burn has already acted at its own time.
    """
    times = np.asarray(times, float)
    deputies = chief_of(orbit, model, float(times.max(initial=end_s))).fly(states, burns)
    return np.reshape([deputy.states(times) for deputy in deputies], (len(deputies), *times.shape, 6))


def orbit_at(orbit: Orbit, model: Model, time_s: float) -> Orbit:
    """The chief's osculating elements `time_s` later under this model. The epoch is left out."""
    if not time_s or (is_linear(model) and not orbit.eccentricity):
        return orbit
    if not is_linear(model):
        state = _oblate_chief(orbit, time_s).inertial(np.array(time_s))
        elements = elements_of(state) | {"altitude_km": None}
        return orbit.model_copy(update={**elements, "epoch": None})
    true_deg = math.degrees(KeplerChief(orbit).true_anomaly(np.array(time_s))) % 360
    return orbit.model_copy(update={"true_anomaly_deg": true_deg, "epoch": None})


def transition_matrix(time: ArrayLike, n: float) -> Floats:
    """The Clohessy-Wiltshire matrix for each time, on the last two axes."""
    a = n * np.asarray(time, float)
    s, c, o = np.sin(a), np.cos(a), np.zeros_like(a)
    rows = [
        [4 - 3 * c, o, o, s / n, 2 * (1 - c) / n, o],
        [6 * (s - a), o + 1, o, 2 * (c - 1) / n, (4 * s - 3 * a) / n, o],
        [o, o, c, o, o, s / n],
        [3 * n * s, o, o, c, 2 * s, o],
        [6 * n * (c - 1), o, o, -2 * s, 4 * c - 3, o],
        [o, o, -n * s, o, o, c],
    ]
    return np.array(rows).transpose(*range(2, a.ndim + 2), 0, 1)


class KeplerChief:
    """A chief on a fixed ellipse or circle, with linearised motion about it."""

    samples_per_orbit = 32

    def __init__(self, orbit: Orbit) -> None:
        self.orbit, self._e, self._n = orbit, orbit.eccentricity, orbit.mean_motion_rad_s
        e, half = self._e, math.radians(orbit.true_anomaly_deg) / 2
        first = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
        self._first_mean = first - e * math.sin(first)
        self._last: tuple[object, Floats] = None, np.empty(0)

    def fly(self, states: ArrayLike, burns: Sequence[Impulses]) -> list["Trajectory"]:
        rows = zip(np.reshape(states, (-1, 6)), map(_as_arrays, burns), strict=True)
        return [self.fly_arrays(state, *own) for state, own in rows]

    def fly_arrays(self, states: Floats, burn_times: Floats, dv: Floats) -> "LinearTrajectory":
        """From `(*batch, 6)` states, `(*batch, burns)` times in order, and `(*batch, burns, 3)` impulses."""
        constants = (states @ self._to_constants.T)[..., None, :]
        if burn_times.size:
            back = np.linalg.inv(self.solutions(burn_times)) if self._e else self.solutions(-burn_times)
            jumps = np.einsum("...ij,...j->...i", back[..., 3:], dv)
            constants = np.concatenate([constants, jumps], axis=-2).cumsum(axis=-2)
        return LinearTrajectory(self, burn_times, dv, constants)

    def sample_times(self, start_s: float, end_s: float, per_orbit: float, least: int = 1) -> Floats:
        """The edges of steps that are each `1 / per_orbit` of a circular orbit at the chief's radius."""
        if not self._e:
            return _evenly(np.array([start_s, end_s]), self._n * np.array([start_s, end_s]), per_orbit, least)
        mean = _ANOMALIES - self._e * np.sin(_ANOMALIES)
        phase = _integral((1 - self._e * np.cos(_ANOMALIES)) ** -0.5, _ANOMALIES)
        ends = _periodic(self._first_mean + self._n * np.array([start_s, end_s]), mean, phase)
        inner = _periodic(_evenly(ends, ends, per_orbit, least)[1:-1], phase, mean)
        return np.r_[start_s, (inner - self._first_mean) / self._n, end_s]

    def gravity_gradient(self, times: Floats) -> Floats:
        """The greatest norm in each step, in 1/s^2: 2 mu / r^3 at an end, or at a perigee between them."""
        radius = 1 - self._e * np.cos(self._eccentric_anomaly(times))
        passes_perigee = np.diff((self._first_mean + self._n * times) // math.tau) > 0
        lowest = np.where(passes_perigee, 1 - self._e, np.minimum(radius[:-1], radius[1:]))
        return 2 * self._n**2 / lowest**3

    def without_drift(self, states: Floats) -> Floats:
        """`(deputies, 6)` states with the along-track velocity that gives them the chief's energy."""
        e, true, (x, y, _, vx, _, _) = self._e, math.radians(self.orbit.true_anomaly_deg), states.T
        near = 1 + e * math.cos(true)
        rate, climb = self._n * near**2 / (1 - e * e) ** 1.5, e * math.sin(true) / near
        along = -rate * x * (1 + 1 / near) - climb * (vx - rate * y)
        return np.column_stack([states[:, :4], along, states[:, 5]])

    def true_anomaly(self, times: Floats) -> Floats:
        half = self._eccentric_anomaly(times) / 2
        return 2 * np.arctan2(math.sqrt(1 + self._e) * np.sin(half), math.sqrt(1 - self._e) * np.cos(half))

    def solutions(self, times: Floats) -> Floats:
        """Six independent unforced motions, as columns of RTN states."""
        e, n = self._e, self._n
        if not e:
            return transition_matrix(times, n)
        # A tiny imaginary step in time gives the velocities too.
        real = self._eccentric_anomaly(times)
        anomaly = real + 1j * _COMPLEX_STEP / (1 - e * np.cos(real))
        sin, cos, width = np.sin(anomaly), np.cos(anomaly), math.sqrt(1 - e * e)
        elapsed, r, o = n * times + 1j * _COMPLEX_STEP, 1 - e * cos, 0 * cos
        motions = [
            (r - 1.5 * elapsed * e * sin / r, -1.5 * elapsed * width / r, o),  # the axis
            (o, r, o),  # the perigee
            (sin / r, width * cos * (1 + r) / r, o),  # the mean anomaly less the perigee, over e
            ((e - cos) / r, sin * (width / r + 1 / width), o),  # the eccentricity
            (o, o, cos - e),
            (o, o, sin),
        ]
        positions = np.moveaxis(np.array(motions), (1, 0), (-2, -1))
        return np.concatenate([positions.real, n * positions.imag / _COMPLEX_STEP], axis=-2)

    def inertial_solutions(self, times: Floats) -> Floats:
        """Their positions alone, on axes that do not turn."""
        angle = (self.true_anomaly(times) if self._e else self._n * times)[..., None]
        sin, cos, rows = np.sin(angle), np.cos(angle), self.solutions(times)
        x, y, z = rows[..., 0, :], rows[..., 1, :], rows[..., 2, :]
        return np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-2)

    def shared(self, solutions: Callable[[Floats], Floats], times: Floats) -> Floats:
        """Either of the above. The last answer is kept, since deputies ask in turn about the same times."""
        key, last = (solutions.__name__, times.shape, times.tobytes()), self._last
        if last[0] != key:
            last = self._last = key, solutions(times)
        return last[1]

    @cached_property
    def _to_constants(self) -> Floats:
        return np.linalg.inv(self.solutions(np.zeros(()))).astype(float) if self._e else np.eye(6)

    def _eccentric_anomaly(self, times: Floats) -> Floats:
        return eccentric_anomaly(self._first_mean + self._n * times, self._e)


def eccentric_anomaly(mean: Floats, e: float) -> Floats:
    """Kepler's equation by Newton's method, which cannot overshoot from where the equation is convex."""
    mean = (mean + math.pi) % math.tau - math.pi
    anomaly = np.sign(mean) * np.minimum(np.abs(mean) + e, math.pi)
    for _ in range(8 + round(-3 * math.log(1 - e)) if e else 0):
        step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
        if np.abs(step).max(initial=0) < 1e-12:
            break
    return anomaly


class LinearTrajectory(NamedTuple):
    """One deputy or a batch. `constants` weigh the chief's six solutions, at first and after each burn."""

    chief: KeplerChief
    burn_times: Floats
    dv: Floats
    constants: Floats

    def states(self, times: Floats) -> Floats:
        return self._weighted(self.chief.shared(self.chief.solutions, times), times)

    def positions(self, times: Floats) -> Floats:
        """From the chief, on axes that do not turn."""
        return self._weighted(self.chief.shared(self.chief.inertial_solutions, times), times)

    def missing(self, burn: int, start_s: float, end_s: float) -> "LinearTrajectory":
        """Without this burn and all later ones. It holds at least from `start_s` to `end_s`."""
        constants = self.constants[: burn + 1]
        return LinearTrajectory(self.chief, self.burn_times[:burn], self.dv[:burn], constants)

    def obeys_gradient(self, times: Floats, dv_by_step: Floats) -> Mask:
        """In which steps the chief's `gravity_gradient` is sure to hold for this deputy."""
        return np.ones(dv_by_step.shape, bool)

    def _weighted(self, solutions: Floats, times: Floats) -> Floats:
        if self.constants.shape == (1, 6):
            return solutions @ self.constants[0]
        if self.constants.ndim == 2:
            constants = self.constants[np.searchsorted(self.burn_times, times, side="right")]
            return np.einsum("...ij,...j->...i", solutions, constants)
        made = (self.burn_times[..., None] <= times).sum(axis=-2)
        in_force = np.take_along_axis(self.constants, made[..., None], -2)
        return np.einsum("tij,...tj->...ti", solutions, in_force)


class _Pieces(NamedTuple):
    """Inertial states as one Chebyshev series for each of the integrator's steps."""

    starts: Floats
    widths: Floats
    series: Floats

    def __call__(self, times: Floats) -> Floats:
        if times.min(initial=math.inf) < self.starts[0]:
            raise InputError(
                f"under j2, a flight starts at {self.starts[0]:g} s, so it has no state at {times.min():g} s"
            )
        flat = times.ravel()
        piece = np.searchsorted(self.starts, flat, side="right") - 1
        terms = chebyshev.chebvander(2 * (flat - self.starts[piece]) / self.widths[piece] - 1, _DEGREE)
        return np.einsum("tn,tnc->tc", terms, self.series[piece]).reshape(*times.shape, 6)


class OblateChief:
    """A chief under gravity with J2 until `end_s`, with nonlinear motion about it."""

    samples_per_orbit = 48

    def __init__(self, orbit: Orbit, end_s: float) -> None:
        if not math.isfinite(end_s):
            raise InputError(f"under j2, times must be finite, not {end_s}")
        self.orbit, self._end_s, self._start = orbit, end_s, state_of(orbit)

    @cached_property
    def inertial(self) -> _Pieces:
        return _integrated(self._start[None], *_as_arrays([]), 0, self._end_s)[0]

    def fly(self, states: ArrayLike, burns: Sequence[Impulses]) -> list["Trajectory"]:
        """Those that never burn are integrated together."""
        offsets, coasting = offsets_of(self._start, states), [k for k, own in enumerate(burns) if not own]
        flown: dict[int, Trajectory] = {}
        for group in filter(None, [coasting, *([k] for k, own in enumerate(burns) if own)]):
            own = _as_arrays(burns[group[0]])
            chief, *deputies = _integrated(np.vstack([self._start, offsets[group]]), *own, 0, self._end_s)
            flown |= {k: OblateTrajectory(chief, *own, one) for k, one in zip(group, deputies, strict=True)}
        return [flown[k] for k in range(len(burns))]

    def sample_times(self, start_s: float, end_s: float, per_orbit: float, least: int = 1) -> Floats:
        """As for a `KeplerChief`, but from the radii that are flown, since J2 moves the passes of perigee."""
        times = np.unique(np.r_[start_s, self.inertial.starts.clip(start_s, end_s), end_s])
        radius = np.linalg.norm(self.inertial(times)[:, :3], axis=-1)
        return _evenly(times, _integral(np.sqrt(MU / radius**3), times), per_orbit, least)

    def gravity_gradient(self, times: Floats) -> Floats:
        """The greatest norm, in 1/s^2, beyond half the radius at which the chief begins each step."""
        radius = np.linalg.norm(self.inertial(times[:-1])[:, :3], axis=-1) / 2
        return MU / radius**3 * (2 + 12 * _J2_M2 / radius**2)

    def without_drift(self, states: Floats) -> Floats:
        """`(deputies, 6)` states with the along-track velocity that gives them the chief's energy."""
        inertial = self._start + offsets_of(self._start, states)
        along = inertial[:, 3:] @ rtn_frame(self._start)[0][1]
        matched = np.sqrt(np.maximum(along**2 + 2 * (_energy(self._start) - _energy(inertial)), 0))
        return states + np.outer(matched - along, [0, 0, 0, 0, 1, 0])


class OblateTrajectory(NamedTuple):
    """One deputy, as its inertial `offset` from the chief. Its methods are those of a `LinearTrajectory`."""

    chief: _Pieces
    burn_times: Floats
    dv: Floats
    offset: _Pieces

    def states(self, times: Floats) -> Floats:
        axes, spin = rtn_frame(self.chief(times))
        place, speed = np.einsum("...ij,...kj->k...i", axes, self.offset(times).reshape(*times.shape, 2, 3))
        return np.concatenate([place, speed - np.cross(spin, place)], axis=-1)

    def positions(self, times: Floats) -> Floats:
        return self.offset(times)[..., :3]

    def missing(self, burn: int, start_s: float, end_s: float) -> "OblateTrajectory":
        rows = np.array([part(np.array(start_s)) for part in (self.chief, self.offset)])
        # The state at `start_s` has had any burn at that very time, which must be taken back if it is missed.
        rows[1, 3:] -= self.dv[burn:][self.burn_times[burn:] <= start_s].sum(axis=0) @ rtn_frame(rows[0])[0]
        left = self.burn_times[:burn] > start_s
        burns = self.burn_times[:burn][left], self.dv[:burn][left]
        chief, offset = _integrated(rows, *burns, start_s, end_s)
        return OblateTrajectory(chief, *burns, offset)

    def obeys_gradient(self, times: Floats, dv_by_step: Floats) -> Mask:
        """Where neither it nor the chief can leave the ball of half the radius about the chief's place."""
        radius, speed = np.linalg.norm(self.chief(times[:-1]).reshape(-1, 2, 3), axis=-1).T
        distance, relative_speed = np.linalg.norm(self.offset(times[:-1]).reshape(-1, 2, 3), axis=-1).T
        ball, step = radius / 2, np.diff(times)
        fall = MU / ball**2 * (1 + 3 * _J2_M2 / ball**2) * step**2 / 2
        return distance + (speed + relative_speed + dv_by_step) * step + fall < ball


Chief = KeplerChief | OblateChief
Trajectory = LinearTrajectory | OblateTrajectory

# A planner has many plans verified about one chief.
_oblate_chief = lru_cache(maxsize=8)(OblateChief)


def _integrated(rows: Floats, burn_times: Floats, dv: Floats, start_s: float, end_s: float) -> list[_Pieces]:
    """The first row is the chief's inertial state. The others are offsets from it, which all burn alike."""
    from scipy.integrate import DOP853

    lengths = [float(np.linalg.norm(rows[0, :3]))] + [1e4] * (len(rows) - 1)
    sizes: Any = np.outer(lengths, np.repeat([1, 1e-3], 3)).ravel()
    moments = np.r_[start_s, burn_times[burn_times <= end_s], end_s].clip(min=start_s)
    y, steps, series = rows.copy(), [], []
    for begin, end, impulse in zip(moments, moments[1:], [np.zeros(3), *dv], strict=False):
        y[1:, 3:] += impulse @ rtn_frame(y[0])[0]
        # This constant piece is seen only if the arc has no length.
        steps.append((begin, 1.0))
        series.append(np.outer(np.arange(_DEGREE + 1) == 0, y))
        solver = DOP853(_rates, begin, y.flatten(), end, rtol=_TOLERANCE, atol=_TOLERANCE * sizes)
        while (before := solver.t) < end and solver.step() is None:
            steps.append((before, solver.t - before))
            series.append(_TO_SERIES @ solver.dense_output()(before + steps[-1][1] * (_NODES + 1) / 2).T)
        y = solver.y.reshape(-1, 6).copy()
    (starts, widths), by_row = np.transpose(steps), np.reshape(series, (len(steps), -1, len(rows), 6))
    return [_Pieces(starts, widths, by_row[:, :, row]) for row in range(len(rows))]


def _rates(_: float, y: Floats) -> Floats:
    rows = y.reshape(-1, 6)
    positions = rows[:, :3].copy()
    positions[1:] += positions[0]
    pulls = gravity_at(positions)
    pulls[1:] -= pulls[0]
    return np.concatenate([rows[:, 3:], pulls], axis=1).ravel()


def _energy(states: Floats) -> Floats:
    square = np.sum(states[..., :3] ** 2, axis=-1).clip(min=1)
    bulge = _J2_M2 / square * (3 * states[..., 2] ** 2 / square - 1) / 2
    return np.sum(states[..., 3:] ** 2, axis=-1) / 2 - MU / np.sqrt(square) * (1 - bulge)


def _as_arrays(burns: Impulses) -> tuple[Floats, Floats]:
    table = np.array([(time, *dv) for time, dv in sorted(burns, key=lambda burn: burn[0])], float)
    return table.reshape(-1, 4)[:, 0], table.reshape(-1, 4)[:, 1:]


def _integral(values: Floats, at: Floats) -> Floats:
    return np.r_[0, np.cumsum((values[:-1] + values[1:]) / 2 * np.diff(at))]


def _evenly(times: Floats, phase: Floats, per_orbit: float, least: int) -> Floats:
    """From the first time to the last, in equal steps of a phase that gains 2 pi in an orbit."""
    steps = max(math.ceil((phase[-1] - phase[0]) / math.tau * per_orbit - 1e-6), least)
    return np.interp(np.linspace(phase[0], phase[-1], steps + 1), phase, times)


def _periodic(values: Floats, source: Floats, target: Floats) -> Floats:
    turns, rest = np.divmod(values, source[-1])
    return turns * target[-1] + np.interp(rest, source, target)
