"""Orbit parameter and ephemeris messages (CCSDS 502.0-B): read as states at known times, written in KVN."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError, blaming
from ..orbits import EARTH_FIXED, OF_DATE, TIME_SYSTEMS, Atomic, as_celestial, atomic, from_utc, utc_labels
from ._ccsds import STATE_KEYS, Entry, Record, day_and_seconds, sections
from ._text import finite

_ITRF_YEARS = (93, 97, 1993, 1997, 2000, 2005, 2008, 2014, 2020)
_ITRF = ("ITRF", *(f"ITRF{dash}{year}" for year in _ITRF_YEARS for dash in ("", "-")))
FRAMES = {name: name for name in ("EME2000", "GCRF", "ICRF", *OF_DATE)}
FRAMES |= {"J2000": "EME2000"} | dict.fromkeys(_ITRF, EARTH_FIXED)
_LOCAL_FRAMES = {"RTN": "RTN", "RSW": "RTN", "RIC": "RTN", "QSW": "RTN", "TNW": "TNW"}
_METADATA_KEYS = ("OBJECT_", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "USEABLE_", "START_TIME", "STOP_TIME")
_SEGMENT_START = re.compile("META_START")
INTERPOLATION_DEGREE = 7
_LONGEST_VALUE = 200


class Manoeuvre(NamedTuple):
    """An impulse in m/s, at the middle of the burn. Its frame is checked only if it has to be flown."""

    time: Atomic
    record: Record

    @property
    def frame(self) -> str:
        known = FRAMES | _LOCAL_FRAMES
        return known[self.record.choice("MAN_REF_FRAME", known)]

    @property
    def dv_m_s(self) -> Floats:
        return 1e3 * np.array([self.record.number(f"MAN_DV_{axis}", "km/s") for axis in (1, 2, 3)])


class Segment(NamedTuple):
    """An OPM, or one unbroken stretch of an OEM, whose `span` is the time in which it may be used."""

    name: str
    object_id: str | None
    frame: str
    frame_epoch: Atomic | None
    times: Floats
    states_km: Floats
    span: tuple[Atomic, Atomic] | None = None
    manoeuvres: tuple[Manoeuvre, ...] = ()

    def celestial(self, index: int) -> Floats:
        """In the GCRF, in m and m/s."""
        time = self.times[index]
        if self.frame_epoch is not None and self.frame in OF_DATE:
            time = self.frame_epoch
        return as_celestial(1e3 * self.states_km[index], self.frame, float(time))


def read_opm(entries: list[Entry]) -> Segment:
    record, burns = Record(), list[Record]()
    for entry in entries:
        if entry.key == "MAN_EPOCH_IGNITION":
            burns.append(Record())
        if entry.key.startswith("MAN_"):
            if not burns:
                raise InputError(f"line {entry.line}: {entry.key} comes before any MAN_EPOCH_IGNITION")
            burns[-1].add(entry)
        elif entry.key.startswith(_METADATA_KEYS) or entry.key in ("EPOCH", *STATE_KEYS):
            record.add(entry)
    system = _time_system(record)
    manoeuvres = (
        Manoeuvre(atomic(*b.time("MAN_EPOCH_IGNITION"), system) + b.number("MAN_DURATION", "s", "0") / 2, b)
        for b in burns
    )
    segment = _segment(record, [_keyed_state(record, system)])
    return segment._replace(manoeuvres=tuple(sorted(manoeuvres, key=lambda burn: burn.time)))


def read_oem(entries: list[Entry]) -> Iterator[Segment]:
    if not (stretches := sections(entries, _SEGMENT_START)):
        raise InputError("META_START is missing")
    for stretch in stretches:
        record = Record()
        for entry in stretch:
            if entry.key.startswith(_METADATA_KEYS):
                record.add(entry)
        system = _time_system(record)
        segment = _segment(record, list(_samples(stretch, system)))
        useable = ("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf)
        first, last = (atomic(*record.time(key), system) if key in record else end for key, end in useable)
        yield segment._replace(span=(max(first, segment.times[0]), min(last, segment.times[-1])))


def _time_system(record: Record) -> str:
    # The centre goes first: for an orbit about Mars, that is the cause to name.
    record.choice("CENTER_NAME", ["EARTH"])
    return record.choice("TIME_SYSTEM", TIME_SYSTEMS)


def _segment(record: Record, samples: list[list[float]]) -> Segment:
    frame, object_id = FRAMES[record.choice("REF_FRAME", FRAMES)], record.text("OBJECT_ID", "UNKNOWN")
    name, table = record.text("OBJECT_NAME", object_id), np.reshape(samples, (-1, 7))
    if not len(table):
        raise InputError(f"a segment of {name} has no states")
    if (np.diff(table[:, 0]) < 0).any():
        raise InputError(f"the times of {name} do not rise")
    is_frozen = "REF_FRAME_EPOCH" in record
    frozen = atomic(*record.time("REF_FRAME_EPOCH"), _time_system(record)) if is_frozen else None
    known_id = None if object_id == "UNKNOWN" else object_id
    return Segment(name, known_id, frame, frozen, table[:, 0], table[:, 1:])


def _samples(entries: list[Entry], system: str) -> Iterator[list[float]]:
    """KVN has a line for each state, and XML has keys."""
    in_covariance, keyed = False, Record()
    for entry in entries:
        if entry.key in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = entry.key == "COVARIANCE_START"
        elif in_covariance:
            continue
        elif entry.key in ("EPOCH", *STATE_KEYS):
            keyed.add(entry)
        elif entry.key in ("", "STATEVECTOR"):
            with blaming(f"line {entry.line}"):
                yield _keyed_state(keyed, system) if entry.key else _listed_state(entry.value.split(), system)
            keyed = Record()


def _keyed_state(record: Record, system: str) -> list[float]:
    values = [record.number(key, "km/s" if key.endswith("DOT") else "km") for key in STATE_KEYS]
    return [atomic(*record.time("EPOCH"), system), *values]


def _listed_state(words: list[str], system: str) -> list[float]:
    if len(words) not in (7, 10):
        raise InputError(f"expected a time and 6 or 9 numbers, not {len(words) - 1}")
    return [atomic(*day_and_seconds(words[0]), system), *map(finite, words[1:7])]


class Metadata(NamedTuple):
    """Whose message it is. Times are in seconds from `epoch`."""

    name: str
    object_id: str | None
    frame: str
    epoch: datetime
    notes: Sequence[str]


class Impulse(NamedTuple):
    """On the spacecraft's own `RTN` or `TNW` axes."""

    t_s: float
    axes: str
    dv_m_s: Iterable[float]


def as_opm(metadata: Metadata, t_s: float, state: Floats, impulses: Sequence[Impulse]) -> str:
    epoch, *ignitions = utc_labels(from_utc(metadata.epoch), [t_s, *(impulse.t_s for impulse in impulses)])
    # Version 3 is the first to allow a burn that spends no mass.
    lines = [*_header("OPM", "3.0", metadata), *_metadata_lines(metadata), "", f"EPOCH = {epoch}"]
    for key, text in zip(STATE_KEYS, _in_km(state), strict=True):
        lines.append(f"{key} = {text} [{'km/s' if key.endswith('DOT') else 'km'}]")
    if impulses:
        lines += ["", "COMMENT The mass is a placeholder, which the standard asks for", "MASS = 1.0 [kg]"]
    for ignition, (_, axes, dv_m_s) in zip(ignitions, impulses, strict=True):
        lines += ["", f"MAN_EPOCH_IGNITION = {ignition}", "MAN_DURATION = 0.0 [s]"]
        lines += ["MAN_DELTA_MASS = 0.0 [kg]", f"MAN_REF_FRAME = {axes}"]
        lines += [f"MAN_DV_{axis} = {dv / 1e3:z.14f} [km/s]" for axis, dv in enumerate(dv_m_s, start=1)]
    return "\n".join(lines) + "\n"


def as_oem(metadata: Metadata, arcs: Iterable[tuple[Floats, Floats]]) -> str:
    """Each arc's times and states make a segment, so that no reader interpolates across a burn."""
    lines = list(_header("OEM", "2.0", metadata))
    for times, states in arcs:
        labels = utc_labels(from_utc(metadata.epoch), times)
        lines += ["META_START", *_metadata_lines(metadata)]
        lines += [f"START_TIME = {labels[0]}", f"STOP_TIME = {labels[-1]}"]
        if len(labels) > INTERPOLATION_DEGREE:
            lines += ["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {INTERPOLATION_DEGREE}"]
        rows = (" ".join([label, *_in_km(state)]) for label, state in zip(labels, states, strict=True))
        lines += ["META_STOP", "", *rows, ""]
    return "\n".join(lines)


def _header(kind: str, version: str, metadata: Metadata) -> Iterator[str]:
    yield f"CCSDS_{kind}_VERS = {version}"
    yield from (f"COMMENT {line}" for note in metadata.notes for line in textwrap.wrap(_ascii(note), 100))
    yield from (f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = JAXRECONF", "")


def _metadata_lines(metadata: Metadata) -> Iterator[str]:
    yield f"OBJECT_NAME = {_ascii(metadata.name)[:_LONGEST_VALUE]}"
    yield f"OBJECT_ID = {_ascii(metadata.object_id or 'UNKNOWN')[:_LONGEST_VALUE]}"
    yield from ("CENTER_NAME = EARTH", f"REF_FRAME = {metadata.frame}")
    if metadata.frame in OF_DATE:
        yield f"REF_FRAME_EPOCH = {utc_labels(from_utc(metadata.epoch), [0])[0]}"
    yield "TIME_SYSTEM = UTC"


def _in_km(state: Floats) -> list[str]:
    """Within the standard's 16 digits, as far out as the Moon."""
    values = (state / 1e3).tolist()
    return [f"{value:z.9f}" for value in values[:3]] + [f"{value:z.13f}" for value in values[3:]]


def _ascii(text: str) -> str:
    """The standard allows no other characters, and square brackets would be read as a unit."""
    plain = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    escaped = plain.encode("ascii", "backslashreplace").decode()
    return " ".join(escaped.translate(str.maketrans("[]", "()")).split()) or "UNKNOWN"
