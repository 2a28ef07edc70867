"""Two-line element sets, with or without a line for the name."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from sgp4.alpha5 import from_alpha5

from .._errors import InputError, blaming
from ..orbits import ElementSet
from ._text import untypeset

_WIDTH = 69
CATALOG_NUMBER = r"[A-HJ-NP-Z]\d{4}|\d{1,5}"
_POWER = r"[-+]? *\d{1,5}[-+ ]\d"
_ANGLE = r"\d{1,3}\.\d+"
# By fields and not by columns, since a page or a mail that they are copied from may squeeze the spaces.
_FIRST = re.compile(
    rf"1 +(?P<number>{CATALOG_NUMBER})[A-Z]? +(?:(?P<launch>\d\d[ \d]{{3}} {{0,2}}[A-Z]{{0,3}}|[A-Z]\S*) +)?"
    rf"(?P<year>\d\d)(?P<day>[ \d]{{3}}\.\d+) +[-+]?\d?\.\d+ +{_POWER} +(?P<bstar>{_POWER})"
    r"(?: +(?P<type>\d) +\d+| +\d*)",
    re.ASCII,
)
_SECOND = re.compile(
    rf"2 +(?P<number>{CATALOG_NUMBER}) +(?P<inclination_deg>{_ANGLE}) +(?P<raan_deg>{_ANGLE}) "
    rf" *(?P<eccentricity>\d{{1,7}}) +(?P<arg_perigee_deg>{_ANGLE}) +(?P<mean_anomaly_deg>{_ANGLE})"
    r" +(?P<mean_motion_rev_day>\d{1,2}\.\d{8}) *\d*",
    re.ASCII,
)
_ELEMENT_LINE = re.compile(r"[12] +[A-Z]?\d.*\d\.\d")


def is_tle(text: str) -> bool:
    return any(_is_element_line(untypeset(line.strip())) for line in text.split("\n", 200)[:200])


def read_tle(text: str) -> Iterator[ElementSet]:
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), start=1))
    lines = ((number, line) for number, line in lines if line and not line.startswith("#"))
    name = ""
    for number, line in lines:
        if not _is_element_line(untypeset(line)):
            name = " ".join(line.split()).removeprefix("0 ")
            continue
        with blaming(f"line {number}"):
            first = _fields(untypeset(line), 1, _FIRST)
            if (following := next(lines, None)) is None:
                raise InputError("the file ends before this element set's second line")
        with blaming(f"line {following[0]}"):
            second = _fields(untypeset(following[1]), 2, _SECOND)
        with blaming(f"lines {number} and {following[0]}"):
            yield _element_set(name, first, second)
        name = ""


def _is_element_line(line: str) -> bool:
    return bool(_ELEMENT_LINE.match(line[:_WIDTH]))


def _fields(line: str, which: int, pattern: re.Pattern[str]) -> dict[str, str]:
    if not line.startswith(f"{which} "):
        raise InputError(f"expected line {which} of an element set, not {line[:30]!r}")
    if len(line) > 2 * _WIDTH or not (match := pattern.fullmatch(line)):
        length = f", and has {len(line)} characters instead of {_WIDTH}" if len(line) != _WIDTH else ""
        raise InputError(f"does not have the fields of an element set's line {which}{length}")
    total = (sum(int(char) for char in line[:-1] if char.isdigit()) + line[:-1].count("-")) % 10
    # _Reference that has lost some other character has its last fields out of their columns.
    lacks_checksum = len(line) == _WIDTH - 1 and (line[61] == " " if which == 1 else line[54] == ".")
    if line[-1] != str(total) and not lacks_checksum:
        raise InputError(f"the checksum is {line[-1]}, but the line adds up to {total}, so it is damaged")
    return match.groupdict("")


def _element_set(name: str, first: dict[str, str], second: dict[str, str]) -> ElementSet:
    number, other = (from_alpha5(line.pop("number")) for line in (first, second))
    if number != other:
        raise InputError(f"are of two objects, {number} and {other}")
    if first["type"] in ("4", "6"):
        raise InputError(f"ephemeris type {first['type']} (SGP4-XP or SP) is not supported, only SGP4")
    if not 1 <= (day := float(first["day"].replace(" ", "0"))) < 367:
        raise InputError(f"the epoch's day of the year is {day:g}")
    launch, drag = first["launch"].strip(), first["bstar"]
    digits, power = int(drag[:-2].replace(" ", "")), int(drag[-2:])
    return ElementSet(
        name=name or str(number),
        catalog_number=number,
        object_id=f"{_year(launch[:2])}-{launch[2:]}" if re.fullmatch(r"\d{5}[A-Z]+", launch) else None,
        epoch=datetime(_year(first["year"]), 1, 1, tzinfo=UTC) + timedelta(days=day - 1),
        eccentricity=int(second.pop("eccentricity")) / 1e7,
        bstar=float(f"{digits}e{power - 5}"),
        **{key: float(value) for key, value in second.items()},
    )


def _year(digits: str) -> int:
    """Two digits stand for 1957 to 2056."""
    return 1957 + (int(digits) - 57) % 100
