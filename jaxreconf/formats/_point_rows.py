"""The points in the rows of a CSV file."""

import re
from collections.abc import Iterator
from functools import partial

from .._errors import InputError, blaming
from ._columns import UNITS, columns_of, is_header, is_of_hemispheres, sense_of, words_of
from ._coordinates import SIDES, degrees
from ._place import Place
from ._sheet import Row, Sheet, find_sheet
from ._text import finite

_OPTIONAL = ("priority", "min_duration_s")
_PLAIN_UNITS = UNITS - {"s", "south", "w", "west"}
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average)s?:?", re.IGNORECASE)
_COMMENTED_OUT = re.compile(r"#(?!\d)")
_HEMISPHERE = re.compile(r"[nsew]|(north|south|east|west)(ern)?", re.IGNORECASE)


def from_csv(text: str) -> Iterator[Place]:
    if not (sheet := find_sheet(text, is_header)):
        first = text.lstrip().partition("\n")[0][:60]
        raise InputError(
            f"has no header that names a latitude and a longitude in degrees, such as name,lat,lon; "
            f"it begins {first!r}"
        )
    columns = columns_of(sheet.headings)
    for index, row in enumerate(sheet.rows):
        cells = dict(enumerate(row.cells))
        point = " ".join(cells.get(columns[axis], "") for axis in SIDES).strip()
        if index == 0 and point and _PLAIN_UNITS.issuperset(words_of(point)):
            continue  # a row of units under the header
        if "name" not in columns:  # then it is the first other column that holds words
            worded = (
                k for k, cell in cells.items() if k not in columns.values() and re.search(r"[^\W\d]{2}", cell)
            )
            columns["name"] = next(worded, -1)
        name = cells.get(columns["name"], "")
        is_place = point and not _SUMMARY.fullmatch(name) and not _COMMENTED_OUT.match(row.cells[0])
        yield Place(f"line {row.line}", name, partial(_read, sheet, columns, row) if is_place else None)


def _read(sheet: Sheet, columns: dict[str, int], row: Row) -> dict[str, float]:
    cells, values = sheet.cells(row), {}
    if sheet.delimiter == "," and _is_split(cells, columns):
        raise InputError(
            "may have decimal commas without quotes; save it with semicolons or decimal points, "
            "and write whole degrees as 78.0"
        )
    for axis in SIDES:
        column, beside = columns[axis], _hemisphere(sheet.headings, cells, columns, axis)
        values[f"{axis}_deg"] = degrees(cells[column], axis, sense_of(sheet.headings[column]), beside)
    point = cells[columns["latitude"]] + cells[columns["longitude"]]
    for key in _OPTIONAL:
        if key in columns and (text := cells[columns[key]]):
            with blaming(key):
                values[key] = _amount(text, point)
    return values


def _hemisphere(headings: list[str], cells: list[str], columns: dict[str, int], axis: str) -> str:
    """From a column that is headed as such, or from a lone letter just after the angle."""
    for k, cell in enumerate(cells):
        if _HEMISPHERE.fullmatch(cell) and (side := cell[0].upper()) in SIDES[axis]:
            follows = k == columns[axis] + 1 and len(cell) == 1
            if k not in columns.values() and (follows or is_of_hemispheres(headings[k])):
                return side
    return ""


def _is_split(cells: list[str], columns: dict[str, int]) -> bool:
    """Whether four cells could be two angles, which have spilt into columns that nothing else checks."""
    first, last = sorted((columns["latitude"], columns["longitude"]))
    unread = last == first + 1 < len(cells) - 2 and {first + 2, first + 3}.isdisjoint(columns.values())
    halves = re.fullmatch(r"-?\d+,\d+,-?(\d{1,3}),\d+", ",".join(cells[first : first + 4]))
    return unread and halves is not None and int(halves[1]) <= 360


def _amount(text: str, point: str) -> float:
    """The row's coordinates show which mark is the decimal one."""
    if (grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", text)) and grouped[1] not in point:
        raise InputError(f"{text!r} may have decimals or a mark between thousands; write it without the mark")
    return finite(text.replace(",", "."))
