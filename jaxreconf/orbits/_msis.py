"""NRLMSIS as a smooth series, fitted to `pymsis`. NumPy's arrays give NumPy's, and JAX's give JAX's.

NRLMSIS is Fortran in single precision, with a step at each midnight. An integrator and its derivatives need
a smooth function, so the logarithm of the density is expanded in the terms that NRLMSIS itself is made of.
"""

import math
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import erfa
import numpy as np

from .._arrays import Floats, namespace
from .._errors import InputError
from ._constants import EARTH_RADIUS_KM, WGS84_FLATTENING
from ._frames import DAY_S, EARTH_RATE_RAD_S, earth_angle

DENSEST = 2.0
_RADIUS = 1e3 * EARTH_RADIUS_KM
_YEAR_DAYS = 365.25
# Cycles in a turn of longitude, and in a day: the mean, the Sun's three tides, and the magnetic poles' terms.
_WAVES = ((0, 0), (1, 1), (2, 2), (3, 3), (1, 0), (2, 0), (0, 1), (2, 1))
_LATITUDE_TERMS, _YEARLY_HARMONICS = 7, 3
# In m. Above the base of the thermosphere, the scale height grows about as fast as the height over it does.
_BASE, _LOWEST, _MARGIN = 80e3, 110e3, 100e3
# Of the heights over the base. Higher still, the air is too thin to count beside that at perigee.
_GREATEST_RATIO = 40


class MsisAtmosphere(NamedTuple):
    """A series in height, season, latitude, longitude and time of day, which holds for any time.

    Attributes:
        coefficients: of the logarithm of the density, by height and season, and then by place and hour.
        heights: in m, between which the series holds.
        slopes: of the logarithm by the height, below and above those.
        day: at time 0, in days since the year began.
        earth_angle: at time 0, in radians.
    """

    coefficients: Any
    heights: Any
    slopes: Any
    day: Any
    earth_angle: Any

    def density(self, t: Any, position: Any) -> Any:
        """In kg/m^3, `t` seconds after time 0, at inertial `(..., 3)` positions in m. It is at most 2."""
        xp = namespace(self, t, position)
        t, x, y, z = xp.broadcast_arrays(t, *xp.moveaxis(position, -1, 0))
        radius, day = xp.sqrt(xp.maximum(x * x + y * y + z * z, 1.0)), self.day + t / DAY_S
        east = (x + 1j * y) / radius * xp.exp(-1j * (self.earth_angle + EARTH_RATE_RAD_S * t))
        height = radius - _surface(z / radius)
        inside = xp.clip(height, *self.heights)
        levels = _chebyshev(_level(inside, *self.heights), len(self.coefficients))
        by_place = xp.tensordot(_outer(levels, _seasons(day)), xp.concatenate(self.coefficients), 1)
        series = xp.sum(by_place * _places(east, z / radius, day), axis=-1)
        beyond = xp.where(height < inside, *self.slopes) * (height - inside)
        return xp.exp(xp.minimum(series + beyond, math.log(DENSEST)))


@lru_cache(maxsize=16)
def fitted(epoch: datetime, perigee: float, apogee: float, *indices: float) -> MsisAtmosphere:
    """By least squares on a grid, along each of its axes in turn.

    Args:
        epoch: of time 0, in UTC.
        perigee, apogee: the orbit's heights, in m.
        indices: the day's F10.7, its mean over 81 days, and the day's Ap.
    """
    low = max(perigee - _MARGIN, _LOWEST)
    ratio = min((max(apogee, low) + _MARGIN - _BASE) / (low - _BASE), _GREATEST_RATIO)
    levels = -np.cos(np.linspace(0, math.pi, 4 + int(4 * math.log(ratio))))
    heights = _BASE + (low - _BASE) * ratio ** ((1 + levels) / 2)
    days = np.linspace(0, _YEAR_DAYS, 2 * _YEARLY_HARMONICS + 3, endpoint=False).round()
    rings = np.polynomial.legendre.leggauss(_LATITUDE_TERMS + 3)[0]
    grid = np.meshgrid(rings, np.arange(8) * math.tau / 8, np.arange(5) / 5)
    sines, longitudes, hours = map(np.ravel, grid)
    east = np.sqrt(1 - sines**2) * np.exp(1j * longitudes)

    # NRLMSIS is quickest when only the height changes from one point to the next.
    radii = _surface(sines)[:, None] + heights
    positions = radii[..., None] * np.c_[east.real, east.imag, sines][:, None]
    logs = np.log(_nrlmsis(np.add.outer(days, hours)[..., None], positions, *indices))
    # Its season is the same all day, and is that of noon here.
    terms = _chebyshev(levels, len(levels)), _seasons(days + 0.5), _places(east, sines, hours)
    coefficients = np.einsum("lh,sd,wp,dph->lsw", *map(np.linalg.pinv, terms), logs, optimize=True)

    mean = np.polynomial.Chebyshev.fit(levels, logs.mean(axis=(0, 1)), len(levels) - 1)
    slopes = mean.deriv()([-1, 1]) * 2 / math.log(ratio) / (heights[[0, -1]] - _BASE)
    day = (epoch - datetime(epoch.year, 1, 1, tzinfo=epoch.tzinfo)).total_seconds() / DAY_S
    return MsisAtmosphere(coefficients, heights[[0, -1]], slopes.clip(max=0), day, earth_angle(epoch))


def _nrlmsis(days: Floats, positions: Floats, flux: float, mean_flux: float, ap: float) -> Floats:
    """The density so many days into a year, at Earth-fixed positions."""
    try:
        import pymsis
    except ImportError as error:
        raise InputError(f"NRLMSIS needs pymsis, which `pip install pymsis` gives ({error})") from error

    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, positions)
    dates = np.datetime64("2001-01-01") + np.round(days * DAY_S).astype("timedelta64[s]")
    # With every index given, pymsis downloads nothing.
    given = np.broadcast_arrays(
        dates, np.degrees(longitude), np.degrees(latitude), height / 1e3, flux, mean_flux
    )
    found = pymsis.calculate(*map(np.ravel, given), np.full((given[0].size, 7), ap), version=2.1)
    density = found[:, pymsis.Variable.MASS_DENSITY].astype(float)
    if not ((density > 0) & (density < DENSEST)).all():
        raise InputError(
            f"NRLMSIS gives no density for an F10.7 of {flux:g}, a mean of {mean_flux:g} and an Ap of {ap:g}"
        )
    return density.reshape(given[0].shape)


def _surface(sine: Any) -> Any:
    """Earth's radius by the sine of the geocentric latitude, at first order. The series takes up the rest."""
    return _RADIUS * (1 - WGS84_FLATTENING * sine**2)


def _level(height: Any, low: Any, high: Any) -> Any:
    """From -1 at `low` to 1 at `high`."""
    xp = namespace(height)
    return 2 * xp.log((height - _BASE) / (low - _BASE)) / xp.log((high - _BASE) / (low - _BASE)) - 1


def _seasons(day: Any) -> Any:
    xp = namespace(day)
    angles = xp.stack([k * math.tau / _YEAR_DAYS * day for k in range(_YEARLY_HARMONICS + 1)], axis=-1)
    return xp.concatenate([xp.cos(angles), xp.sin(angles[..., 1:])], axis=-1)


def _places(east: Any, sine: Any, day: Any) -> Any:
    """`east` is `cos(latitude) exp(i longitude)`, so that each term is smooth over the poles."""
    xp = namespace(east)
    hour = xp.exp(1j * math.tau * day)
    waves = xp.stack([east**m * hour**k for m, k in _WAVES], axis=-1)
    return _outer(
        xp.concatenate([waves.real, waves.imag[..., 1:]], axis=-1), _chebyshev(sine, _LATITUDE_TERMS)
    )


def _chebyshev(x: Any, count: int) -> Any:
    xp = namespace(x)
    terms = [xp.ones_like(x), x]
    while len(terms) < count:
        terms.append(2 * x * terms[-1] - terms[-2])
    return xp.stack(terms, axis=-1)


def _outer(a: Any, b: Any) -> Any:
    return (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], a.shape[-1] * b.shape[-1])
