"""Dates, and where Earth and the Sun stand on them. UTC serves for UT1."""

import math
import re
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from .._arrays import Floats
from .._errors import InputError

DAY_S = 86_400.0
_YEARS = range(1900, 2200)
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_SPELT_ZONE = re.compile(r"(?<=\d) ?(?:UTC|GMT)? ?([-+]\d\d:?\d\d|Z|)$", re.IGNORECASE)
_EARTH_ANGLE_DEG, _EARTH_RATE_DEG_DAY = 280.46061837, 360.98564736629
EARTH_RATE_RAD_S = math.radians(_EARTH_RATE_DEG_DAY) / DAY_S


def _in_utc(time: datetime) -> datetime:
    try:
        return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)
    except OverflowError:
        raise ValueError("is beyond the calendar in UTC") from None


def _not_a_count(value: Any) -> Any:
    """Pydantic would read a year, or a Julian date, as seconds since 1970."""
    if isinstance(value, int | float | str) and ":" not in str(value) and str(value).count("-") < 2:
        raise ValueError(f"must be a date and time, such as 2026-01-31T12:00:00Z, not {value!r}")
    return _SPELT_ZONE.sub(r"\1", value.strip()) if isinstance(value, str) else value


Epoch = Annotated[datetime, BeforeValidator(_not_a_count), AfterValidator(_in_utc)]


def require_known_year(key: str, time: datetime) -> None:
    if time.year not in _YEARS:
        raise InputError(f"{key} is in {time.year}, not between {_YEARS[0]} and {_YEARS[-1]}")


def earth_angle(epoch: datetime) -> float:
    """From the equinox to the Greenwich meridian, in radians."""
    return math.radians((_EARTH_ANGLE_DEG + _EARTH_RATE_DEG_DAY * _days(epoch)) % 360)


def sun_direction(epoch: datetime, t_s: Floats) -> Floats:
    """A unit vector in Earth-fixed axes, on a new first axis. Good to 0.01 degrees from 1950 to 2050."""
    days = _days(epoch) + t_s / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt, turn = np.radians(23.439 - 4e-7 * days), earth_angle(epoch) + EARTH_RATE_RAD_S * t_s
    x, y, z = np.cos(longitude), np.sin(longitude) * np.cos(tilt), np.sin(longitude) * np.sin(tilt)
    return np.stack([x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z])


def _days(epoch: datetime) -> float:
    return (epoch - _J2000).total_seconds() / DAY_S
