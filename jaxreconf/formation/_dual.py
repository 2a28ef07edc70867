"""Least fuel with burns at given times, by its dual: six unknowns, whatever the number of burns.

Maximise `dual @ change` while the primer vector, `dual @ kick`, is no longer than 1 at any of the times. The
multipliers of those limits are the burns' sizes. It is in NumPy, which compiles nothing and can drop each
problem as it settles.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_MOST_STEPS = 60


class _Iterate(NamedTuple):
    dual: Float[np.ndarray, "problems 6"]
    sizes: Float[np.ndarray, "problems times"]
    slacks: Float[np.ndarray, "problems times"]
    stride: Float[np.ndarray, "problems 1"]


def solve_dual(
    kicks: Float[np.ndarray, "problems times 6 3"], changes: Float[np.ndarray, "problems 6"], tolerance: float
) -> tuple[Float[np.ndarray, "problems 6"], Float[np.ndarray, "problems times"]]:
    """The duals and the sizes, for changes of unit length, by a primal-dual interior method."""
    squares, ones = kicks @ np.ascontiguousarray(kicks.mT), np.ones(kicks.shape[:2])
    now = _Iterate(np.zeros_like(changes), ones / kicks.shape[1], ones / 2, ones[:, :1] / 2)
    duals, sizes, left = np.zeros_like(changes), 0 * ones, np.arange(len(changes))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            now, error = _step(squares, changes, now)
            duals[left], sizes[left] = now.dual, now.sizes
            if not (going := error > tolerance).all():
                left, squares, changes, *rest = (rows[going] for rows in (left, squares, changes, *now))
                now = _Iterate(*rest)
            if not len(left):
                break
    return np.nan_to_num(duals), np.nan_to_num(sizes)


def _step(squares: np.ndarray, changes: np.ndarray, now: _Iterate) -> tuple[_Iterate, np.ndarray]:
    """The next iterate, and this one's error."""
    (dual, sizes, slacks, stride), (count, times) = now, now.sizes.shape
    slopes = _applied(squares.reshape(count, -1, 6), dual).reshape(count, times, 6)
    gap, excess = np.vecdot(sizes, slacks), (_applied(slopes, dual) - 1) / 2 + slacks
    # After a short stride, head back to the centre.
    target = np.maximum((1 - stride) ** 2, 0.05) * gap[:, None] / times
    pull = (target + sizes * excess) / slacks
    hessian = (sizes[:, None] @ squares.reshape(count, times, 36)).reshape(count, 6, 6)
    hessian += slopes.mT @ (slopes * (sizes / slacks)[..., None])
    move = _solved(hessian, changes - _applied(slopes.mT, pull))
    easing = -excess - _applied(slopes, move)
    growth = (target - sizes * easing) / slacks - sizes
    stride = 1 / np.maximum(1, -np.minimum(growth / sizes, easing / slacks).min(axis=1, keepdims=True) / 0.95)
    missing = changes - _applied(slopes.mT, sizes)
    error = gap / sizes.sum(axis=1) + np.abs(missing).max(axis=1) + np.abs(excess).max(axis=1)
    return _Iterate(dual + stride * move, sizes + stride * growth, slacks + stride * easing, stride), error


def _applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _solved(hessians: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    hessians = hessians + 1e-16 * np.trace(hessians, axis1=1, axis2=2)[:, None, None] * np.eye(6)
    try:
        return np.linalg.solve(hessians, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:  # one that is singular must not cost the others their step
        return _applied(np.linalg.pinv(np.nan_to_num(hessians), hermitian=True), vectors)
