"""The scale on which `auto` and polish see the parameters, so that wide bounds do not hide small values."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from ..optimize import Problem

_ON_BOUND = 1e-6

_Values = TypeVar("_Values", Floats, Array)


class Scale(NamedTuple):
    """A place from 0 to 1 for each parameter: linear up to `knee` above `lower`, and logarithmic beyond."""

    lower: Floats
    upper: Floats
    knee: Floats

    def require_shape(self, parameters: Array | Floats) -> None:
        if parameters.shape != self.lower.shape:
            raise InputError(f"expected {len(self.lower)} parameters, not shape {parameters.shape}")

    def value(self, place: Float[Array, " parameters"]) -> Float[Array, " parameters"]:
        return jnp.expm1(place * jnp.log1p((self.upper - self.lower) / self.knee)) * self.knee + self.lower

    def place(self, value: _Values) -> _Values:
        xp: Any = value.__array_namespace__()
        rise, height = (xp.log1p((end - self.lower) / self.knee) for end in (value, self.upper))
        return xp.clip(rise / xp.where(height > 0, height, 1), 0, 1)

    def settled(self, place: Floats) -> Floats:
        """The values, exactly on a bound where polish has only crept up to it."""
        value = np.clip(self.value(jnp.asarray(place)), self.lower, self.upper)
        return np.select([place < _ON_BOUND, place > 1 - _ON_BOUND], [self.lower, self.upper], value)


def scale_of(bounds: tuple[ArrayLike, ArrayLike]) -> Scale:
    """Of a user's bounds: logarithmic where the lower bound is positive, and all but linear elsewhere."""
    try:
        lower, upper = (np.array(bound, float) for bound in bounds)
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair of vectors, (lower, upper)") from None
    with jax.enable_x64(True):
        box = Problem(jnp.sum, lower, upper)
    lower, upper = np.asarray(box.lower), np.asarray(box.upper)
    width = np.where(upper > lower, upper - lower, 1)
    return Scale(lower, upper, knee=np.where(lower > 0, lower, 10 * width))
