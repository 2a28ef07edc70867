"""Reference frames and time systems, by ERFA. UTC serves for UT1, and the pole does not wander."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import erfa
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ._time import DAY_S, EARTH_RATE_RAD_S

OF_DATE = ("TEME", "TOD", "MOD")
EARTH_FIXED = "ITRF"
_AHEAD_OF_TAI_S = {"TAI": 0.0, "GPS": -19.0, "TT": 32.184, "TDB": 32.184}
TIME_SYSTEMS = ("UTC", *_AHEAD_OF_TAI_S)
_NOON = datetime(2000, 1, 1, 12)

Atomic = float
"""Seconds of TAI since noon on 1 January 2000, so that differences count leap seconds."""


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
        *dates, clocks = erfa.d2dtf(
            "UTC", 6, *erfa.taiutc(erfa.DJ00 + days, np.add(round(seconds, 6), later_s) / DAY_S)
        )
    return [
        "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:06}".format(*date, *clock)
        for date, clock in zip(np.transpose(dates).tolist(), clocks.tolist(), strict=True)
    ]


def to_celestial(frame: str, time: Atomic) -> Floats:
    """The matrix that takes a vector from this frame, as it stands at that time, to the GCRF."""
    date = erfa.DJ00, (time + _AHEAD_OF_TAI_S["TT"]) / DAY_S
    bias, _, mean = erfa.bp06(*date)
    true = erfa.pnm06a(*date)
    teme = erfa.rz(erfa.ee06a(*date), true)
    turns = (to_utc(time).replace(tzinfo=None) - _NOON) / timedelta(days=1)
    fixed = erfa.rz(erfa.gst06a(erfa.DJ00, turns, *date), true)
    inertial = {"GCRF": np.eye(3), "ICRF": np.eye(3), "EME2000": bias}
    return (inertial | {"MOD": mean, "TOD": true, "TEME": teme, EARTH_FIXED: fixed})[frame].T


def turned(state: Floats, matrix: Floats) -> Floats:
    return (state.reshape(2, 3) @ matrix.T).ravel()


def as_celestial(state: Floats, frame: str, time: Atomic) -> Floats:
    """In the GCRF. A frame of date turns too slowly for that to count in a velocity."""
    if frame == EARTH_FIXED:
        state = state + np.r_[0, 0, 0, np.cross([0, 0, EARTH_RATE_RAD_S], state[:3])]
    return turned(state, to_celestial(frame, time))


@contextmanager
def _any_year() -> Iterator[None]:
    """ERFA warns that it cannot know the leap seconds of the years ahead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        yield
