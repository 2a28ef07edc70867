"""The cost terms that roles bring, as functions of a motion."""

from collections.abc import Callable, Sequence
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._errors import InputError
from ..orbits import state_units
from ._geometry import basis, closed, scattered
from ._scenario import Role

_SAMPLES = 64
_PROBES = 16


class Cost(eqx.Module):
    """One function, and the new members that it is for. `slope` is its usual change for each metre."""

    function: Callable[[Array], Array] = eqx.field(static=True)
    to_states: Float[Array, "samples 6 6"]
    members: Int[Array, " members"]
    slope: Float[Array, ""]

    def __call__(self, motion: Float[Array, "6"]) -> Float[Array, ""]:
        """In metres, more or less, so that a function's own unit does not matter."""
        return self.function(self.to_states @ motion) / self.slope


def total(costs: Sequence[Cost], orbits: Float[Array, "members 5"]) -> Float[Array, ""]:
    motions = jnp.pad(orbits, ((0, 0), (1, 0)))
    return sum((jax.vmap(cost)(motions[cost.members]).sum() for cost in costs), jnp.zeros(()))


def costs_of(roles: Sequence[Role], n: float) -> tuple[Cost, ...]:
    """`roles` has an entry for each member."""
    sharing: dict[int, list[int]] = {}
    for member, role in enumerate(roles):
        if role.cost is not None and role.initial is None:
            sharing.setdefault(id(role.cost), []).append(member)
    return tuple(_cost(roles[members[0]], members, n) for members in sharing.values())


def _cost(role: Role, members: list[int], n: float) -> Cost:
    function, angles = role.cost, np.linspace(0, 2 * np.pi, _SAMPLES, endpoint=False)
    assert function is not None
    to_states = jnp.asarray(state_units(n)[:, None] * basis(angles))
    orbits = scattered(np.full(_PROBES, role.max_range_m), np.random.default_rng(0))
    try:
        probe = jax.vmap(jax.value_and_grad(lambda motion: function(to_states @ motion)))
        values, slopes = jax.device_get(jax.jit(probe)(closed(orbits)))
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        raise InputError(
            f"the cost of {role.name!r} must be a differentiable JAX function from ({_SAMPLES}, 6) states "
            f"to one number: {type(error).__name__}: {first_line}"
        ) from error
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        raise InputError(f"the cost of {role.name!r}, or its gradient, is not finite on every orbit")
    if not (sizes := np.linalg.norm(slopes[:, 1:], axis=1)).any():
        raise InputError(f"the cost of {role.name!r} has no gradient to follow; make it smooth, or wider")
    # A partial is compared by identity, so the user's callable need not be hashable.
    return Cost(partial(function), to_states, jnp.array(members), jnp.asarray(np.median(sizes[sizes > 0])))
