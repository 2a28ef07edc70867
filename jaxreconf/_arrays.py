"""NumPy's arrays, as the host uses them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def first_of_each(keys: NDArray[Any]) -> Indices:
    """Where each different key, or row of keys, first occurs. In order of place."""
    # NumPy may sort far more slowly when it is given an axis.
    return np.sort(np.unique(keys, axis=0 if keys.ndim > 1 else None, return_index=True)[1])


def least_of_each(keys: NDArray[Any], values: Floats) -> Indices:
    """Where each different key has its least value. In order of key."""
    order = np.argsort(values)
    return order[np.unique(keys[order], return_index=True)[1]]
