"""The `[atmosphere]` table, and the air's density. NumPy's arrays give NumPy's, and JAX's give JAX's."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field, ValidationInfo, field_validator

from .._arrays import namespace
from .._errors import InputError
from .._schema import AnyCase, Number, Table, omitted
from ._chief import Orbit
from ._constants import EARTH_RADIUS_KM, MU
from ._inertial import state_of
from ._msis import DENSEST, MsisAtmosphere, fitted

# The air turns with Earth.
AIR_RATE_RAD_S = 7.292115e-5
_MODERATE = {"f107_sfu": 150.0, "ap": 15.0}
_Flux = Annotated[Number, Field(ge=60, le=400)]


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
        return self.reference_density * xp.exp(xp.minimum(depth, xp.log(DENSEST / self.reference_density)))


class Atmosphere(Table):
    """The air: exponential in the height over a sphere, or NRLMSIS 2.1.

    Args:
        model: `exponential`, or `nrlmsis`, which needs `pymsis` and the orbit's `epoch`.
        density_kg_m3, altitude_km, scale_height_km: of an exponential atmosphere, which needs all three.
        f107_sfu, ap: for NRLMSIS, the daily solar flux at 10.7 cm and geomagnetic index, which hold for the
            whole flight. By default they are moderate: 150 and 15.
        f107_mean_sfu: the flux's mean over 81 days. By default it is the daily flux.

    Raises:
        InputError: naming each key at fault, and the cause.

    Example:
        >>> Atmosphere(model="nrlmsis", f107_sfu=180).in_words
        'NRLMSIS 2.1, with an F10.7 of 180 (180 over 81 days) and an Ap of 15'
    """

    model_config = ConfigDict(validate_default=True)

    model: Annotated[Literal["exponential", "nrlmsis"], AnyCase] = omitted("exponential")
    density_kg_m3: Annotated[Number, Field(gt=0, le=DENSEST)] | None = omitted(None)
    altitude_km: Number | None = omitted(None)
    scale_height_km: Annotated[Number, Field(ge=1)] | None = omitted(None)
    f107_sfu: _Flux | None = omitted(None)
    f107_mean_sfu: _Flux | None = omitted(None)
    ap: Annotated[Number, Field(ge=0, le=400)] | None = omitted(None)

    @field_validator("density_kg_m3", "altitude_km", "scale_height_km")
    @classmethod
    def _of_exponential(cls, value: float | None, info: ValidationInfo) -> float | None:
        if info.data.get("model") == "exponential" and value is None:
            raise ValueError("is missing")
        if info.data.get("model") == "nrlmsis" and value is not None:
            raise ValueError('is for an exponential atmosphere, not for model = "nrlmsis"')
        return value

    @field_validator("f107_sfu", "f107_mean_sfu", "ap")
    @classmethod
    def _of_nrlmsis(cls, value: float | None, info: ValidationInfo) -> float | None:
        """The defaults are filled in, so that a result records them."""
        if info.data.get("model") == "exponential" and value is not None:
            raise ValueError('needs model = "nrlmsis"')
        if info.data.get("model") == "nrlmsis" and value is None:
            return _MODERATE.get(info.field_name or "", info.data.get("f107_sfu"))
        return value

    @property
    def in_words(self) -> str:
        if self.model == "nrlmsis":
            flux = f"{self.f107_sfu:.12g} ({self.f107_mean_sfu:.12g} over 81 days)"
            return f"NRLMSIS 2.1, with an F10.7 of {flux} and an Ap of {self.ap:.12g}"
        return (
            f"an exponential atmosphere of {self.density_kg_m3:.12g} kg/m^3 at {self.altitude_km:.12g} km, "
            f"with a scale height of {self.scale_height_km:.12g} km"
        )

    def lifetime_s(self, orbit: Orbit, ballistic: float, most_s: float) -> float:
        """Roughly when a body of this Cd A / m has its perigee at 100 km; or infinity, if after `most_s`.

        By the rates of the orbit's size and shape, averaged over an orbit in still air (King-Hele).
        """
        density, t, state = self.density_model(orbit).density, 0.0, state_of(orbit)
        axis, e, angles = (
            orbit.semi_major_axis_m,
            orbit.eccentricity,
            np.linspace(0, math.tau, 64, endpoint=False),
        )
        while axis * (1 - e) > 1e3 * (EARTH_RADIUS_KM + 100):
            radii = axis * (1 - e * np.cos(angles))
            speeds, places = (
                np.sqrt(MU * (2 / radii - 1 / axis)),
                np.outer(radii, state[:3] / math.hypot(*state[:3])),
            )
            slowing = ballistic * density(t + 0 * radii, places) * speeds * radii / axis
            sinking = np.mean(slowing * speeds**2) * axis**2 / MU + 1e-100
            rounding = np.mean(slowing * (1 - e * e) * np.cos(angles) * axis / radii)
            step = (1e3 + 0.01 * axis * e) / sinking
            if (t := t + step) > most_s:
                return math.inf
            axis, e = axis - sinking * step, max(e - rounding * step, 0)
        return t

    def density_model(
        self, orbit: Orbit, duration_s: float | None = None
    ) -> ExponentialAtmosphere | MsisAtmosphere:
        """A pytree that gives `density(t, position)` about this orbit, on NumPy's arrays or JAX's.

        It is the same for any duration, so a plan and a longer flight of it meet the same air.

        Raises:
            InputError: if NRLMSIS lacks the orbit's epoch, or `pymsis`.
        """
        if self.model == "exponential":
            assert self.altitude_km is not None
            assert self.scale_height_km is not None
            heights = 1e3 * self.altitude_km, 1e3 * self.scale_height_km
            return ExponentialAtmosphere(self.density_kg_m3, *heights)
        if orbit.epoch is None:
            raise InputError("NRLMSIS needs orbit.epoch, for the season and the time of day")
        radii = (orbit.semi_major_axis_m * (1 + side * orbit.eccentricity) for side in (-1, 1))
        perigee, apogee = (radius - 1e3 * EARTH_RADIUS_KM for radius in radii)
        return fitted(orbit.epoch, perigee, apogee, self.f107_sfu, self.f107_mean_sfu, self.ap)
