"""One member's problem in the nested scheme, over its RTN state at the start of the hold."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..optimize import Problem
from ..orbits import FARTHEST, NEAREST, extreme_range, norm
from ._costs import Cost
from ._flock import Flock
from ._geometry import basis

_KM = 1000
_FIT_ENOUGH = 0.99
# Low enough that it never pays to break a range.
_WISH_WEIGHT = 0.25
# No state of a closed orbit passes these shares of its greatest range.
_BOX = (0.5, 1, 1, 0.5, 1, 1)


class Unfitness(eqx.Module):
    """One over the paper's fitness: 1, plus the drift in an orbit, the range error and any wishes, in km.

    Under linear dynamics the velocity repeats exactly, so the paper's term for it is zero.
    """

    low: Float[Array, ""]
    high: Float[Array, ""]
    home: Float[Array, "6"]
    flying: Bool[Array, ""]
    span: Float[Array, ""]
    costs: tuple[Cost, ...]
    has_cost: Bool[Array, " costs"]

    def __call__(self, states: Float[Array, "6 population"]) -> Float[Array, " population"]:
        motions = jnp.asarray(np.linalg.inv(basis(0))) @ states
        near, far = (extreme_range(motions[1:], which) for which in (NEAREST, FARTHEST))
        errors = (
            3 * jnp.pi * jnp.abs(motions[0]) + jax.nn.relu(self.low - near) + jax.nn.relu(far - self.high)
        )
        wishes = self.flying * self._fuel(motions - self.home[:, None])
        for cost, applies in zip(self.costs, self.has_cost, strict=True):
            wishes += jnp.where(applies, jax.vmap(cost, 1)(motions), 0)
        return 1 + (errors + _WISH_WEIGHT * wishes) / _KM

    def is_met(self, unfitness: Float[Array, ""]) -> Bool[Array, ""]:
        """A wish has no level at which it is met."""
        return (unfitness * _FIT_ENOUGH <= 1) & ~self.flying & ~self.has_cost.any()

    def _fuel(self, change: Float[Array, "6 population"]) -> Float[Array, " population"]:
        """An estimate: the dearest of the three changes in the plane, and the one out of it."""
        radial, along, x_cos, x_sin, z_cos, z_sin = change
        in_plane = [jnp.abs(radial) / 2, jnp.abs(along) / (1.5 * self.span), jnp.hypot(x_cos, x_sin) / 2]
        return norm((jnp.max(jnp.array(in_plane), axis=0), z_cos, z_sin))


def problem_of(flock: Flock, member: Array) -> Problem:
    """`member` may be traced. The box of one that is flying is centred on its present state."""
    low, high, home, flying, leeway = (
        jnp.array(part)[member] for part in (flock.low, flock.high, flock.home, flock.flying, flock.leeway)
    )
    has_cost = jnp.array([(cost.members == member).any() for cost in flock.costs], bool)
    centre, half = jnp.asarray(basis(0)) @ home, leeway[1] * jnp.array(_BOX) * (1 + flying)
    unfitness = Unfitness(low, high, home, flying, jnp.asarray(flock.span), flock.costs, has_cost)
    return Problem(unfitness, centre - half, centre + half, vectorized=True)
