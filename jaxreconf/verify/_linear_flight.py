"""Linearised motion about a Keplerian chief, in closed form.

`cw` is the textbook transition matrix, and `eccentric` the differences of Keplerian elements.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask
from ..orbits import Orbit, state_of
from ._series import DEGREE, INTEGRAL, TO_SERIES, Burns, Impulses, Pieces, evenly, integral, nodes_of

_COMPLEX_STEP = 1e-30
_ANOMALIES = np.linspace(0, math.tau, 4097)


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
    """A chief on a fixed ellipse or circle, with linearised motion about it. Thrust counts until `end_s`."""

    samples_per_orbit = 32

    def __init__(self, orbit: Orbit, end_s: float = math.inf) -> None:
        self._end_s = end_s
        self.orbit, self._e, self._n = orbit, orbit.eccentricity, orbit.mean_motion_rad_s
        e, half = self._e, math.radians(orbit.true_anomaly_deg) / 2
        first = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
        self._first_mean = first - e * math.sin(first)
        self._last: tuple[object, Floats] = None, np.empty(0)

    def fly(
        self, states: ArrayLike, burns: Sequence[Impulses], drags: object = None, start_s: float = 0
    ) -> list["LinearTrajectory"]:
        """From these RTN states at `start_s`. There is no air in a linear model."""
        rows = zip(np.reshape(states, (-1, 6)), map(Burns.of, burns), strict=True)
        return [self.fly_arrays(state, own, start_s) for state, own in rows]

    def fly_arrays(self, states: Floats, burns: Burns, start_s: float = 0) -> "LinearTrajectory":
        """From `(*batch, 6)` states, through `(*batch, burns)` burns."""
        to_constants = self.to_constants(np.array(start_s)) if start_s else self._to_constants
        constants = (states @ to_constants.T)[..., None, :]
        if burns.starts.size:
            jumps = np.einsum("...ij,...j->...i", self.to_constants(burns.starts)[..., 3:], burns.impulses)
            constants = np.concatenate([constants, jumps], axis=-2).cumsum(axis=-2)
        thrust = self._thrust(burns, start_s) if (burns.ends > burns.starts).any() else None
        return LinearTrajectory(self, burns, constants, thrust)

    def to_constants(self, times: Floats) -> Floats:
        """The inverse of the `solutions`."""
        return np.asarray(np.linalg.inv(self.solutions(times)), float) if self._e else self.solutions(-times)

    def _thrust(self, burns: Burns, start_s: float) -> Pieces:
        """What burns that take time have added to the constants: variation of parameters, by quadrature."""
        end_s = max(min(self._end_s, burns.ends.max()), start_s)
        steps = self.sample_times(start_s, end_s, self.samples_per_orbit / 2)
        edges = np.unique(np.r_[steps, burns.edges.clip(start_s, end_s)])
        is_on = np.r_[burns.acceleration(edges[:-1]).any(axis=1), False]
        # A coast is one piece, and the last never ends.
        kept = is_on | np.r_[True, is_on[:-1]]
        starts, is_on = edges[kept], is_on[kept]
        widths, gains = np.r_[np.diff(starts), math.inf], np.zeros((len(starts), DEGREE + 1, 6))
        effects = self.to_constants(nodes_of(starts[is_on], (starts + widths)[is_on]))[..., 3:]
        rates = np.einsum("pnij,pj->pni", effects, burns.acceleration(starts[is_on]))
        gains[is_on] = widths[is_on, None, None] / 2 * (INTEGRAL @ rates)
        series = TO_SERIES @ gains
        series[1:, 0] += gains[:-1, -1].cumsum(axis=0)
        return Pieces(starts, widths, series)

    def sample_times(self, start_s: float, end_s: float, per_orbit: float, least: int = 1) -> Floats:
        """The edges of steps that are each `1 / per_orbit` of a circular orbit at the chief's radius."""
        if not self._e:
            return evenly(np.array([start_s, end_s]), self._n * np.array([start_s, end_s]), per_orbit, least)
        mean = _ANOMALIES - self._e * np.sin(_ANOMALIES)
        phase = integral((1 - self._e * np.cos(_ANOMALIES)) ** -0.5, _ANOMALIES)
        ends = _periodic(self._first_mean + self._n * np.array([start_s, end_s]), mean, phase)
        inner = _periodic(evenly(ends, ends, per_orbit, least)[1:-1], phase, mean)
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

    def inertial(self, times: Floats) -> Floats:
        """Its own `(*times, 6)` states, by Lagrange's coefficients."""
        e, n, (position, velocity) = self._e, self._n, state_of(self.orbit).reshape(2, 3)
        first, anomaly = self._eccentric_anomaly(np.zeros(())), self._eccentric_anomaly(times)[..., None]
        before, radius, turn = 1 - e * np.cos(first), 1 - e * np.cos(anomaly), anomaly - first
        sin, versine = np.sin(turn), 1 - np.cos(turn)
        f, g = 1 - versine / before, (before * sin + e * np.sin(first) * versine) / n
        rates = -n * sin / (before * radius) * position + (1 - versine / radius) * velocity
        return np.concatenate([f * position + g * velocity, rates], axis=-1)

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
        return self.to_constants(np.zeros(())) if self._e else np.eye(6)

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
    """One deputy or a batch. `constants` weigh the chief's six solutions, at first and after each impulse.

    Burns that take time add their `thrust` to those, until `cut_off_s`.
    """

    chief: KeplerChief
    burns: Burns
    constants: Floats
    thrust: Pieces | None = None
    cut_off_s: float = math.inf

    @property
    def burn_times(self) -> Floats:
        return self.burns.starts

    @property
    def cuts(self) -> Floats:
        """The times at which its path is not smooth."""
        return self.burns.edges

    def states(self, times: Floats) -> Floats:
        return self._weighted(self.chief.shared(self.chief.solutions, times), times)

    def positions(self, times: Floats) -> Floats:
        """From the chief, on axes that do not turn."""
        return self._weighted(self.chief.shared(self.chief.inertial_solutions, times), times)

    def missing(self, burn: int, start_s: float, end_s: float) -> "LinearTrajectory":
        """Without this burn and all later ones. It holds at least from `start_s` to `end_s`."""
        burns, constants = self.burns.only(slice(burn)), self.constants[: burn + 1]
        return LinearTrajectory(self.chief, burns, constants, self.thrust, self.burn_times[burn])

    def drag_by_step(self, times: Floats) -> Floats:
        """No less than the delta-v that the air gives it, beyond the chief's, between these times."""
        return np.zeros(len(times) - 1)

    def obeys_gradient(self, times: Floats, dv_by_step: Floats) -> Mask:
        """In which steps the chief's `gravity_gradient` is sure to hold for this deputy."""
        return np.ones(dv_by_step.shape, bool)

    def _weighted(self, solutions: Floats, times: Floats) -> Floats:
        if self.constants.shape == (1, 6) and self.thrust is None:
            return solutions @ self.constants[0]
        if self.constants.ndim == 2:
            constants = self.constants[np.searchsorted(self.burn_times, times, side="right")]
            if self.thrust is not None:
                constants = constants + self.thrust(
                    np.minimum(times, self.cut_off_s).clip(self.thrust.starts[0])
                )
            return np.einsum("...ij,...j->...i", solutions, constants)
        made = (self.burn_times[..., None] <= times).sum(axis=-2)
        in_force = np.take_along_axis(self.constants, made[..., None], -2)
        return np.einsum("tij,...tj->...ti", solutions, in_force)


def _periodic(values: Floats, source: Floats, target: Floats) -> Floats:
    turns, rest = np.divmod(values, source[-1])
    return turns * target[-1] + np.interp(rest, source, target)
