"""A sparse cone program, built up from arrays of variables, for Clarabel to solve."""

from typing import Any, Literal

import clarabel
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...orbits._arrays import Floats, Indices

Variables = Indices
Term = tuple[ArrayLike, Variables]
"""Weights and variables that broadcast. Their last axis is summed, and the others are rows."""


class Program:
    def __init__(self) -> None:
        self._costs, self._constants = np.zeros(0), np.zeros(0)
        self._entries: list[list[NDArray[Any]]] = []
        self._curvatures: list[list[NDArray[Any]]] = []
        self._cones: list[Any] = []

    def variables(self, *shape: int, cost: ArrayLike = 0) -> Variables:
        first, self._costs = len(self._costs), np.r_[self._costs, np.broadcast_to(cost, shape).ravel()]
        return np.arange(first, len(self._costs)).reshape(shape)

    def penalise(self, curvature: Floats, variables: Variables) -> None:
        """Add `x curvature x / 2` to the cost, for each row `x` of the variables."""
        self._curvatures.append(_flat(curvature, variables[..., None], variables[..., None, :]))

    def require(self, cone: Literal["zero", "nonnegative", "norm"], constant: Floats, *terms: Term) -> slice:
        """Of the constant plus the terms, and give the place of its multipliers.

        Under `norm`, each row's first entry is at least the length of its others.
        """
        first, self._constants = len(self._constants), np.r_[self._constants, constant.ravel()]
        rows = np.arange(first, len(self._constants)).reshape(*constant.shape, 1)
        self._entries += [_flat(np.negative(weights), rows, variables) for weights, variables in terms]
        if cone == "norm":
            self._cones += [clarabel.SecondOrderConeT(constant.shape[1])] * len(constant)
        elif constant.size:
            self._cones.append(
                (clarabel.ZeroConeT if cone == "zero" else clarabel.NonnegativeConeT)(constant.size)
            )
        return slice(first, len(self._constants))

    def solve(self) -> tuple[Floats, Floats]:
        """The variables and the multipliers."""
        settings, count = clarabel.DefaultSettings(), len(self._costs)
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
        settings.iterative_refinement_enable = False
        curvature = sparse.triu(_matrix(self._curvatures, count, count), format="csc")
        matrix = _matrix(self._entries, len(self._constants), count)
        found = clarabel.DefaultSolver(
            curvature, self._costs, matrix, self._constants, self._cones, settings
        ).solve()
        return np.nan_to_num(found.x), np.nan_to_num(found.z)


def _flat(*arrays: ArrayLike) -> list[NDArray[Any]]:
    return [array.ravel() for array in np.broadcast_arrays(*arrays)]


def _matrix(entries: list[list[NDArray[Any]]], height: int, width: int) -> sparse.csc_array:
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    used = values != 0
    return sparse.csc_array((values[used], (rows[used], columns[used])), shape=(height, width))
