"""What every model of relative motion gives, and the time scale on which it is sampled."""

import abc
from typing import TYPE_CHECKING, Any

from .._arrays import namespace
from .._linalg import inverse
from ..orbits import eccentric_from_mean, mean_from_eccentric


class AbstractDynamics(abc.ABC):
    """A model of relative motion. Subclass it beside `equinox.Module`, and give `propagate`.

    Attributes:
        mean_motion: the chief's, in rad/s. Planners sample a path some dozens of times in each orbit.
        eccentricity, mean_anomaly: of the chief at time 0, if those samples should crowd at perigee.
    """

    if TYPE_CHECKING:

        @property
        def mean_motion(self) -> Any: ...

    eccentricity: Any = 0.0
    mean_anomaly: Any = 0.0

    @abc.abstractmethod
    def propagate(self, state: Any, t: Any, t0: Any = 0.0) -> Any:
        """Coast from one time to another, forwards or back.

        Args:
            state: the `(..., 6)` relative state at `t0`, in m and m/s. The result takes its dtype.
            t, t0: seconds after time 0. They broadcast with the state's leading axes.

        Returns:
            The `(..., 6)` state at `t`.
        """

    def trajectory(self, state: Any, times: Any, impulses: Any) -> Any:
        """Fly from time 0 through some times, with an impulse at each.

        Args:
            state: the relative state at time 0.
            times: `(stops,)` seconds, in order.
            impulses: `(stops, 3)`, in m/s on the chief's RTN axes. They may be zero.

        Returns:
            The `(stops, 6)` states just after each impulse.
        """
        import jax

        state, times, impulses = as_flight(state, times, impulses)

        def leg(carry: tuple[Any, Any], stop: tuple[Any, Any]) -> tuple[tuple[Any, Any], Any]:
            (state, t0), (t, dv) = carry, stop
            state = self.propagate(state, t, t0).at[3:].add(dv)
            return (state, t), state

        return jax.lax.scan(leg, (state, 0 * times[0]), (times, impulses))[1]

    def linearise(self, state: Any, times: Any, impulses: Any) -> tuple[Any, Any]:
        """A `trajectory`, and the `(stops, 6, 6)` state transition matrices from time 0 along it."""
        import jax

        slopes = jax.jacfwd(lambda x: (self.trajectory(x, times, impulses),) * 2, has_aux=True)
        matrices, states = slopes(*as_flight(state))
        return states, matrices


class AbstractLinearDynamics(AbstractDynamics):
    """A linear model. Subclass it beside `equinox.Module`, and give `fundamental_matrix`.

    Any unforced motion is `fundamental_matrix(t) @ constants`, for six constants that only a burn changes.
    """

    @abc.abstractmethod
    def fundamental_matrix(self, t: Any) -> Any:
        """Six independent unforced motions at times `(...)`, as the columns of `(..., 6, 6)` states.

        The state transition matrix from time 0 will do.
        """

    def impulse_matrix(self, t: Any) -> Any:
        """The `(..., 6, 3)` matrices from a burn at each time to what it adds to the constants."""
        return inverse(self.fundamental_matrix(t))[..., 3:]

    def transition_matrix(self, t: Any, t0: Any = 0.0) -> Any:
        """The `(..., 6, 6)` state transition matrices from the times `t0` to the times `t`, in seconds."""
        end, start = self.fundamental_matrix(t), self.fundamental_matrix(t0)
        xp = namespace(end, start)
        return xp.einsum("...ij,...jk->...ik", end, inverse(start))

    def propagate(self, state: Any, t: Any, t0: Any = 0.0) -> Any:
        xp = namespace(self, state, t, t0)
        state = as_state(xp.asarray(state))
        matrix = self.transition_matrix(xp.asarray(t, state.dtype), xp.asarray(t0, state.dtype))
        xp = namespace(matrix)  # a user's model may give JAX's arrays for NumPy's
        return xp.einsum("...ij,...j->...i", matrix, state).astype(xp.asarray(state).dtype)


def as_state(array: Any) -> Any:
    """In floating point, and of the right shape."""
    if array.shape[-1:] != (6,):
        raise ValueError(f"a state must have 6 entries on its last axis, not shape {array.shape}")
    return array * 1.0


def as_flight(state: Any, *others: Any) -> tuple[Any, ...]:
    """As JAX's arrays, all of the state's floating dtype."""
    import jax.numpy as jnp

    state = as_state(jnp.asarray(state))
    return state, *(jnp.asarray(other, state.dtype) for other in others)


def phase_at(model: AbstractDynamics, t: Any) -> Any:
    """A regularised time, in which the motion turns by about a radian for each unit, even at perigee.

    It is a multiple of the anomaly midway between the eccentric and the true, and `n t` on a circle.
    """
    if _is_circular(model):
        return model.mean_motion * t
    anomaly = eccentric_from_mean(model.mean_anomaly + model.mean_motion * t, model.eccentricity)
    ratio = _half_angle_ratio(model)
    return _stretched(anomaly, 1 / ratio) / ratio


def time_at(model: AbstractDynamics, phase: Any) -> Any:
    """The inverse of `phase_at`."""
    if _is_circular(model):
        return phase / model.mean_motion
    ratio = _half_angle_ratio(model)
    mean = mean_from_eccentric(_stretched(phase * ratio, ratio), model.eccentricity)
    return (mean - model.mean_anomaly) / model.mean_motion


def _is_circular(model: AbstractDynamics) -> bool:
    return isinstance(model.eccentricity, float) and not model.eccentricity


def _half_angle_ratio(model: AbstractDynamics) -> Any:
    return ((1 - model.eccentricity) / (1 + model.eccentricity)) ** 0.25


def _stretched(angle: Any, factor: Any) -> Any:
    """The angle whose half has a tangent greater by this factor, with whole turns kept."""
    xp, beta = namespace(angle, factor), (factor - 1) / (factor + 1)
    return angle + 2 * xp.atan2(beta * xp.sin(angle), 1 - beta * xp.cos(angle))
