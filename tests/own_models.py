"""Hill's equations as a user might write them, as a linear model and as a general one."""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxreconf.dynamics import AbstractDynamics, AbstractLinearDynamics


def system(n):
    rows, columns = jnp.array([3, 3, 4, 5]), jnp.array([0, 4, 3, 2])
    return jnp.eye(6, k=3).at[rows, columns].set(jnp.array([3 * n**2, 2 * n, -2 * n, -(n**2)]))


class Exponential(eqx.Module, AbstractLinearDynamics):
    mean_motion: float

    def fundamental_matrix(self, t):
        return jnp.vectorize(
            lambda t: jax.scipy.linalg.expm(system(self.mean_motion) * t), signature="()->(6,6)"
        )(t)


class Midpoints(eqx.Module, AbstractDynamics):
    mean_motion: float

    def propagate(self, state, t, t0=0.0):
        step = system(self.mean_motion) * (t - t0) / 200
        return jax.lax.fori_loop(0, 200, lambda _, x: x + step @ (x + step @ x / 2), state)
