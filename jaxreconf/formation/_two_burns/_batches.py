"""Call a compiled function from the host, always with one shape."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from ..._arrays import Floats


def in_batches(function: Callable[..., Array], size: int, *arrays: NDArray[Any]) -> Floats:
    """Map over the arrays' last axis, `size` at a time, so that any length needs one compilation."""
    count = arrays[0].shape[-1]
    batches = np.minimum(np.arange(math.ceil(count / size) * size), count - 1).reshape(-1, size)
    results = [function(*(array.take(batch, axis=-1) for array in arrays)) for batch in batches]
    return np.concatenate(results, axis=-1)[..., :count]
