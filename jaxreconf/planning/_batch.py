"""Small linear algebra for a batch on the last axis, in NumPy's arrays or JAX's.

The other axes are short, and loops over them are written out. XLA then makes each expression one vectorised
loop over the batch, where its own products, reductions, sorts and solves take several times as long.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import namespace


def stored(array: Any) -> Any:
    """For what is about to be sliced. XLA would work it out again for each slice, and not vectorise that."""
    if namespace(array) is np:
        return array
    from .._cpu import once

    return once(array)


def inner(first: Any, second: Any) -> Any:
    """The sum of the products along the first axes. The terms broadcast from their last axis."""
    return total([operator.mul(*_aligned(a, b)) for a, b in zip(first, second, strict=True)])


def outer(first: Sequence[Any], second: Sequence[Any]) -> Any:
    """The sum of the outer products of these `(n, ...)` vectors."""
    return inner([a[:, None] for a in first], [b[None] for b in second])


def by_time(array: Any) -> list[Any]:
    """The slices along the axis before the batch's."""
    return [array[..., k, :] for k in range(array.shape[-2])]


def total(terms: Any) -> Any:
    return stored(reduce(operator.add, terms))


def least(terms: Any) -> Any:
    return stored(reduce(namespace(terms[0]).minimum, terms))


def greatest(terms: Any) -> Any:
    return stored(reduce(namespace(terms[0]).maximum, terms))


def select(condition: Any, chosen: Any, others: Any) -> Any:
    """`where`, for arrays or nested tuples of them."""
    if isinstance(chosen, tuple):
        return tuple(select(condition, a, b) for a, b in zip(chosen, others, strict=True))
    return namespace(condition).where(*_aligned(condition, chosen, others))


def precedes(keys: Any) -> Any:
    """`(keys, keys, batch)`: 1 where the first sorts before the second, and otherwise 0."""
    xp, ties = namespace(keys), np.tri(len(keys), k=-1, dtype=keys.dtype).T[..., None]
    first, second = keys[:, None], keys[None]
    return stored(xp.where(first < second, 1, xp.where(first == second, ties, 0)))


def sorting(keys: Any) -> Any:
    """The permutation matrices whose `inner` product with an array sorts it by these keys."""
    places = np.arange(len(keys), dtype=keys.dtype)[None, :, None]
    return stored((total(precedes(stored(keys)))[:, None] == places).astype(keys.dtype))


def is_least(keys: Any) -> Any:
    """True at the first of the least keys."""
    xp, places = namespace(keys), np.arange(len(keys), dtype=keys.dtype).reshape(-1, *[1] * (keys.ndim - 1))
    return places == least(stored(xp.where(keys == least(keys)[None], places, np.inf)))[None]


def solve(matrix: Any, vector: Any) -> Any:
    """For `(n, n, batch)` matrices that are positive semidefinite."""
    known: list[Any] = []
    for factors, pivot, value in reversed(list(_eliminated(matrix, vector))):
        known.insert(0, total([value / pivot, *(-a * b for a, b in zip(factors, known, strict=True))]))
    return inner(np.eye(len(matrix), dtype=matrix.dtype)[..., None], known)


def inverse_form(matrix: Any, vectors: Any) -> Any:
    """`v matrix^-1 v` for each of the `(n, count, batch)` vectors."""
    return total([value**2 / pivot for _, pivot, value in _eliminated(matrix[:, :, None], vectors)])


def _eliminated(matrix: Any, vector: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Each row of Gaussian elimination: its later entries over its pivot, the pivot, and its right side."""
    size = len(matrix)
    shift = float(np.finfo(matrix.dtype).eps) * total([matrix[k, k] for k in range(size)])
    identity = np.eye(size, dtype=matrix.dtype).reshape(size, size, *[1] * shift.ndim)
    matrix = matrix + identity * shift[None, None]
    for _ in range(size):
        matrix, vector = stored(matrix), stored(vector)
        factors = matrix[0, 1:] / matrix[0, :1]
        yield factors, matrix[0, 0], vector[0]
        matrix, vector = matrix[1:, 1:] - matrix[1:, :1] * factors[None], vector[1:] - factors * vector[:1]


def _aligned(*arrays: Any) -> list[Any]:
    most = max(np.ndim(array) for array in arrays)
    return [array[(None,) * (most - array.ndim)] if np.ndim(array) else array for array in arrays]
