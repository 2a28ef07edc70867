"""NumPy's arrays, as the host uses them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def first_of_each(keys: ArrayLike) -> Indices:
    """Where each different key, or row of keys, first occurs. In order of place."""
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])


def least_of_each(keys: NDArray[Any], values: Floats) -> Indices:
    """Where each different key has its least value. In order of key."""
    order = np.argsort(values)
    return order[np.unique(keys[order], return_index=True)[1]]
