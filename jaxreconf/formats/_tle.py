"""Two-line element sets, with or without a line for the name."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5

from .._errors import InputError
from ..orbits import ElementSet
from ._text import one_line, untypeset

_WIDTH = 69
CATALOG_NUMBER = r"[A-HJ-NP-Z]\d{4}|\d{1,5}"
_ANGLES = ("inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
_POWER = r"[-+]? *\d{1,5}(?:[-+]\d\d?| \d)"
_DRAG = re.compile(r"([-+]?) *0?(\d{1,5})([-+]\d\d?|[ 0]\d)|[-+]?[0 .]*", re.ASCII)


def _second_line(number: str, angle: str, eccentricity: str, mean_motion: str, gap: str, end: str) -> str:
    tilt, node, perigee, anomaly = (f"(?P<{name}>{angle})" for name in _ANGLES)
    fields = (f"(?P<number>{number})", tilt, node, f"(?P<eccentricity>{eccentricity})", perigee, anomaly)
    return gap.join(["2", *fields, f"(?P<mean_motion_rev_day>{mean_motion}){end}"])


# By columns, as the format has it: a field may be blank, and anything may follow the checksum.
_NUMBER_COLUMNS = r"(?:[A-HJ-NP-Z]\d{4}|(?=[ \d]{5}) {0,4}\d{1,5})(?<=^.{7})"
_BY_COLUMNS = {
    1: re.compile(
        rf"1 (?P<number>{_NUMBER_COLUMNS}). (?P<launch>.{{8}}) (?P<year>[ \d]\d)"
        r"(?P<day>[ \d]{3}\.[ \d]{8}) .{10}.{9}(?P<bstar>.{9}) (?P<type>.)[ \d]{5}\d",
        re.ASCII,
    ),
    2: re.compile(
        _second_line(
            _NUMBER_COLUMNS, r"[-+ \d]{3}\.[ \d]{4}", r"[ \d]{7}", r"[+ \d]{2}\.[ \d]{8}", " ", r"[ \d]{5}\d"
        ),
        re.ASCII,
    ),
}
# By fields, since a page or a mail that they are copied from may squeeze the spaces.
_BY_FIELDS = {
    1: re.compile(
        rf"1 +(?P<number>{CATALOG_NUMBER})[A-Z]? +"
        r"(?:(?P<launch>\d\d[ \d]{3} {0,2}[A-Z]{0,3}|[A-Z]\S*) +)?"
        rf"(?P<year>\d\d)(?P<day>[ \d]{{3}}\.\d+) +[-+]?\d?\.\d+ +{_POWER}(?: +|(?=-))(?P<bstar>{_POWER})"
        r"(?: +(?P<type>\d) +\d+| +\d*)",
        re.ASCII,
    ),
    2: re.compile(
        _second_line(CATALOG_NUMBER, r"[-+]?\d{1,3}\.\d+", r"\d{1,7}", r"\d{1,2}\.\d{8}", " +", r" *\d*"),
        re.ASCII,
    ),
}
# Loose enough for a line that is damaged or cut short, but not for a name or a numbered note.
_ELEMENT_LINE = re.compile(
    r"""["']?(?:1 +[A-Z]?\d{1,5}[UCS] +\d\d|[12] +[A-Z]?\d(?=.{36}).{0,30}\d\.\d.{0,40}\.\d)""", re.ASCII
)


class FaultySet(NamedTuple):
    """An element set that cannot be used, and whose it is, as far as can be told.

    It `is_damaged` if its text is not as it was issued.
    """

    cause: str
    name: str
    catalog_number: int | None = None
    object_id: str | None = None
    epoch: datetime | None = None
    is_damaged: bool = False


class _Line(NamedTuple):
    number: int
    text: str


def is_element_line(line: str) -> bool:
    return _ELEMENT_LINE.match(untypeset(line.strip())) is not None


def is_tle(text: str) -> bool:
    return any(map(is_element_line, text.split("\n")))


def read_tle(text: str, name: str = "") -> Iterator[ElementSet | FaultySet]:
    """`name` is for the sets that have no line for it."""
    numbered = (_Line(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1))
    lines = [line for line in numbered if line.text and not line.text.startswith("#")][::-1]
    own = ""
    while lines:
        if not is_element_line((line := lines.pop()).text):
            own = line.text
            continue
        found = [_Line(line.number, _plain(line.text))]
        if found[0].text[0] == "1" and lines and (second := _plain(lines[-1].text)).startswith("2 "):
            found.append(_Line(lines.pop().number, second))
        yield _read_set(one_line((own or name).strip('",;')).removeprefix("0 "), found, is_last=not lines)
        own = ""


def _plain(line: str) -> str:
    return untypeset(line).strip("\"',;")


def _read_set(name: str, lines: list[_Line], is_last: bool) -> ElementSet | FaultySet:
    fields, place = list[dict[str, str]](), ""
    try:
        for which, line in enumerate(lines, start=1):
            place = f"line {line.number}"
            fields.append(_fields(line.text, which))
        if len(lines) == 1:
            raise InputError(
                "the file ends before this element set's second line"
                if is_last
                else "is not followed by this element set's second line"
            )
        place = f"lines {lines[0].number} and {lines[1].number}"
        if len(numbers := dict.fromkeys(from_alpha5(one["number"].strip()) for one in fields)) > 1:
            raise InputError("are of two objects, {} and {}".format(*numbers))
    except InputError as error:
        return _faulty(f"{place}: {error}", name, lines, fields)._replace(is_damaged=True)
    try:
        return _element_set(name, *fields)
    except InputError as error:
        return _faulty(f"{place}: {error}", name, lines, fields)


def _faulty(cause: str, name: str, lines: list[_Line], sound: list[dict[str, str]]) -> FaultySet:
    # If the first line is at fault, the second is the one to believe.
    line = lines[0 if sound else -1].text
    written = re.match(rf". +({CATALOG_NUMBER})", line, re.ASCII)
    number, epoch, object_id = from_alpha5(written[1]) if written else None, None, None
    if first := _BY_COLUMNS[1].match(lines[0].text) or _BY_FIELDS[1].fullmatch(lines[0].text[: 2 * _WIDTH]):
        object_id = _designator(first["launch"] or "")
        with suppress(InputError):
            epoch = _epoch(first.groupdict())
    return FaultySet(cause, name or str(number), number, object_id, epoch)


def _fields(line: str, which: int) -> dict[str, str]:
    if not line.startswith(f"{which} "):
        raise InputError(f"expected line {which} of an element set, not {line[:30]!r}")
    match = _BY_COLUMNS[which].match(line)
    if not match and not (match := _BY_FIELDS[which].fullmatch(line[: 2 * _WIDTH])):
        length = f", and has {len(line)} characters instead of {_WIDTH}" if len(line) != _WIDTH else ""
        raise InputError(f"does not have the fields of an element set's line {which}{length}")
    line = match[0]
    total = (sum(digit * line.count(str(digit), 0, -1) for digit in range(1, 10)) + line.count("-")) % 10
    # One that has lost some other character has its last fields out of their columns.
    lacks_checksum = len(line) == _WIDTH - 1 and (line[61] == " " if which == 1 else line[54] == ".")
    if line[-1] != str(total) and not lacks_checksum:
        raise InputError(f"the checksum is {line[-1]}, but the line adds up to {total}, so it is damaged")
    return match.groupdict("")


def _element_set(name: str, first: dict[str, str], second: dict[str, str]) -> ElementSet:
    if first["type"] in ("4", "6"):
        raise InputError(f"ephemeris type {first['type']} (SGP4-XP or SP) is not supported, only SGP4")
    if not (drag := _DRAG.fullmatch(first["bstar"].strip())):
        raise InputError(f"the drag term must be such as 12345-4, not {first['bstar'].strip()!r}")
    number = from_alpha5(first["number"].strip())
    return ElementSet(
        name=name or str(number),
        catalog_number=number,
        object_id=_designator(first["launch"]),
        epoch=_epoch(first),
        eccentricity=int(second["eccentricity"].replace(" ", "0")) / 1e7,
        bstar=float(f"{drag[1]}{drag[2]}e{int(drag[3]) - 5}") if drag[2] else 0.0,
        **{key: _decimal(second[key]) for key in (*_ANGLES, "mean_motion_rev_day")},
    )


def _decimal(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        raise InputError(f"{field.strip()!r} is not a number") from None


def _epoch(first: dict[str, str]) -> datetime:
    if not (day := float(first["day"].replace(" ", "0"))) < 367:
        raise InputError(f"the epoch's day of the year is {day:g}")
    return datetime(_year(first["year"]), 1, 1, tzinfo=UTC) + timedelta(days=day - 1)


def _designator(launch: str) -> str | None:
    """Old sets pad its parts with spaces."""
    parts = re.fullmatch(r"(\d\d) {0,2}(\d{1,3}) *([A-Z]+)", launch.strip(), re.ASCII)
    return parts and f"{_year(parts[1])}-{parts[2]:0>3}{parts[3]}"


def _year(digits: str) -> int:
    """Two digits stand for 1957 to 2056."""
    return 1957 + (int(digits) - 57) % 100
