"""Any linear model of relative motion, as polynomials on short cells of time.

An unforced motion is six constants. Its position is linear in them, and a burn adds to them, so planning
needs no more than those two matrices. Time is `n t`, and velocities are divided by `n`. The methods take
NumPy's arrays or JAX's.
"""

import operator
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._arrays import Floats
from ._chief import Model, Orbit
from ._eccentric import solutions
from ._pace import paced_times

CELLS_PER_ORBIT = 24
DEGREE = 8
_LEAST_CELLS = 8
_NODES = chebyshev.chebpts1(DEGREE + 1)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_DERIVATIVES = np.array([np.linalg.matrix_power(np.diag(np.arange(1.0, DEGREE + 1), 1), k) for k in range(4)])
_NEWTON_STEPS = 3
# In semi-major axes. A central difference of this size is as exact as rounding allows.
_NUDGE = 1e-7


class Transition(NamedTuple):
    """Each cell's polynomials run from -1 to 1.

    Attributes:
        edges: of the cells. The first `len(kicks)` fill the transfer, and any others a coast after it.
        positions: `(cells, powers, 3, 6)`, from constants to a position.
        kicks: `(cells, powers, 6, 3)`, from a burn to constants. Their mean square is the identity.
        ends: `(2, 6, 6)`, from constants to the state at the transfer's start and at its end.
        middles: `(cells, 6, 6)`, the same at the middle of each cell.
    """

    edges: Any
    positions: Any
    kicks: Any
    ends: Any
    middles: Any

    @property
    def span(self) -> Any:
        return self.edges[len(self.kicks)]

    def cell_at(self, angles: Any, cells: int | None = None) -> Any:
        return _namespace(angles).searchsorted(self.edges[1 : cells or -1], angles, side="right")

    def pace(self, angles: Any) -> Any:
        """About how long the motion takes to turn by a radian, or half of a shorter transfer."""
        cell = self.cell_at(angles, len(self.kicks))
        return (self.edges[cell + 1] - self.edges[cell]) * CELLS_PER_ORBIT / (2 * np.pi)

    def kick(self, angles: Any, order: int = 0) -> Any:
        """`(*angles, 6, 3)`, or a derivative by the angle."""
        return self._at(self.kicks, self.cell_at(angles, len(self.kicks)), angles, order)

    def position(self, angles: Any, order: int = 0) -> Any:
        """`(*angles, 3, 6)`, or a derivative by the angle."""
        return self._at(self.positions, self.cell_at(angles), angles, order)

    def nearest(self, cell: Any, path: Any, start: Any, end: Any, sign: Any = 1) -> Any:
        """The angle at which a `(arcs, powers, 3)` path is nearest the origin, within part of its cell.

        With a `sign` of -1, that at which it is farthest. Of two inner extremes it may find the lesser.
        """
        xp, (middle, half) = _namespace(path), self._middle_and_half(cell)
        low, high = (start - middle) / half, (end - middle) / half
        u, to_rates = (low + high) / 2, np.hstack([*_DERIVATIVES])
        for _ in range(_NEWTON_STEPS):
            r, v, a, j = ((powers(u) @ to_rates).reshape(-1, 4, DEGREE + 1) @ path).swapaxes(0, 1)
            # Three derivatives of half the squared distance. Step to their cubic's minimum, or far downhill.
            slope, curve, twist = (sign * x.sum(axis=-1) for x in (r * v, v * v + r * a, 3 * v * a + r * j))
            bend = curve + xp.sqrt(xp.maximum(curve * curve - 2 * slope * twist, 0))
            u = xp.clip(u - 2 * slope / xp.maximum(bend, 1e-3 * xp.abs(slope) + 1e-30), low, high)
        at_start, within, at_end = (
            sign * ((powers(xp.stack([low, u, high], axis=1)) @ path) ** 2).sum(axis=-1).T
        )
        angle = xp.where(at_start <= within, start, middle + half * u)
        return xp.where(at_end <= xp.minimum(at_start, within), end, angle)

    def basis(self, cell: Any, angles: Any, order: int = 0) -> Any:
        """`(*angles, powers)` weights that evaluate a cell's polynomial, or a derivative by the angle."""
        middle, half = self._middle_and_half(cell)
        weights = powers((angles - middle) / half)
        return weights @ _DERIVATIVES[order] / half[..., None] ** order if order else weights

    def _at(self, table: Any, cell: Any, angles: Any, order: int) -> Any:
        return _namespace(angles).einsum("...k,...kij->...ij", self.basis(cell, angles, order), table[cell])

    def _middle_and_half(self, cell: Any) -> tuple[Any, Any]:
        start, end = self.edges[cell], self.edges[cell + 1]
        return (start + end) / 2, (end - start) / 2


def state_units(mean_motion: float) -> Floats:
    """In m and m/s, the units of a state whose velocity is divided by the mean motion."""
    return np.repeat([1, mean_motion], 3)


def powers(u: Any) -> Any:
    xp = _namespace(u)
    return xp.stack(list(accumulate([u] * DEGREE, operator.mul, initial=xp.ones_like(u))), axis=-1)


def transition_of(orbit: Orbit, model: Model, duration_s: float, coast_s: float = 0) -> Transition:
    """Under `j2`, it is the linearisation about the chief's own perturbed flight."""
    paced = partial(paced_times, orbit, model, per_orbit=CELLS_PER_ORBIT * (1 + orbit.eccentricity))
    during = paced(0, duration_s, least=_LEAST_CELLS)
    after = paced(duration_s, duration_s + coast_s)[1:] if coast_s else during[:0]
    edges, cells = np.r_[during, after] * orbit.mean_motion_rad_s, len(during) - 1
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
    flown: Callable[[Orbit, Floats], Floats] = _linearised if model == "j2" else solutions
    states = flown(orbit, np.r_[0, edges[cells], nodes.ravel()])
    ends, states = states[:2], states[2:].reshape(*nodes.shape, 6, 6)

    kicks = np.linalg.inv(states[:cells])[..., 3:]
    # Constants in which every change costs about the same keep short and long transfers well scaled.
    scale = np.linalg.qr(kicks.mT.reshape(-1, 6)).R.T / np.sqrt(cells * len(_NODES))
    positions, kicks = (
        np.einsum("kn,cnij->ckij", _TO_POWERS, samples)
        for samples in (states[..., :3, :] @ scale, np.linalg.inv(scale) @ kicks)
    )
    return Transition(edges, positions, kicks, ends @ scale, states[:, DEGREE // 2] @ scale)


def _linearised(orbit: Orbit, angles: Floats) -> Floats:
    from ._oblate import fly  # Diffrax is slow to import

    order, nudge = np.argsort(angles), _NUDGE * 1e3 * orbit.perigee_radius_km
    stops = np.tile(angles[order], (12, 1))
    flown = fly(orbit, nudge * np.r_[np.eye(6), -np.eye(6)], stops, np.zeros((*stops.shape, 3)))
    return np.moveaxis(flown[:6] - flown[6:], 0, -1)[np.argsort(order)] / (2 * nudge)


def _namespace(array: Any) -> Any:
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np
