"""The columns that give an angle's hemisphere or its sign, as against a radio band S or a region W."""

from collections.abc import Iterator

from .._errors import InputError
from ._coordinates import angle_of, halves, sides_in
from ._headings import AXIS_OF, SIDES, meaning_of_o
from ._layout import NO_VALUE, Column, Layout

_OTHER_AXIS = dict(zip(SIDES, reversed(SIDES), strict=True))
_NEGATIVE = {"S", "W", "O", "-"}


class Sides:
    """A column is one if its heading says so, or if such columns stand alike beside both angles.

    Attributes:
        columns: for each axis. One may serve both.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self.remarks = layout, list[str]()
        self.columns = {axis: list(self._headed(axis)) for axis in SIDES}
        self._spans = {axis: self._span(axis) for axis in SIDES}
        if all(self._spans.values()):
            self._add_neighbours()
            self._drop_yes_or_no()
        for column in layout.spare:
            if column.index not in self.used:
                self._doubt(column)

    @property
    def used(self) -> set[int]:
        return {one.index for columns in self.columns.values() for one in columns}

    @property
    def o_means(self) -> str:
        layout = self._layout
        pairs = (half for one in layout.points for cell in one.sample for half in halves(cell) or ())
        angles = [angle for one in layout.firsts("longitude") for angle in one.angles]
        sides = {angle.side for angle in (*angles, *map(angle_of, pairs)) if angle}
        sides = sides.union(*(one.sides for one in self.columns["longitude"]))
        return meaning_of_o((one.heading for one in layout.columns), sides)

    def of(self, cells: list[str], axis: str) -> str:
        """What a row's cells say of this axis: a side, a sign, or nothing."""
        found = set[str]()
        for column in self.columns[axis]:
            if not (cell := cells[column.index]) or (cell.lower() in NO_VALUE and cell not in column.sides):
                continue
            sides = ("+",) if cell == "1" and column.is_of_signs else sides_in(cell)
            own = {side for side in sides if AXIS_OF.get(side, axis) == axis}
            if not sides or not (own or column in self.columns[_OTHER_AXIS[axis]]):
                raise InputError(f"the {axis}'s side must be {' or '.join(SIDES[axis])}, not {cell[:20]!r}")
            found |= own
        if len(found) > 1:
            raise InputError(f"the {axis} has two sides, {' and '.join(sorted(found))}; keep one")
        return found.pop() if found else ""

    def is_expected(self, axis: str) -> bool:
        """If other rows spell out north or east, a blank may be a cell that was merged with the one above."""
        return any(SIDES[axis][0] in column.sides for column in self.columns[axis])

    def _is_signed(self, *axes: str) -> bool:
        """Whether the angles have signs or sides of their own, and so need no column for them."""
        return any(one.is_signed for axis in axes or SIDES for one in self._layout.firsts(axis))

    def _headed(self, axis: str) -> Iterator[Column]:
        owners = {"", *(one.heading.owner for one in self._layout.firsts(axis))}
        for column in self._layout.spare:
            heading = column.heading
            told = set(heading.axes) or {AXIS_OF[term] for term in heading.terms if term in AXIS_OF}
            is_its_own = bool(heading.axes) and column.has_only_sides(axis) and not column.is_other
            if heading.owner not in owners or (told and axis not in told):
                continue
            if not heading.is_of_sides and not is_its_own:
                continue
            if column.sides & AXIS_OF.keys() or (column.sides and len(told) == 1):
                yield column
                continue
            # With numbers, it may be the edge of a box, or a serial number under S/N.
            is_flags = not column.is_numeric or set(column.values) <= {"0", "1", "2"}
            is_unread = column.values and not column.sides and is_flags and not heading.says_only("N", "E")
            if is_unread and not self._is_signed(*told):
                raise InputError(
                    f"the column {column.title} holds {column.values[0][:20]!r}, which is no hemisphere or "
                    "sign; write N, S, E or W there"
                )

    def _span(self, axis: str) -> list[int]:
        """Of the spelling that most needs a side."""
        own = [one.parts for one in self._layout.angles if one.axis == axis]
        neediest = min(own, key=lambda parts: (parts[0].is_signed, -len(parts)), default=[])
        return [part.index for part in neediest]

    def _neighbours(self, axis: str) -> dict[str, Column]:
        """Those that hold some side, by where they stand."""
        own, both = self._spans[axis], [k for span in self._spans.values() for k in span]
        is_second = min(own) > min(both)
        places = {"after": max(own) + 1, "before": min(own) - 1}
        places |= {"after both": max(both) + 1 + is_second, "before both": min(both) - 2 + is_second}
        spare = {one.index: one for one in self._layout.spare}
        found = {place: spare[k] for place, k in places.items() if k in spare}
        return {place: one for place, one in found.items() if one.sides and not one.is_numeric}

    def _add_neighbours(self) -> None:
        near = {axis: self._neighbours(axis) for axis in SIDES}
        for place in near["latitude"]:
            pair = {axis: near[axis][place] for axis in SIDES if place in near[axis]}
            if _are_sides(pair) and not self._are_coincidence(pair):
                for axis, column in pair.items():
                    self.columns[axis] += [column] * (column not in self.columns[axis])
                break
        for axis, other in _OTHER_AXIS.items():
            for place in ("after", "before"):
                own, partner = near[axis].get(place), near[other].get(place)
                if own and own.index not in self.used and not self.columns[axis] and own.suits(axis):
                    self._judge(own, axis, place, partner is not None and partner.has_only_sides(other))

    def _are_coincidence(self, pair: dict[str, Column]) -> bool:
        """Under headings that we do not know: the angles need no sides, or the letters are radio bands."""
        headings = [column.heading for column in pair.values()]
        if all(one.is_blank or one.is_direction or one.is_of_sides for one in headings):
            return False
        letters = {cell.upper() for cell in pair["longitude"].values if sides_in(cell)}
        return self._is_signed() or letters <= {"L", "V"}

    def _drop_yes_or_no(self) -> None:
        """S/N is also sí or no, unless it stands beside the latitude, or the longitude has sides too."""
        for column in self.columns["latitude"][:] if not self.columns["longitude"] else ():
            is_beside = column.index in (min(self._spans["latitude"]) - 1, max(self._spans["latitude"]) + 1)
            if column.heading.terms == ("S", "N") and not column.heading.axes and not is_beside:
                self.columns["latitude"].remove(column)
                if self._would_turn(column, "latitude") and not self._is_signed():
                    raise _may_be_a_side(column, "latitude")

    def _judge(self, column: Column, axis: str, place: str, has_partner: bool) -> None:
        """A column with this axis's sides, beside it, whose heading does not say that they are."""
        heading = column.heading
        if not column.sides & _NEGATIVE or (column.is_other and not has_partner):
            return
        is_between = column.index + (1 if place == "after" else -1) in self._spans[_OTHER_AXIS[axis]]
        if column.is_of_signs:
            is_plain = not is_between and (heading.is_of_signs or (heading.is_blank and "+" in column.sides))
        else:
            is_merged = heading.is_blank and column.index > 0
            is_plain = is_merged or (
                heading.is_direction and place == "after" and (is_between or self._needs_sides(axis))
            )
        if is_plain:
            self.columns[axis].append(column)
        elif self._would_turn(column, axis):
            is_letter = all(len(cell) == 1 for cell in column.values)
            if is_between or has_partner or column.is_of_signs or (is_letter and place == "after"):
                raise _may_be_a_side(column, axis)

    def _doubt(self, column: Column) -> None:
        """One that is not taken, wherever it stands."""
        for axis in SIDES:
            if self._would_turn(column, axis) and not column.is_other and not column.heading.owner:
                if column.heading.is_of_signs:
                    raise _may_be_a_side(column, axis)
                if not column.is_of_signs:
                    fix = f"if it is, head it {'/'.join(SIDES[axis])}"
                    self.remarks.append(f"{column.title} is not taken as the {axis}'s side; {fix}")

    def _would_turn(self, column: Column, axis: str) -> bool:
        is_open = not self.columns[axis] and not self._is_signed(axis)
        return is_open and column.has_only_sides(axis) and bool(column.sides & _NEGATIVE)

    def _needs_sides(self, axis: str) -> bool:
        """The other axis has them in a column, and this one has no signs."""
        return bool(self.columns[_OTHER_AXIS[axis]]) and not self._is_signed(axis)


def _are_sides(pair: dict[str, Column]) -> bool:
    """For columns that stand alike beside each axis. A stray value in one is then its row's fault."""
    if len(pair) < len(SIDES) or not all(column.suits(axis) for axis, column in pair.items()):
        return False
    latitude, longitude = pair.values()
    # Whatever its heading, no band is N in one row and S in another.
    is_plain = latitude.heading == longitude.heading or (
        latitude.sides == {"N", "S"} and len(longitude.sides) > 1
    )
    is_plain = (is_plain and abs(latitude.index - longitude.index) > 1) or not (
        latitude.is_other or longitude.is_other
    )
    return is_plain and any(column.has_only_sides(axis) for axis, column in pair.items())


def _may_be_a_side(column: Column, axis: str) -> InputError:
    fix = "lat_sign or lon_sign" if column.is_of_signs else "/".join(SIDES[axis])
    return InputError(
        f"the column {column.title} holds {min(column.sides & _NEGATIVE)}, which may be an angle's side; "
        f"if it is, head it {fix}, and if not, rename it and move it away from the angles"
    )
