"""The least fuel that makes a change of orbit, with a proof that holds in continuous time.

A burn adds at most its size times the primer's length to `dual @ change`. So any dual, over its primer's
greatest length, is a lower bound. The dual is solved for a few times, and its primer's peaks then replace
the times that matter least.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats
from ..orbits import DEGREE, Transition, powers
from ._dual import solve_dual

EXACT = 1e-8
_TIMES, _NEW_TIMES, _MOST_ROUNDS = 24, 8, 36
_LEAST_AT_ONCE, _CELLS_AT_ONCE = 32, 6000
_PARTS = np.linspace(0, 1, 9)
_NODES = chebyshev.chebpts1(2 * DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 2 * DEGREE))
# Markov's bound on the second derivative of each Chebyshev polynomial.
_BENDS = np.arange(2 * DEGREE + 1) ** 2 * (np.arange(2 * DEGREE + 1) ** 2 - 1) / 3


class Optimum(NamedTuple):
    """For each change: the bound, the dual that proves it, and burns at these angles that make the change."""

    bound: Floats
    dual: Floats
    angles: Floats
    burns: Floats

    @property
    def sizes(self) -> Floats:
        return np.linalg.norm(self.burns, axis=-1)

    def of(self, index: int) -> "Optimum":
        return Optimum(*(column[index] for column in self))


def least_fuel(transition: Transition, changes: Floats, tolerance: float = EXACT) -> Optimum:
    """For `(count, 6)` changes. Each bound is valid however the solver fares."""
    at_once = max(_LEAST_AT_ONCE, _CELLS_AT_ONCE // len(transition.kicks))
    parts = np.array_split(changes, math.ceil(len(changes) / at_once))
    optima = [_exchange(transition, part, tolerance) for part in parts]
    return Optimum(*map(np.concatenate, zip(*optima, strict=True)))


def _exchange(transition: Transition, changes: Floats, tolerance: float) -> Optimum:
    count, lengths = len(changes), np.linalg.norm(changes, axis=1)
    units = changes / np.where(lengths > 0, lengths, 1)[:, None]
    # The golden ratio keeps the first times from falling in step with the orbit.
    shares = np.r_[1, np.arange(_TIMES - 1) * (np.sqrt(5) - 1) / 2 % 1]
    cells = len(transition.kicks)
    angles = np.tile(
        np.interp(shares * cells, np.arange(cells + 1), transition.edges[: cells + 1]), (count, 1)
    )
    best = Optimum(np.zeros(count), np.zeros((count, 6)), angles.copy(), np.zeros((count, _TIMES, 3)))
    left = np.flatnonzero(lengths)
    for done in range(_MOST_ROUNDS):
        if not len(left):
            break
        kicks = transition.kick(angles[left])
        duals, sizes = solve_dual(kicks, units[left], tolerance)
        top, heights, places = _peaks(transition, duals, tolerance / 10)
        burns, duals = sizes[..., None] * np.einsum("pc,ptca->pta", duals, kicks), duals / top[:, None]
        bounds, made = np.vecdot(duals, units[left]), np.einsum("ptca,pta->pc", kicks, burns)
        higher = bounds >= best.bound[left]
        best.bound[left[higher]], best.dual[left[higher]] = bounds[higher], duals[higher]
        taken = higher | (np.abs(made - units[left]).max(axis=1) <= tolerance)
        best.angles[left[taken]], best.burns[left[taken]] = angles[left[taken]], burns[taken]
        spare = left[:, None], np.argsort(sizes)[:, :_NEW_TIMES]
        angles[spare] = np.where(heights > 1, places, angles[spare])
        # Over hundreds of orbits, rounding can keep the last digits from settling.
        allowed = tolerance * 2 ** max(done - _MOST_ROUNDS / 2, 0)
        left = left[best.bound[left] < sizes.sum(axis=1) * (1 - allowed)]
    return best._replace(bound=best.bound * lengths, burns=best.burns * lengths[:, None, None])


def _peaks(transition: Transition, duals: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """A length of at least 1 that each primer never passes, and its highest peaks' squares and angles."""
    primers = np.tensordot(duals, transition.kicks, (1, 2))
    heights, places = (found.reshape(len(duals), -1) for found in _tops(np.concatenate(primers), tolerance))
    edges = transition.edges[: heights.shape[1] + 1]
    angles = np.minimum(edges[:-1] + np.diff(edges) * (places + 1) / 2, edges[-1])
    beside = np.pad(heights, ((0, 0), (1, 1)))
    peaks = heights * ((heights >= beside[:, :-2]) & (heights > beside[:, 2:]))
    highest = np.arange(len(duals))[:, None], np.argsort(-peaks)[:, :_NEW_TIMES]
    return np.sqrt(heights.max(axis=1, initial=1) * (1 + tolerance)), peaks[highest], angles[highest]


def _tops(primers: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The greatest square of each `(powers, 3)` polynomial, if that passes 1, and its place in -1 to 1.

    A part of a cell is split for as long as the bend of the square could hide a greater one.
    """
    squares = _squares(powers(_NODES) @ primers)
    series = np.abs(squares @ _TO_SERIES.T)
    heights, places, bends = squares.max(axis=1), _NODES[squares.argmax(axis=1)], series @ _BENDS
    cell = np.flatnonzero(series.sum(axis=1) > 1)
    low, width = np.full(len(cell), -1.0), 2.0
    while len(cell):
        u = low[:, None] + width * _PARTS
        squares, width = _squares(powers(u) @ primers[cell]), width / (len(_PARTS) - 1)
        found = squares.max(axis=1)
        np.maximum.at(heights, cell, found)
        leads = found == heights[cell]
        places[cell[leads]] = u[leads, squares[leads].argmax(axis=1)]
        ceilings = np.maximum(squares[:, :-1], squares[:, 1:]) + bends[cell, None] * width**2 / 8
        row, part = np.nonzero(ceilings > np.maximum(heights[cell, None], 1) * (1 + tolerance))
        cell, low = cell[row], u[row, part]
    return heights, places


def _squares(vectors: Floats) -> Floats:
    return vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2
