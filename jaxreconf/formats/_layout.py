"""Which columns of a table give its points: whole angles, their minutes and seconds, or both in one cell.

A heading alone does not settle it, so the cells have a say. What may be read in two ways is refused.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

from .._errors import InputError
from ._attributes import attributes_of
from ._coordinates import Angle, angle_of, halves, sides_in
from ._csv import Row
from ._geometry import is_wkt
from ._headings import AXIS_OF, SIDES, Heading, heading_of, word_set, words_of

_SAMPLED = 200
# Headings under which a letter is plainly no hemisphere, and a number no part of an angle.
_OTHER_THINGS = word_set(
    "band bands banda bande freq frequency frequenz region regione regiao zone zona utm area sector secteur "
    "district state province country continent coast class type typ tipo category kind size status mode "
    "timezone tz group note notes comment wind facing aspect exposure pol polarization polarisation active "
    "link uplink downlink tx rx "
    "err error sigma std sd uncertainty accuracy precision tolerance radius range span width length"
)
_TWO_WHOLE = re.compile(r"\(?-?\d+[,;/ ]+-?\d+\)?")
NO_VALUE = ("-", "?", "n/a", "na", "none", "null", "nan")


class Column:
    """What one column holds. Its cells are looked at only when that is asked."""

    def __init__(self, index: int, heading: str, rows: Sequence[Row]) -> None:
        self.index, self.heading, self._rows = index, heading_of(heading), rows
        self.title = repr(heading) if heading else f"{index + 1}, which has no heading,"

    @cached_property
    def sample(self) -> list[str]:
        """Its first different cells, which for a column of sides are all that it has."""
        found: dict[str, None] = {}
        for row in self._rows:
            if len(row.cells) > self.index and row.cells[self.index]:
                found[row.cells[self.index]] = None
                if len(found) == _SAMPLED:
                    break
        return list(found)

    @cached_property
    def values(self) -> list[str]:
        return [cell for cell in self.sample if cell.lower() not in NO_VALUE]

    @cached_property
    def angles(self) -> list[Angle]:
        return [angle for cell in self.sample if (angle := angle_of(cell))]

    @cached_property
    def sides(self) -> set[str]:
        """A lone minus may also stand for no value, and -1 for a number."""
        is_headed = self.heading.is_of_sides
        found = {side for cell in self.values if is_headed or cell[-1] != "1" for side in sides_in(cell)}
        has_signs = "+" in found or self.heading.says_only("sign")
        return found | {"-"} if "-" in self.sample and has_signs and found <= {"+", "-"} else found

    @property
    def is_of_signs(self) -> bool:
        return bool(self.sides) and self.sides <= {"+", "-"}

    @property
    def is_numeric(self) -> bool:
        """Whether they can be read or not, since a faulty number must be refused and not passed over."""
        numbers = sum(bool(re.search(r"\d", cell)) for cell in self.values)
        return 2 * numbers >= len(self.values) > 0 and not self.is_of_signs

    @property
    def is_whole(self) -> bool:
        """Mostly, so that one mistyped cell is refused and does not change how the rest are read."""
        whole = sum(len(angle.parts) == 1 and float(angle.parts[0]).is_integer() for angle in self.angles)
        return 2 * whole >= len(self.angles) > 0

    @property
    def is_signed(self) -> bool:
        return any(angle.sign == "-" or angle.side for angle in self.angles)

    @property
    def is_other(self) -> bool:
        """By its heading, it is no part of an angle. An H may be a height or a hemisphere."""
        is_attribute = attributes_of((self.heading.text,)).indices and (
            self.is_numeric or not self.heading.is_direction
        )
        words = words_of(re.sub(r"\d+", " ", self.heading.text))
        return bool(is_attribute or _OTHER_THINGS.intersection(words))

    @property
    def holds_points(self) -> bool:
        if (
            not self.heading.is_of_points
        ):  # then its first cells must tell, so that it need not be read through
            return (
                any(map(is_wkt, Column(self.index, "", self._rows[:_SAMPLED]).sample)) and not self.is_other
            )
        pairs = sum(bool(is_wkt(cell) or halves(cell)) for cell in self.values)
        return 2 * pairs >= len(self.values) > 0

    def suits(self, axis: str) -> bool:
        return {AXIS_OF.get(side, axis) for side in self.sides} == {axis}

    def has_only_sides(self, axis: str) -> bool:
        return self.suits(axis) and all(len(sides_in(cell)) == 1 for cell in self.values)

    def is_whole_beside(self, other: "Column") -> bool:
        """In the rows where the other has a value."""
        rows = (row for row in self._rows if len(row.cells) > other.index and row.cells[other.index])
        return Column(self.index, "", list(islice(rows, _SAMPLED))).is_whole


class AngleColumns(NamedTuple):
    """One spelling of one axis: its degrees, and any minutes and seconds."""

    axis: str
    parts: list[Column]


class Layout:
    """Every spelling of a table's points.

    Attributes:
        angles: those that have columns for each axis.
        points: the columns that hold both axes in one cell.
        spare: all the other columns.
        is_projected: it has an X and a Y that are not degrees, so its Z is no height.
    """

    def __init__(self, headings: Sequence[str], rows: Sequence[Row]) -> None:
        self.columns = [Column(k, heading, rows) for k, heading in enumerate(headings)]
        self.remarks: list[str] = []
        self._blank_repeats()
        self.points = [one for one in self.columns if one.holds_points]
        anchors = anchors_of([one.heading for one in self.columns])
        self.angles = [one for axis in SIDES for one in self._spellings(axis, anchors[axis])]
        if self.angles:  # then two whole numbers are a place on a shelf or a grid
            self.points = [one for one in self.points if not all(map(_TWO_WHOLE.fullmatch, one.values))]
        self.is_projected = not self._add_x_and_y()
        if not self.angles and not self.points:
            self.points = [one for one in self.columns if any(map(is_plain_point, one.values))]
        used = {*self.points, *(part for one in self.angles for part in one.parts)}
        self.spare = [one for one in self.columns if one not in used]
        self._require_matching_parts()
        self._require_no_unread_parts()

    def firsts(self, axis: str) -> list[Column]:
        """The column of degrees in each spelling."""
        return [one.parts[0] for one in self.angles if one.axis == axis]

    @property
    def decimal_marks(self) -> str:
        """Those that the coordinates have."""
        pairs = (cell for one in self.points for cell in one.values[: _SAMPLED // 10])
        texts = [
            half for cell in pairs for half in (["."] if is_wkt(cell) and "." in cell else halves(cell) or ())
        ]
        texts += [cell for one in self.angles for part in one.parts for cell in part.values]
        return "".join(mark for mark in ".," if any(mark in text for text in texts))

    def _blank_repeats(self) -> None:
        """A merged heading may come back in each of its columns, perhaps numbered."""
        for own, before in pairwise(reversed(self.columns)):
            stems = {re.sub(r"[._ ]\d$", "", one.heading.text) for one in (before, own)}
            is_part = before.is_whole or before.sides or own.sides if len(stems) == 1 else False
            if is_part and own.heading.axes and own.sample != before.sample:
                own.heading = heading_of("")

    def _spellings(self, axis: str, anchors: list[int]) -> list[AngleColumns]:
        columns = [self.columns[k] for k in anchors]
        owners = {"", *(one.heading.owner for one in columns)}
        own = [one for one in self.columns if one.heading.axes == (axis,) and one.heading.owner in owners]
        is_box = any("max" in one.heading.terms for one in own)  # then `lat_min` is an edge
        parts = [one for one in own if one.heading.part and one.values and not is_box]
        if not any(one.heading.part and one.heading.axes not in ((), (axis,)) for one in self.columns):
            parts = [one for one in parts if "m" not in one.heading.terms]  # "Länge (m)" is a length
        if parts:  # then the S of LatS is for seconds
            parts += [one for one in columns if one.heading.terms == ("S",) and one.is_numeric]
        groups = [group for one in columns if one not in parts and (group := self._group(one))]
        if groups and parts:  # a column of decimal degrees may stand beside them
            start = min(part.index for part in parts)
            max(groups, key=lambda group: (group[0].is_whole, group[0].index == start - 1)).extend(parts)
        for one in own:
            is_part = {"fraction", *(() if is_box else ("min", "sec"))}.intersection(one.heading.terms)
            is_unread = is_part and one not in (*parts, *columns) and one.is_numeric and not one.is_other
            if is_unread and all(group[0].is_whole for group in groups):
                raise _may_be_a_part(one)
        return [AngleColumns(axis, _ordered(group)) for group in groups]

    def _group(self, first: Column) -> list[Column]:
        """With the numbers that follow it, under no heading or under one for minutes or seconds."""
        has_sides = first.sides or (first.heading.is_of_sides and first.values)
        group = [first] if first.is_numeric or not has_sides else []
        for column in self.columns[first.index + 1 :]:
            heading = column.heading
            is_part = not heading.axes and (heading.part or (heading.terms == ("S",) and len(group) == 2))
            if not (heading.is_blank or is_part or (not heading.axes and column.sides)):
                break
            if not ((heading.is_blank and column.is_numeric) or (is_part and not column.sides)):
                continue
            if not group:  # the side came first, under a merged heading
                column.heading = first.heading
            elif column.sample and not group[0].is_whole_beside(column):
                break
            group.append(column)
        return group

    def _add_x_and_y(self) -> bool:
        """Unless they stand beside another spelling and are no degrees."""
        found = [(axis, one) for axis in SIDES for one in self.columns if one.heading.gis_axis == axis]
        if {axis for axis, _ in found} != SIDES.keys():
            return not any({"x", "easting"} & {*one.heading.terms} for one in self.columns)
        most = {"latitude": 90, "longitude": 360}
        in_range = all(float(angle.parts[0]) <= most[axis] for axis, one in found for angle in one.angles)
        # Whole numbers count cells or pixels.
        are_degrees = in_range and any(one.is_numeric and not one.is_whole for _, one in found)
        if (self.angles or self.points) and not are_degrees:
            return False
        self.angles += [AngleColumns(axis, self._group(one) or [one]) for axis, one in found]
        return True

    def _require_matching_parts(self) -> None:
        """Numbers that only their place marks as minutes must stand alike after both axes."""
        unnamed = {axis: list[Column]() for axis in SIDES}
        for axis, parts in self.angles:
            unnamed[axis] += [part for part in parts[1:] if not part.heading.axes]
        fewer, more = sorted(unnamed.values(), key=len)
        if len(fewer) != len(more):
            raise _may_be_a_part(more[-1])
        has_sides = any(one.heading.is_blank and one.sides for one in self.spare)
        if len(more) == 1 and more[0].heading.is_blank and not has_sides:
            self.remarks.append("the number under no heading after each angle is taken as its minutes")

    def _require_no_unread_parts(self) -> None:
        """Whole degrees with a number just after each, under headings that we do not know."""
        spare = {one.index: one for one in self.spare}
        alone = [(axis, parts[0]) for axis, parts in self.angles if len(parts) == 1 and parts[0].is_whole]
        beside = [(axis, spare[one.index + 1]) for axis, one in alone if one.index + 1 in spare]
        suspects = {
            axis: one
            for axis, one in beside
            if one.is_numeric and not one.is_other and not {"min", "max", "x", "y"} & {*one.heading.terms}
        }
        fractions = [one for _, one in beside if one.heading.terms == ("fraction",) and one.is_numeric]
        if len(suspects) == len(SIDES) or fractions:
            raise _may_be_a_part([*fractions, *suspects.values()][0])


def is_plain_point(cell: str) -> bool:
    """WKT, or two angles that each have decimals or a side."""
    return is_wkt(cell) or all(re.search(r"\.\d|[°NSEW]", half) for half in (halves(cell) or [""])[:2])


def anchors_of(headings: Sequence[Heading]) -> dict[str, list[int]]:
    """For each axis, the columns that say only that or, failing these, also whose it is, as `gs_lat` does."""
    found = {}
    for axis in SIDES:
        own = [k for k, one in enumerate(headings) if one.axes == (axis,) and one.is_of_angles]
        found[axis] = [k for k in own if not headings[k].owner] or own
    return found


def _ordered(group: list[Column]) -> list[Column]:
    """Degrees, minutes and seconds, each once."""
    first, *rest = group
    if not any(one.heading.is_blank for one in rest):
        rest.sort(key=lambda one: one.heading.part != "min")
    told = [one.heading.part or ("" if one.heading.is_blank else "sec") for one in rest]
    if len(rest) > 2 or any(own not in ("", part) for own, part in zip(told, ("min", "sec"), strict=False)):
        raise _may_be_a_part(rest[-1])
    return [first, *rest]


def _may_be_a_part(column: Column) -> InputError:
    return InputError(
        f"the column {column.title} may hold part of an angle; head the parts lat_deg, lat_min, lat_sec and "
        "so on, or write each angle in one cell, as 33 30 15 S"
    )
