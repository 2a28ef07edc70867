"""Clohessy-Wiltshire motion under JAX: a coast, and the two burns that turn one orbit into another.

Seen from the moment midway between the burns, with `h` half the angle between them, the six equations
split into sums and differences of the burns, and only four divisions remain. They are singular where

    sin(h) = 0               whole orbits apart: the radial and normal differences do nothing
    cos(h) = 0               an odd number of half orbits: the normal sum does nothing
    3 h cos(h) = 4 sin(h)    1.407, 2.445, ... orbits: one in-plane combination does nothing

At such a gap the transfer is either impossible, or free in what does nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._arrays import Floats
from ._hill import RelativeOrbit, Vector, sincos


def orbit_through(
    state: Float[ArrayLike, "*batch 6"], time: ArrayLike, mean_motion: ArrayLike
) -> RelativeOrbit:
    """The orbit through a state in SI units."""
    state = jnp.asarray(state)
    if state.shape[-1:] != (6,):
        raise ValueError(f"a state must have 6 entries on its last axis, not shape {state.shape}")
    x, y, z, vx, vy, vz, time, n = jnp.broadcast_arrays(*jnp.unstack(state * 1.0, axis=-1), time, mean_motion)
    return RelativeOrbit.through((x, y, z), (vx / n, vy / n, vz / n), n * time)


@jax.jit
def propagate_cw(
    state: Float[ArrayLike, "*#batch 6"], time: Float[ArrayLike, " *#batch"], mean_motion: ArrayLike
) -> Float[Array, "*batch 6"]:
    """Coast about a circular chief: `dynamics.ClohessyWiltshire`, by the mean motion. Arguments broadcast.

    Args:
        state: on the RTN axes, in m and m/s.
        time: for how many seconds.
        mean_motion: the chief's, in rad/s.

    Returns:
        The state after that time.

    Source:
        Clohessy and Wiltshire (1960), "Terminal guidance system for satellite rendezvous".

    Example:
        >>> half_orbit = propagate_cw(jnp.array([0, 0, 100, 0, 0, 0]), jnp.pi / 1e-3, 1e-3)
        >>> round(half_orbit[2].item())
        -100
    """
    start = orbit_through(state, 0.0, mean_motion)
    *orbit, time, n = jnp.broadcast_arrays(*start, jnp.asarray(time), mean_motion)
    position, velocity = RelativeOrbit(*orbit).at(n * time)
    return jnp.stack([*position, *(n * component for component in velocity)], axis=-1)


def two_burns(
    change: RelativeOrbit, first: Array, second: Array, free: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)
) -> tuple[Vector, Vector]:
    """The burns at two angles, in either order, that together add `change` to an orbit.

    `free` gives the in-plane and the normal combination their values where the gap leaves them open.
    """
    middle, h = (first + second) / 2, (second - first) / 2
    (sin_m, cos_m), (sin_h, cos_h) = sincos(middle), sincos(h)
    x_cos, x_sin = change.x_cos * cos_m + change.x_sin * sin_m, change.x_sin * cos_m - change.x_cos * sin_m
    z_cos, z_sin = change.z_cos * cos_m + change.z_sin * sin_m, change.z_sin * cos_m - change.z_cos * sin_m
    along = change.along - 1.5 * change.radial * middle
    in_plane, normal = free

    t_sum = change.radial / 2
    r_difference = _divide(-x_cos - change.radial * cos_h, sin_h, in_plane)
    n_difference = _divide(-z_cos, sin_h, normal)
    n_sum = _divide(z_sin, cos_h, normal)
    # Two equations are left: 3 h t_difference - 2 r_sum = along, and
    # cos(h) r_sum - 2 sin(h) t_difference = x_sin.
    # The first is never singular. Take its shortest solution, then slide along it to meet the second.
    inverse_length = 1 / jnp.sqrt(4 + 9 * h * h)
    r_axis, t_axis, shortest = 3 * h * inverse_length, 2 * inverse_length, along * inverse_length
    remainder = x_sin + shortest * (cos_h * t_axis + 2 * sin_h * r_axis)
    slide = _divide(remainder, cos_h * r_axis - 2 * sin_h * t_axis, in_plane)
    r_sum, t_difference = slide * r_axis - shortest * t_axis, slide * t_axis + shortest * r_axis

    departure = (r_sum - r_difference) / 2, (t_sum - t_difference) / 2, (n_sum - n_difference) / 2
    return departure, ((r_sum + r_difference) / 2, (t_sum + t_difference) / 2, (n_sum + n_difference) / 2)


def _divide(numerator: Array, denominator: Array, free: ArrayLike) -> Array:
    """The quotient, with the denominator kept off zero: 0 / 0 is `free`, and 1 / 0 is huge but finite.

    Damping would instead make an impossible transfer look cheap, and a search would find that.
    """
    floor = float(jnp.finfo(denominator.dtype).eps) ** (2 / 3)
    safe = jnp.where(jnp.abs(denominator) < floor, floor, denominator)
    return (numerator + (safe - denominator) * free) / safe


def singular_gaps(span: float) -> Floats:
    """Every singular angle between two burns, above 0 and up to `span`."""
    half_orbits = np.pi * np.arange(1, span / np.pi + 1)
    branch = np.pi * np.arange(1, span / (2 * np.pi) + 1)
    h = branch + np.pi / 2
    for _ in range(20):  # tan(h) = 3 h / 4 as a fixed point, which gains a digit a round
        h = branch + np.arctan(0.75 * h)
    gaps = np.sort(np.r_[half_orbits, 2 * h])
    return gaps[gaps <= span * (1 + 1e-14)]


@jax.jit
def two_burn_transfer(
    initial: Float[ArrayLike, "*#batch 6"],
    final: Float[ArrayLike, "*#batch 6"],
    times: Float[ArrayLike, "*#batch 2"],
    duration: ArrayLike,
    mean_motion: ArrayLike,
) -> Float[Array, "*batch 2 3"]:
    """The two burns at given times that lead from one state to another. All arguments broadcast.

    Values and gradients are finite at all times. At a singular gap, such as half an orbit, a transfer
    that is possible is given with nothing spent on what the gap leaves free. One that is impossible gets
    enormous burns, as it does just beside that gap, and they do not arrive.

    Args:
        initial, final: RTN states at time 0 and at `duration`, in m and m/s.
        times, duration: in seconds. The burns may come in either order.
        mean_motion: the circular chief's, in rad/s.

    Returns:
        The two burns on the RTN axes, in m/s.

    Source:
        Sun, Duan and Shi (2013), "Optimal satellite formation reconfiguration based on closed-loop brain
        storm optimization", with the transition matrix derived afresh.

    Example:
        >>> here, ahead = jnp.zeros(6), jnp.array([0, 400, 0, 0, 0, 0])
        >>> half_orbit = jnp.pi / 1e-3
        >>> burns = two_burn_transfer(here, ahead, jnp.array([0, half_orbit]), half_orbit, 1e-3)
        >>> [round(radial, 4) for radial in burns[:, 0].tolist()]
        [-0.1, -0.1]
    """
    times = jnp.asarray(times)
    if times.shape[-1:] != (2,):
        raise ValueError(f"times must have 2 entries on its last axis, not shape {times.shape}")
    start, end = orbit_through(initial, 0.0, mean_motion), orbit_through(final, duration, mean_motion)
    n, first, second, *both = jnp.broadcast_arrays(mean_motion, times[..., 0], times[..., 1], *start, *end)
    burns = two_burns(RelativeOrbit(*both[6:]).minus(RelativeOrbit(*both[:6])), n * first, n * second)
    return jnp.stack([jnp.stack([n * part for part in burn], axis=-1) for burn in burns], axis=-2)
