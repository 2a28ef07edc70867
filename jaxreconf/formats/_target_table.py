"""Targets from a CSV file: its header of one or more rows, and the point in each row below."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any

from .._errors import InputError
from ._attributes import HEIGHT, MASK, Note, TargetEntry, attributes_of, unit_of
from ._coordinates import Reading, angle_of, degrees, halves, joined
from ._csv import CsvTable, Row, find_table
from ._geometry import is_wkt, numbered, point_of, wkt_feature, z_of
from ._headings import AXIS_OF, SIDES, Heading, heading_of, notation_of, term_of, words_of
from ._layout import Column, Layout, anchors_of, is_plain_point
from ._sides import Sides

_SUMMARY = re.compile(r"((grand )?total|sum|mean|average)s?:?", re.IGNORECASE)
_COMMENTED_OUT = re.compile(r"#(?!\d)")
_SEVERAL = re.compile("MULTI|COLLECTION|EMPTY|LINE|POLY", re.IGNORECASE)
_MOST_HEADER_ROWS = 3
# Two spellings agree to the last digit of the coarser, within these bounds.
_FINEST_DEG, _COARSEST_DEG = 2e-5, 0.051
_LIKELY_MASK_DEG = 45

_Readings = dict[str, Reading]


def from_csv(text: str, most: int, remarks: list[str]) -> Iterator[TargetEntry]:
    """From its first `most` rows. `remarks` gets what holds for the whole file."""
    table, pairs = find_table(text, _names_both_axes), find_table(text, _names_a_point, _heads_a_point)
    # In `name;lat,lon`, the comma is no delimiter.
    if pairs and (not table or (pairs.line == table.line and pairs.delimiter != table.delimiter)):
        table = pairs
    if not (table := table or find_table(text, bool, _heads_a_plain_point)):
        first = text.lstrip().partition("\n")[0][:60]
        raise InputError(
            "has no header that names a latitude and a longitude in degrees, such as name,lat,lon, "
            f"nor a column of points, in quotes if they hold commas; it begins {first!r}"
        )
    table = _with_whole_header(table)
    rows = list(islice(table.rows, most))
    proper = [row for row in rows if len(row.cells) > 1 and row.cells[0][:1] != "#"]
    reader = _RowReader(table, proper or rows)
    remarks += reader.remarks
    return chain.from_iterable(map(reader.entries, rows))


def _axis_indices(cells: list[str]) -> list[int]:
    """Where the latitude and the longitude start, if both are there."""
    headings = [heading_of(cell) for cell in cells]
    found = anchors_of(headings)
    if not any(found.values()):
        found = {axis: [k for k, one in enumerate(headings) if one.gis_axis == axis] for axis in SIDES}
    return [own[0] for own in found.values()] if all(found.values()) else []


def _names_both_axes(cells: list[str]) -> bool:
    return bool(_axis_indices([cell for cell in cells if re.search(r"[^\W\d]", cell) and len(cell) < 200]))


def _names_a_point(cells: list[str]) -> bool:
    if any(map(is_wkt, cells)) or (
        len(cells) == 1 and "," in cells[0] and len(heading_of(cells[0]).axes) < 2
    ):
        return False
    return any(heading_of(cell[:200]).is_of_points for cell in cells)


def _heads_a_point(headings: list[str], cells: list[str]) -> bool:
    under = (cell for text, cell in zip(headings, cells, strict=False) if heading_of(text[:200]).is_of_points)
    return len(headings) >= len(cells) and any(is_wkt(cell) or halves(cell) for cell in under)


def _heads_a_plain_point(headings: list[str], cells: list[str]) -> bool:
    """Under any heading. But a lone pair may be two cells, seen under the wrong delimiter."""
    is_point = is_plain_point if len(cells) > 1 else is_wkt
    return len(headings) >= len(cells) and any(map(is_point, cells)) and not any(map(is_point, headings))


def _tells_of_angles(cell: str) -> bool:
    """Such as `deg`, `min`, `N/S` or `(WGS 84)`, and not a value."""
    heading = heading_of(cell)
    is_known = heading.is_of_angles or heading.is_of_sides or heading.says_only("direction", "fraction")
    has_value = set(re.findall(r"\d+", cell)) - {"0", "84", "90", "180", "360", "4326"}
    return (is_known or bool(heading.part)) and not heading.owner and not has_value


def _is_of_units(cells: list[str], axes: list[int]) -> bool:
    """Whether a row goes on with the header. Dashes may stand for no unit, or for no value."""
    if any(angle_of(cell) or halves(cell) or is_wkt(cell) for cell in cells):
        return False
    under = [cells[k] for k in axes if k < len(cells) and cells[k].strip("- ")]
    if under and all(map(_tells_of_angles, under)) and re.search(r"[\w°]", "".join(under)):
        return True
    is_telling = any(heading_of(cell).terms for cell in cells) or not re.search(r"\w", "".join(cells))
    return is_telling and all(_tells_of_angles(cell) or unit_of(cell) for cell in cells)


def _with_whole_header(table: CsvTable) -> CsvTable:
    """Rows of units or of parts, below the header or above it, join its headings."""
    headings, axes = list(table.headings), _axis_indices(table.headings)
    if table.title:
        headings = _with_row_above(headings, table.title[-1].cells)
        _require_plain_title(table.title, [heading_of(cell) for cell in headings])
    rows = table.rows
    for row in islice(table.rows, _MOST_HEADER_ROWS):
        if not _is_of_units(row.cells, axes):
            rows = chain([row], rows)
            break
        headings = _with_row_below(headings, row.cells)
    if axes and max(axes) == len(headings) - 1:  # the blank cells of a merged heading were cut from the end
        between = headings[min(axes) + 1 : max(axes)]
        headings += between if not any(between) else []
    return table._replace(headings=headings, rows=rows)


def _with_row_below(headings: list[str], cells: list[str]) -> list[str]:
    merged, whole = "", []
    for k in range(max(len(headings), len(cells))):
        top, own = (row[k] if k < len(row) else "" for row in (headings, cells))
        top, own = ("" if heading_of(cell).is_blank else cell for cell in (top, own))
        merged = top or merged
        if not top and own and heading_of(merged).axes and _tells_of_angles(own):
            top = merged
        is_name = attributes_of((top,)).name is not None
        whole.append(top if is_name or own == top or not own.strip("- ") else f"{top} {own}".strip())
    return whole


def _with_row_above(headings: list[str], cells: list[str]) -> list[str]:
    """It may be a title, so it counts only where it plainly goes with the row below."""
    if len(cells) < 2:
        return headings
    named = {k for k, cell in enumerate(cells) if attributes_of((cell,)).indices}
    is_known = all(k in named or _tells_of_angles(cell) for k, cell in enumerate(cells))
    whole = headings + [""] * (max(named, default=0) + 1 - len(headings))
    for k, (cell, own) in enumerate(zip(cells, whole, strict=False)):
        if (not own or unit_of(own)) if k in named else (is_known and heading_of(own).axes):
            whole[k] = f"{cell} {own}".strip()
    return whole


def _require_plain_title(title: list[Row], headings: list[Heading]) -> None:
    """It may set a unit or a sign that the headings do not."""
    told = {term for one in headings if one.axes for term in one.terms}
    for row in title:
        text = " ".join(row.cells)
        terms = " ".join(term_of(word) for word in words_of(text.replace("+", " positive ")))
        if not re.search("latitude|longitude", terms) and not re.search(
            "(?i)posit|radia|grad|gon|bogen", text
        ):
            continue
        unit = re.search(r"\b(rad|gon)\b", terms) and "deg" not in terms.split()
        filler = r"(?:(?:is|are|to|the|longitudes?|latitudes?) )*"
        sign = re.search(rf"\b(?:[SWO] {filler}positive|(?<![NE] )positive {filler}[SWO])\b", terms)
        if (unit and not told - AXIS_OF.keys()) or (sign and not told & AXIS_OF.keys()):
            raise InputError(
                f"line {row.line} may give the angles a unit or a sign, in {text[:60]!r}; "
                "say so in their headings, as lat (rad), lat (deg) or lon (W positive)"
            )


class _RowReader:
    def __init__(self, table: CsvTable, rows: list[Row]) -> None:
        self._table, self._layout = table, (layout := Layout(table.headings, rows))
        if not layout.points and {one.axis for one in layout.angles} != SIDES.keys():
            raise InputError("has no angles under its headings for the latitude and the longitude")
        self._sides = Sides(layout)
        self._o_means, self.remarks = self._sides.o_means, layout.remarks + self._sides.remarks
        spare = {one.index for one in layout.spare} - self._sides.used
        self._used = set(range(len(table.headings))) - spare
        owner = layout.angles[0].parts[0].heading.owner if layout.angles else ""
        headings = tuple(text if k in spare else "" for k, text in enumerate(table.headings))
        self._attributes = attributes_of(headings, owner, layout.is_projected)
        self._name = self._attributes.name
        titles = (
            row
            for row in table.title
            if re.search(r"(?i)\b(feet|ft|fu(ss|ß)|pieds|pies)\b", " ".join(row.cells))
        )
        if self._attributes.has_bare_height and (title := next(titles, None)):
            self.remarks.append(
                f"line {title.line} speaks of feet, but heights are taken as metres; head them height_ft"
            )
        # A comma between cells leaves the point for decimals, unless the angles show otherwise.
        self._marks = layout.decimal_marks or ("." if table.delimiter == "," else "")
        self._firsts = [column.index for column in (*(one.parts[0] for one in layout.angles), *layout.points)]

    def entries(self, row: Row) -> Iterator[TargetEntry]:
        cells, where = row.cells, f"line {row.line}"
        if self._name is None:  # then it is the first other column that holds words
            taken = self._used | self._attributes.indices
            worded = (k for k, cell in enumerate(cells) if k not in taken and re.search(r"[^\W\d]{2}", cell))
            self._name = next(worded, -1)
        name = cells[self._name] if 0 <= self._name < len(cells) else ""
        given = [cells[k] for k in self._firsts if k < len(cells) and cells[k]]
        is_summary = not given or _SUMMARY.fullmatch(name) or _SUMMARY.fullmatch(given[0])
        if is_summary or _COMMENTED_OUT.match(cells[0]):
            yield TargetEntry(where, name, None)
            return
        if len(given) == 1 and _SEVERAL.search(given[0]) and is_wkt(given[0]):
            with suppress(InputError):  # it is raised again if the row is chosen
                for place, own, point in numbered(where, name, wkt_feature(given[0])):
                    read = partial(self._values, row, point)
                    yield TargetEntry(place, own, None if point is None else read)
                return
        yield TargetEntry(where, name, partial(self._values, row, None))

    def _values(self, row: Row, point: list[Any] | None, note: Note) -> dict[str, float]:
        cells = self._table.cells(row)
        self._require_unsplit(cells, note)
        if point:
            return point_of(point) | self._attributes.read(cells, note, ".", z_of(point))
        sides = {axis: self._sides.of(cells, axis) for axis in SIDES}
        found: dict[str, list[tuple[Reading, Column]]] = {axis: [] for axis in SIDES}
        for axis, parts in self._layout.angles:
            if not (text := joined([cells[part.index] for part in parts], axis)):
                continue
            notation = notation_of(parts[0].heading, axis, self._o_means)
            found[axis].append((degrees(text, axis, notation, sides[axis]), parts[0]))
            if not sides[axis] and self._sides.is_expected(axis) and re.fullmatch(r"[\d.,°' ]+", text):
                note(f"a {axis} whose side is blank is taken as {SIDES[axis][0]}")
        z = ""
        for column in self._layout.points:
            text, known = cells[column.index], {axis: own[0][0] for axis, own in found.items() if own}
            if not text or (len(known) == len(SIDES) and not _is_in_degrees(text)):
                continue
            readings, own_z = self._point(column, text, sides, known, note)
            z = z or own_z
            for axis, reading in readings.items():
                found[axis].append((reading, column))
        values = {f"{axis}_deg": _agreed(axis, found, note) for axis in SIDES}
        return values | self._attributes.read(cells, note, self._marks, z)

    def _point(
        self, column: Column, text: str, sides: dict[str, str], known: _Readings, note: Note
    ) -> tuple[_Readings, str]:
        """From a cell that holds both angles, with any height."""
        heading = column.heading
        if is_wkt(text):
            if len(points := wkt_feature(text).points) != 1:
                raise InputError(f"{heading.text!r} must hold one point, not {text[:40]!r}")
            texts, order, z = points[0][:2], tuple(reversed(SIDES)), z_of(points[0])
            sides = dict.fromkeys(SIDES, "")
        elif texts := halves(text):
            order, z = _order(heading, text, texts, known, note), z_of(texts)
        else:
            raise InputError(f"{heading.text!r} must hold two angles, such as 48.1, 11.5, not {text[:40]!r}")
        notations = {axis: notation_of(heading, axis, self._o_means) for axis in SIDES}
        pairs = zip(order, texts, strict=False)
        return {axis: degrees(own, axis, notations[axis], sides[axis]) for axis, own in pairs}, z

    def _require_unsplit(self, cells: list[str], note: Note) -> None:
        """Four cells may be two angles, which have spilt into columns that nothing else checks."""
        if self._table.delimiter != "," or len(self._used) != 2 or self._layout.points:
            return
        first, last = sorted(self._used)
        spilt, attributes = {first + 2, first + 3}, self._attributes
        checked = {self._name, *attributes.amounts.values()}
        if last != first + 1 or len(cells) < first + 4 or spilt & checked:
            return
        four = re.fullmatch(r"-?\d+,\d+,-?(\d{1,3}),\d+", ",".join(cells[first : first + 4]))
        if not four or int(four[1]) > 360:
            return
        read = {one.key or HEIGHT: cells[one.column] for one in attributes.measures if one.column in spilt}
        if len(read) < 2 or len(read[MASK]) > 2 or int(read[MASK]) > _LIKELY_MASK_DEG:
            raise InputError(
                "may have decimal commas without quotes; save it with semicolons or decimal points, "
                "and write whole degrees as 78.0"
            )
        note("four whole numbers are taken as two angles, a height and a mask, and not as decimal commas")


def _is_in_degrees(text: str) -> bool:
    """Beside another spelling, a cell may also be words, an outline, or a point in metres."""
    try:
        points = wkt_feature(text).points if is_wkt(text) else [halves(text)]
    except InputError:
        return False
    angles = [angle_of(own) for own in points[0][:2]] if len(points) == 1 and points[0] else [None]
    return all(angle and (angle.side or float(angle.parts[0]) <= 360) for angle in angles)


def _order(heading: Heading, text: str, texts: list[str], known: _Readings, note: Note) -> tuple[str, ...]:
    """Of a pair's axes: by its letters, its heading or another spelling, and otherwise the latitude first."""
    usual, angles = tuple(SIDES), [angle for own in texts[:2] if (angle := angle_of(own))]
    if told := [(k, angle.axis) for k, angle in enumerate(angles) if angle.axis]:
        return usual if usual[told[0][0]] == told[0][1] else usual[::-1]
    spelt = re.search(r"(?i)\b(x\W?y|y\W?x)\b", heading.text.replace("_", " "))
    if len(heading.axes) == 2 or spelt:
        return (usual if spelt[1][0] in "yY" else usual[::-1]) if spelt else heading.axes
    sizes = [float(angle.parts[0]) * (-1 if angle.sign == "-" else 1) for angle in angles]
    if "latitude" in known:
        first, second = (abs(size - known["latitude"].value) for size in sizes)
        return usual if first <= second else usual[::-1]
    fix = "head it lat_lon or lon_lat"
    # GeoJSON, KML and a GIS write a point so, with the longitude first.
    is_doubtful = text.startswith("[") or len(texts) > 2 or re.search("(?i)geom|wkt|shape", heading.text)
    if abs(sizes[0]) > 90 or (is_doubtful and abs(sizes[1]) <= 90):
        raise InputError(f"{text[:40]!r} under {heading.text!r} may have the longitude first; {fix}")
    remark = f"{heading.text!r} is taken as the latitude and then the longitude; to be sure, {fix}"
    note(remark, holds=abs(sizes[1]) <= 90)
    return usual


def _agreed(axis: str, spellings: dict[str, list[tuple[Reading, Column]]], note: Note) -> float:
    """The finest of an angle's spellings.

    Those that are headed by the axis overrule others, unless the two differ as by a lost sign or a swap.
    """
    if not (found := spellings[axis]):
        raise InputError(f"the {axis} must be in degrees, such as -33.5 or 33.5 {SIDES[axis][1]}, not ''")
    sizes = [
        abs(one.value) for key in SIDES for one, column in spellings[key] if column.heading.axes == (key,)
    ]
    named = [one for one in found if one[1].heading.axes == (axis,)] or found
    best, source = min(named, key=lambda one: one[0].step)
    agreeing = []
    for other, column in found:
        allowed = min(max(other.step, best.step, _FINEST_DEG), _COARSEST_DEG)
        gap = abs(math.remainder(other.value - best.value, 360))
        is_mirrored = gap > _COARSEST_DEG and any(abs(abs(other.value) - size) <= allowed for size in sizes)
        if gap <= allowed:
            agreeing.append(other)
        elif is_mirrored or (other, column) in named:
            raise InputError(
                f"both {source.title} and {column.title} could be the {axis}, but they give {best.value:.8g} "
                f"and {other.value:.8g}; mend or remove one"
            )
        else:
            note(f"{source.title} and {column.title} disagree about the {axis}, and the first is taken")
    return min(agreeing, key=lambda one: one.step).value
