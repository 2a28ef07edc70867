"""How an algorithm declares its settings, and checks them."""

from numbers import Integral
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ScalarLike

from .._errors import InputError


def size(default: int) -> Any:
    """A setting that fixes a shape, so that a new value compiles anew."""
    return eqx.field(default=default, static=True)


def rate(default: float) -> Any:
    """A setting held as an array leaf, so that it can change, or be mapped over, without compiling."""
    return eqx.field(default=default, converter=_as_float)


def _as_float(value: Any) -> Array:
    return value if isinstance(value, jax.Array) else jnp.asarray(float(value))


def require_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_rate(name: str, value: ScalarLike, least: float = 0, most: float = 1) -> None:
    """A traced rate has no value yet, and passes."""
    if not isinstance(value, jax.core.Tracer) and not least <= np.min(value) <= np.max(value) <= most:
        raise InputError(f"{name} must lie between {least:g} and {most:g}, not {np.asarray(value)}")
