"""The closed-form solution of Hill's equations (Clohessy and Wiltshire, 1960), by its six constants.

Here time is the chief's angle `n t`, and velocities are divided by `n`, so all else is a length. Vectors are
tuples of NumPy's arrays or JAX's. There are no matrices, so whole batches fuse into one elementwise loop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import namespace

Vector = tuple[Any, Any, Any]


def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def norm(vector: Vector) -> Any:
    """The length. Its gradient at the zero vector is zero."""
    xp, square = namespace(vector[0]), dot(vector, vector)
    return xp.where(square == 0, 0, xp.sqrt(xp.where(square == 0, 1, square)))


def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def scaled(vector: Vector, factor: Any) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


def sincos(angle: Any) -> tuple[Any, Any]:
    if namespace(angle) is np:
        return np.sin(angle), np.cos(angle)
    from .. import _cpu

    return _cpu.sincos(angle)


class RelativeOrbit(NamedTuple):
    """An unforced motion about a circular chief. At the angle `a` its position is

    x = radial + x_cos cos(a) + x_sin sin(a)
    y = along - 1.5 radial a + 2 (x_sin cos(a) - x_cos sin(a))
    z = z_cos cos(a) + z_sin sin(a)
    """

    radial: Any
    along: Any
    x_cos: Any
    x_sin: Any
    z_cos: Any
    z_sin: Any

    @classmethod
    def through(cls, position: Vector, velocity: Vector, angle: Any) -> "RelativeOrbit":
        """The orbit that has this position and velocity at this angle."""
        (x, y, z), (vx, vy, vz), (sin, cos) = position, velocity, sincos(angle)
        radial, swing = 4 * x + 2 * vy, -3 * x - 2 * vy
        in_plane = y - 2 * vx + 1.5 * radial * angle, swing * cos - vx * sin, swing * sin + vx * cos
        return cls(radial, *in_plane, z * cos - vz * sin, z * sin + vz * cos)

    @classmethod
    def of_impulse(cls, dv: Vector, angle: Any) -> "RelativeOrbit":
        """What a burn adds to an orbit."""
        return cls.through((0, 0, 0), dv, angle)

    def minus(self, other: "RelativeOrbit") -> "RelativeOrbit":
        return RelativeOrbit(*(a - b for a, b in zip(self, other, strict=True)))

    def since(self, angle: Any) -> "RelativeOrbit":
        """The same orbit, with angles counted from this one."""
        sin, cos = sincos(angle)
        x, vx = self.x_cos * cos + self.x_sin * sin, self.x_sin * cos - self.x_cos * sin
        z, vz = self.z_cos * cos + self.z_sin * sin, self.z_sin * cos - self.z_cos * sin
        return RelativeOrbit(self.radial, self.along - 1.5 * self.radial * angle, x, vx, z, vz)

    def at(self, angle: Any, trig: Callable[[Any], tuple[Any, Any]] = sincos) -> tuple[Vector, Vector]:
        """Position and velocity."""
        sin, cos = trig(angle)
        x, vx = self.x_cos * cos + self.x_sin * sin, self.x_sin * cos - self.x_cos * sin
        z, vz = self.z_cos * cos + self.z_sin * sin, self.z_sin * cos - self.z_cos * sin
        drift = -1.5 * self.radial
        return (self.radial + x, self.along + drift * angle + 2 * vx, z), (vx, drift - 2 * x, vz)
