"""Dates, time systems and reference frames, and where Earth and the Sun stand on a date.

Frames and leap seconds are ERFA's. UTC serves for UT1, and the pole does not wander.
"""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

import erfa
import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator

from .._arrays import Floats
from .._errors import InputError

DAY_S = 86_400.0
_YEARS = range(1900, 2200)
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_SPELT_ZONE = re.compile(r"(?<=\d) ?(?:UTC|GMT)? ?([-+]\d\d:?\d\d|Z|)$", re.IGNORECASE)
_EARTH_ANGLE_DEG, _EARTH_RATE_DEG_DAY = 280.46061837, 360.98564736629
EARTH_RATE_RAD_S = math.radians(_EARTH_RATE_DEG_DAY) / DAY_S

OF_DATE = ("TEME", "TOD", "MOD")
EARTH_FIXED = "ITRF"
_AHEAD_OF_TAI_S = {"TAI": 0.0, "GPS": -19.0, "TT": 32.184, "TDB": 32.184}
TIME_SYSTEMS = ("UTC", *_AHEAD_OF_TAI_S)
_NOON = datetime(2000, 1, 1, 12)

Atomic = float
"""Seconds of TAI since noon on 1 January 2000, so that differences count leap seconds."""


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


def atomic(day: datetime, seconds: float, system: str) -> Atomic:
    """The time so many seconds after the midnight that begins `day`, by that system's clock."""
    reading = (day - _NOON).total_seconds() + seconds
    if system == "UTC":
        with _any_year():
            return reading + float(erfa.dat(day.year, day.month, day.day, 0.0))
    wobble = float(erfa.dtdb(erfa.DJ00, reading / DAY_S, 0, 0, 0, 0)) if system == "TDB" else 0
    return reading - _AHEAD_OF_TAI_S[system] - wobble


def from_utc(time: datetime) -> Atomic:
    day = datetime(time.year, time.month, time.day)
    return atomic(day, (time.replace(tzinfo=None) - day).total_seconds(), "UTC")


def to_utc(time: Atomic) -> datetime:
    """To the microsecond. A `datetime` has no leap second, so that one reads as the second after it."""
    minute, seconds = utc_labels(time, [0])[0].rsplit(":", 1)
    return datetime.fromisoformat(minute).replace(tzinfo=UTC) + timedelta(seconds=float(seconds))


def utc_labels(time: Atomic, later_s: ArrayLike) -> list[str]:
    """In ISO form, to the microsecond."""
    days, seconds = divmod(time, DAY_S)
    with _any_year():
        utc = erfa.taiutc(erfa.DJ00 + days, np.add(round(seconds, 6), later_s) / DAY_S)
        *dates, clocks = erfa.d2dtf("UTC", 6, *utc)
    times = zip(np.transpose(dates).tolist(), clocks.tolist(), strict=True)
    return ["{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:06}".format(*date, *clock) for date, clock in times]


def to_celestial(frame: str, time: Atomic) -> Floats:
    """The matrix that takes a vector from this frame, as it stands at that time, to the GCRF."""
    date = erfa.DJ00, (time + _AHEAD_OF_TAI_S["TT"]) / DAY_S
    bias, _, mean = erfa.bp06(*date)
    true = erfa.pnm06a(*date)
    turns = (to_utc(time).replace(tzinfo=None) - _NOON) / timedelta(days=1)
    fixed = erfa.rz(erfa.gst06a(erfa.DJ00, turns, *date), true)
    # TEME is what the sidereal time of 1982 turns into the Earth-fixed frame (Vallado et al. 2006).
    teme = erfa.rz(-erfa.gmst82(erfa.DJ00, turns), fixed)
    inertial = {"GCRF": np.eye(3), "ICRF": np.eye(3), "EME2000": bias}
    return (inertial | {"MOD": mean, "TOD": true, "TEME": teme, EARTH_FIXED: fixed})[frame].T


def rotated(state: Floats, matrix: Floats) -> Floats:
    return (state.reshape(-1, 3) @ matrix.T).reshape(state.shape)


def as_celestial(state: Floats, frame: str, time: Atomic) -> Floats:
    """In the GCRF. A frame of date turns too slowly for that to count in a velocity."""
    if frame == EARTH_FIXED:
        state = state + np.r_[0, 0, 0, np.cross([0, 0, EARTH_RATE_RAD_S], state[:3])]
    return rotated(state, to_celestial(frame, time))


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


@contextmanager
def _any_year() -> Iterator[None]:
    """ERFA warns that it cannot know the leap seconds of the years ahead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        yield
