"""The `[atmosphere]` table, and the air's density. NumPy's arrays give NumPy's, and JAX's give JAX's."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field

from .._arrays import namespace
from .._schema import Number, Table
from ._chief import Orbit
from ._constants import EARTH_RADIUS_KM

# The air turns with Earth.
AIR_RATE_RAD_S = 7.292115e-5
_DENSEST = 2.0


class _Exponential(NamedTuple):
    reference_density: Any
    altitude: Any
    scale_height: Any


class ExponentialAtmosphere(_Exponential):
    """Air whose density falls exponentially with the height over a sphere of Earth's equatorial radius.

    Args:
        density: in kg/m^3, at that altitude. It is kept as `reference_density`.
        altitude, scale_height: in m.

    Example:
        >>> import numpy as np
        >>> air = ExponentialAtmosphere(density=2e-12, altitude=400e3, scale_height=60e3)
        >>> print(f"{air.density(0.0, np.array([6838137.0, 0, 0])):.3g}")
        7.36e-13
    """

    def __new__(cls, density: Any, altitude: Any, scale_height: Any) -> "ExponentialAtmosphere":
        return super().__new__(cls, density, altitude, scale_height)

    def density(self, t: Any, position: Any) -> Any:
        """In kg/m^3, `t` seconds after time 0, at inertial `(..., 3)` positions in m. It is at most 2."""
        xp = namespace(position, self)
        radius = xp.sqrt(xp.maximum((position * position).sum(axis=-1), 1.0))
        depth = (1e3 * EARTH_RADIUS_KM + self.altitude - radius) / self.scale_height
        return self.reference_density * xp.exp(xp.minimum(depth, xp.log(_DENSEST / self.reference_density)))


class Atmosphere(Table):
    """Air whose density falls exponentially with the height over a sphere."""

    density_kg_m3: Annotated[Number, Field(gt=0, le=_DENSEST)]
    altitude_km: Number
    scale_height_km: Annotated[Number, Field(ge=1)]

    def density_model(self, orbit: Orbit, duration_s: float | None = None) -> ExponentialAtmosphere:
        """What gives `density(t, position)` about this orbit. It is the same for a flight of any duration."""
        return ExponentialAtmosphere(self.density_kg_m3, 1e3 * self.altitude_km, 1e3 * self.scale_height_km)
