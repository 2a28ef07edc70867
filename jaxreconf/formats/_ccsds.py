"""CCSDS messages in their two syntaxes, KVN and XML, as one stream of keys and values."""

import re
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple
from xml.parsers import expat

from .._errors import InputError, blaming
from ._text import finite, parse_xml

STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_KEYED = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=(.*)")
_UNIT = re.compile(r"([-+.\deE]+)\s*\[([^\[\]]*)\]")
_TIME = re.compile(
    r"(\d{4})-(?:(\d\d?)-(\d\d?)|(\d{3}))(?:[T ](\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?(?:Z|\+00:?00| UTC)?",
    re.ASCII,
)


class Entry(NamedTuple):
    """A line that has no key, such as a state in an ephemeris, has the key ``""``."""

    line: int
    key: str
    value: str
    unit: str = ""


def from_kvn(text: str) -> Iterator[Entry]:
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line.upper().startswith("COMMENT"):
            continue
        if not (keyed := _KEYED.fullmatch(line)):
            yield Entry(number, line.upper(), "") if line[0].isalpha() else Entry(number, "", line)
        elif measured := _UNIT.fullmatch(keyed[2].strip()):
            yield Entry(number, keyed[1].upper(), *measured.groups())
        else:
            yield Entry(number, keyed[1].upper(), keyed[2].strip())


def from_xml(text: str) -> list[Entry]:
    """With the entries that KVN has in place of XML's structure."""
    parser, entries, pieces = expat.ParserCreate(), [], list[str]()
    unit = ""

    def opens(tag: str, attributes: dict[str, str]) -> None:
        nonlocal unit
        unit, name = attributes.get("units", ""), tag.rpartition(":")[2].upper()
        pieces.clear()
        if name in ("OMM", "OPM", "OEM", "OCM", "CDM", "AEM", "APM", "TDM"):
            entries.append(Entry(parser.CurrentLineNumber, f"CCSDS_{name}_VERS", ""))
        elif marker := {"METADATA": "META_START", "COVARIANCEMATRIX": "COVARIANCE_START"}.get(name):
            entries.append(Entry(parser.CurrentLineNumber, marker, ""))

    def closes(tag: str) -> None:
        name = tag.rpartition(":")[2].upper()
        key = "COVARIANCE_STOP" if name == "COVARIANCEMATRIX" else name
        entries.append(Entry(parser.CurrentLineNumber, key, "".join(pieces).strip(), unit))
        pieces.clear()

    parser.StartElementHandler, parser.EndElementHandler = opens, closes
    parser.CharacterDataHandler = pieces.append
    parse_xml(parser, text)
    return entries


def sections(entries: list[Entry], opening: re.Pattern[str]) -> list[list[Entry]]:
    """Each runs from an entry whose key matches the pattern to the next such."""
    starts = [index for index, entry in enumerate(entries) if opening.fullmatch(entry.key)]
    return [entries[begin:end] for begin, end in pairwise([*starts, len(entries)])]


def day_and_seconds(text: str) -> tuple[datetime, float]:
    """A CCSDS time, by month and day or by day of the year. Its seconds may be a leap second's."""
    fault = InputError(f"must be a date and time, such as 2026-01-31T12:00:00, not {text[:40]!r}")
    if not (match := _TIME.fullmatch(text)):
        raise fault
    year, month, day, of_year, hour, minute = (int(part or 0) for part in match.groups()[:6])
    if not 1900 <= year < 2200:
        raise InputError(f"is in {year}, not between 1900 and 2199")
    try:
        date = datetime(year, 1, 1) + timedelta(of_year - 1) if match[4] else datetime(year, month, day)
    except ValueError:
        raise fault from None
    if date.year != year or hour > 23 or minute > 59 or (seconds := float(match[7] or 0)) >= 61:
        raise fault
    return date, 3600 * hour + 60 * minute + seconds


class Record(dict[str, Entry]):
    """The keys and values of one part of a message, read with their units and their faults."""

    def add(self, entry: Entry) -> None:
        if entry.value and self.setdefault(entry.key, entry).value != entry.value:
            raise InputError(f"line {entry.line}: {entry.key} is given twice")

    def text(self, key: str, default: str | None = None) -> str:
        if key in self:
            return " ".join(self[key].value.split())
        if default is None:
            raise InputError(f"{key} is missing")
        return default

    def choice(self, key: str, supported: Collection[str], default: str | None = None) -> str:
        if (value := self.text(key, default).upper()) not in supported:
            raise InputError(f"{key} = {value[:40]} is not supported, only {', '.join(supported)}")
        return value

    def number(self, key: str, unit: str | None = None, default: str | None = None) -> float:
        text = self.text(key, default)
        if key in self and unit and self[key].unit.strip().lower() not in ("", unit):
            raise InputError(f"{key} is in {self[key].unit[:20]}, but the standard's unit is {unit}")
        with blaming(key):
            return finite(text)

    def time(self, key: str) -> tuple[datetime, float]:
        text = self.text(key)
        with blaming(key):
            return day_and_seconds(text)
