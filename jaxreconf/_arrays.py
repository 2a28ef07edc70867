"""NumPy's arrays as the host uses them, and what lets one source run on NumPy's arrays or on JAX's.

On NumPy nothing is compiled, and JAX is never imported, so a small problem is answered at once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Tree = TypeVar("_Tree")


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any array in these, or in their tuples and lists, is JAX's. Otherwise `numpy`."""
    for tree in trees:
        if isinstance(tree, tuple | list):
            found = namespace(*tree)
        else:
            found = tree.__array_namespace__() if hasattr(tree, "__array_namespace__") else np
        if found is not np:
            return found
    return np


def while_loop(condition: Callable[[_Tree], Any], body: Callable[[_Tree], _Tree], state: _Tree) -> _Tree:
    """`lax.while_loop` or, if the state is NumPy's, Python's own."""
    if namespace(state) is not np:
        from jax import lax

        return lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def blocks_of(count: int, size: int) -> Indices:
    """The numbers below `count` in rows of one size, the last repeated to fill: so one program serves all."""
    return np.arange(count + -count % size).clip(max=count - 1).reshape(-1, size)


def first_of_each(keys: NDArray[Any]) -> Indices:
    """Where each different key, or row of keys, first occurs. In order of place."""
    # NumPy may sort far more slowly when it is given an axis.
    return np.sort(np.unique(keys, axis=0 if keys.ndim > 1 else None, return_index=True)[1])


def least_of_each(keys: NDArray[Any], values: Floats) -> Indices:
    """Where each different key has its least value. In order of key."""
    order = np.argsort(values)
    return order[np.unique(keys[order], return_index=True)[1]]


def fori_loop(count: Any, body: Callable[[Any, _Tree], _Tree], state: _Tree) -> _Tree:
    """Likewise `lax.fori_loop`, from 0."""
    return while_loop(lambda last: last[0] < count, lambda last: (last[0] + 1, body(*last)), (0, state))[1]
