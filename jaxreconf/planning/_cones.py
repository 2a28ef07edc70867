"""A sparse cone program, built up from arrays of variables, for Clarabel to solve."""

from typing import Any, Literal

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._arrays import Floats, Indices

Variables = Indices
Term = tuple[ArrayLike, Variables]
"""Weights and variables that broadcast. Their last axis is summed, and the others are rows."""

_Entries = tuple[Floats, Indices, Indices]
"""Of a matrix: the values, their rows and their columns."""

_SOLVED = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved
# Lazy rows: how many make it worth solving more than once, and the share that the first solve takes.
_MANY, _FIRST_SHARE = 1000, 1 / 8


class Program:
    def __init__(self) -> None:
        self._costs, self._constants = np.zeros(0), np.zeros(0)
        self._entries: list[_Entries] = []
        self._curvatures: list[_Entries] = []
        self._cones: list[Any] = []

    def variables(self, *shape: int, cost: Floats | float = 0) -> Variables:
        first, self._costs = len(self._costs), np.append(self._costs, np.zeros(shape) + cost)
        return np.arange(first, len(self._costs)).reshape(shape)

    def penalise(self, curvature: Floats, variables: Variables) -> None:
        """Add `x curvature x / 2` to the cost, for each row `x` of the variables."""
        self._curvatures.append(_entries_of(np.triu(curvature), variables, variables[..., None, :]))

    def require(self, cone: Literal["zero", "nonnegative", "norm"], constant: Floats, *terms: Term) -> slice:
        """Of the constant plus the terms, and give the place of its multipliers.

        Under `norm`, each row's first entry is at least the length of its others.
        """
        first, self._constants = len(self._constants), np.append(self._constants, constant)
        rows = np.arange(first, len(self._constants)).reshape(constant.shape)
        self._entries += [_entries_of(weights, rows, variables) for weights, variables in terms]
        if cone == "norm":
            self._cones += [clarabel.SecondOrderConeT(constant.shape[1])] * len(constant)
        elif constant.size:
            kind = clarabel.ZeroConeT if cone == "zero" else clarabel.NonnegativeConeT
            self._cones.append(kind(constant.size))
        return slice(first, len(self._constants))

    def solve(self, lazy: slice = slice(0)) -> tuple[Floats, Floats] | None:
        """The variables and the multipliers, or nothing if Clarabel fails both in haste and with care.

        `lazy` is the place of the last requirement, if that is nonnegative and most of its rows are slack.
        Where they are many, the tightest are solved for first, and others join as a solution breaks them.
        """
        count, constants = len(self._costs), self._constants
        curvature = _matrix(self._curvatures, count, count)
        # Clarabel subtracts the terms from the constants.
        matrix = -_matrix(self._entries, len(constants), count)
        if len(constants[lazy]) < _MANY:
            return _solved(curvature, self._costs, matrix, constants, self._cones)
        rows, slacks, kept = matrix.tocsr(), constants[lazy], np.arange(len(constants)) < lazy.start
        multipliers, joining = np.zeros(len(constants)), int(_FIRST_SHARE * len(slacks))
        while True:
            kept[lazy.start + np.argsort(np.where(kept[lazy], np.inf, slacks))[:joining]] = True
            cones = [*self._cones[:-1], clarabel.NonnegativeConeT(kept[lazy].sum())]
            if not (found := _solved(curvature, self._costs, rows[kept].tocsc(), constants[kept], cones)):
                return None
            x, multipliers[kept] = found
            slacks = (constants - rows @ x)[lazy]
            broken = np.sum((slacks < -1e-7) & ~kept[lazy])
            if not broken:
                return x, multipliers
            joining = min(3 * broken, kept[lazy].sum()) + len(slacks) // 50


def _solved(*program: Any) -> tuple[Floats, Floats] | None:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    for settings.iterative_refinement_enable, settings.max_iter in ((False, 60), (True, 200)):
        found = clarabel.DefaultSolver(*program, settings).solve()
        if found.status in _SOLVED:
            return np.array(found.x), np.array(found.z)
    return None


def _entries_of(weights: ArrayLike, rows: Indices, columns: Indices) -> _Entries:
    values, rows, columns = np.broadcast_arrays(np.asarray(weights, float), rows[..., None], columns)
    used = values != 0
    return values[used], rows[used], columns[used]


def _matrix(entries: list[_Entries], height: int, width: int) -> sparse.csc_array:
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=(height, width))
