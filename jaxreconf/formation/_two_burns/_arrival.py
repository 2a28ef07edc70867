"""The condition that burns add up to a spacecraft's change of orbit, when their times may move too."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats, Mask
from ...orbits import kick
from ._fleet import Burns, Fleet, fuel

_NEWTON_STEPS = 8
_ARRIVED_M = 1e-7


def linearise(fleet: Fleet, burns: Burns) -> tuple[Floats, Floats]:
    """Each spacecraft's miss of its final orbit, `(spacecraft, 6)`, and its `(spacecraft, 6, 8)` slope."""
    slope, effect = jax.device_get(_linearise(burns))
    return effect - fleet.change.T, slope.reshape(-1, 6, 8)


@jax.jit
def _linearise(burns: Float[Array, "2 4 spacecraft"]) -> tuple[Array, Array]:
    def effect(own: Array) -> tuple[Array, Array]:
        total = jnp.array(kick((own[:, 1], own[:, 2], own[:, 3]), own[:, 0])).sum(axis=1)
        return total, total

    return jax.vmap(jax.jacfwd(effect, has_aux=True), in_axes=-1)(burns)


def restore(fleet: Fleet, burns: Burns) -> tuple[Burns, Mask]:
    """The nearest burns that arrive, by Gauss-Newton steps, and for whom they were found."""
    burns = burns.copy()
    size = fuel(burns) + 1e-3 * fleet.limits.max()
    for _ in range(_NEWTON_STEPS):
        burns[:, 0] = np.clip(burns[:, 0], 0, fleet.span)
        miss, slope = linearise(fleet, burns)
        arrived = (
            np.abs(miss).max(axis=1) * (1 + fleet.span) < _ARRIVED_M + 1e-13 * size * (1 + fleet.span) ** 2
        )
        if arrived.all():
            break
        # A radian counts as much as the whole of the fuel. A burn at either end of the transfer stays there.
        freedom = np.broadcast_to(size, burns.shape).copy()
        freedom[:, 0] = (burns[:, 0] > 0) & (burns[:, 0] < fleet.span)
        freedom = freedom.reshape(8, -1).T
        steps = np.linalg.pinv(slope * freedom[:, None], rcond=1e-12) @ miss[..., None]
        burns -= (steps[..., 0] * freedom).T.reshape(burns.shape) * ~arrived
    return burns, arrived
