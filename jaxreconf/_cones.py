"""A sparse cone program, built up from arrays of variables, for Clarabel to solve."""

from typing import Any, Literal

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._arrays import Floats, Indices

Variables = Indices
Term = tuple[ArrayLike | sparse.coo_array, Variables]
"""Weights and variables that broadcast. Their last axis is summed, and the others are rows.

Sparse weights are a matrix, with a column for each variable.
"""

_Entries = tuple[Floats, Indices, Indices]
"""Of a matrix: the values, their rows and their columns."""


class Program:
    def __init__(self) -> None:
        self._costs, self._constants = np.zeros(0), np.zeros(0)
        self._entries: list[_Entries] = []
        self._curvatures: list[_Entries] = []
        self._cones: list[Any] = []

    def variables(self, *shape: int, cost: ArrayLike = 0) -> Variables:
        first, self._costs = len(self._costs), np.r_[self._costs, np.broadcast_to(cost, shape).ravel()]
        return np.arange(first, len(self._costs)).reshape(shape)

    def penalise(self, curvature: Floats | sparse.coo_array, variables: Variables) -> None:
        """Add `x curvature x / 2` to the cost, for each row `x` of the variables."""
        self._curvatures.append(_entries_of(curvature, variables, variables[..., None, :]))

    def require(self, cone: Literal["zero", "nonnegative", "norm"], constant: Floats, *terms: Term) -> slice:
        """Of the constant plus the terms, and give the place of its multipliers.

        Under `norm`, each row's first entry is at least the length of its others.
        """
        first, self._constants = len(self._constants), np.r_[self._constants, constant.ravel()]
        rows = np.arange(first, len(self._constants)).reshape(constant.shape)
        self._entries += [_entries_of(weights, rows, variables) for weights, variables in terms]
        if cone == "norm":
            self._cones += [clarabel.SecondOrderConeT(constant.shape[1])] * len(constant)
        elif constant.size:
            kind = clarabel.ZeroConeT if cone == "zero" else clarabel.NonnegativeConeT
            self._cones.append(kind(constant.size))
        return slice(first, len(self._constants))

    def solve(self, *, hasty: bool = False) -> tuple[Floats, Floats]:
        """The variables and the multipliers. To be `hasty` is to take fewer and rougher steps."""
        settings, count = clarabel.DefaultSettings(), len(self._costs)
        settings.verbose, settings.max_threads = False, 1
        if hasty:
            settings.max_iter, settings.iterative_refinement_enable = 60, False
        curvature = sparse.triu(_matrix(self._curvatures, count, count), format="csc")
        # Clarabel subtracts the terms from the constants.
        matrix = -_matrix(self._entries, len(self._constants), count)
        solver = clarabel.DefaultSolver(
            curvature, self._costs, matrix, self._constants, self._cones, settings
        )
        found = solver.solve()
        return np.nan_to_num(found.x), np.nan_to_num(found.z)


def _entries_of(weights: ArrayLike | sparse.coo_array, rows: Indices, columns: Indices) -> _Entries:
    if isinstance(weights, sparse.coo_array):
        return weights.data, rows.take(weights.row), columns.take(weights.col)
    values, rows, columns = np.broadcast_arrays(np.asarray(weights, float), rows[..., None], columns)
    used = values != 0
    return values[used], rows[used], columns[used]


def _matrix(entries: list[_Entries], height: int, width: int) -> sparse.csc_array:
    if not entries:
        return sparse.csc_array((height, width))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=(height, width))
