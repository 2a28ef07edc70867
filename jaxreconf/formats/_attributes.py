"""What a target has besides its place: a name, a priority, a least duration, a height and an elevation mask.

A CSV file's columns, GeoJSON's properties and KML's data are all read by their names, alike.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

from .._errors import InputError, blaming
from ._headings import NAMED, term_of, word_set, words_of
from ._text import finite, untypeset

HEIGHT, MASK = "height_m", "min_elevation_deg"
_NAMES = (
    ["name"],
    *([word, "name"] for word in NAMED),
    *([word] for word in (*NAMED, "nom", "nombre", "nome", "ort", "id")),
)
_SECONDS = word_set("s sec secs seconds in")
_HEIGHTS = word_set(
    "height hgt ht h z altitude alt ele hae msl amsl asl masl msnm hohe hoehe seehohe meereshohe hauteur "
    "altitud altura cota altitudine altezza quota"
)
_ELEVATIONS = word_set("elevation elevat elev el elevacion elevacao elevazione elevationswinkel")
_MASKS = word_set(
    "mask masque maske mascara maschera horizon cutoff mindestelevation elevationsmaske hohenmaske "
    "mindesthohenwinkel"
)
_LEAST = word_set("min minimum minimal minimale minima minimo lowest limit")
_ANGULAR = word_set("angle angulo angolo winkel")
_DATUMS = word_set(
    "above over uber ueber u sea level mean ellipsoid ellipsoidal ellipsoidische wgs wgs84 84 egm96 geodetic "
    "orthometric ground terrain gps nn nhn snm slm a s l n sobre nivel mar"
)
_SPARE = word_set(
    "in en em de di da del d the of gs tgt stn sta gelande orts stations point pos position geo coord"
) | set(NAMED)
_UNIT_WORDS = word_set("unit units uom einheit unite unidad unidade unita")
_UNITS = {
    **dict.fromkeys(
        word_set("m meter meters metre metres metern metro metros metri masl msnm"), (HEIGHT, 1.0)
    ),
    **dict.fromkeys(word_set("km kilometer kilometers kilometre kilometres"), (HEIGHT, 1e3)),
    **dict.fromkeys(word_set("ft feet foot fuss pieds pies pes piedi"), (HEIGHT, 0.3048)),
    "deg": (MASK, 1.0),
    "rad": (MASK, 180 / math.pi),
}
_GLUED = re.compile(
    r"(min|max|site|station|gelande|orts|stations)(el|elev|elevation|alt|height|hoe?he)"
    r"|(el|elev|elevation|alt|altitude|height)(min|mask|m|km|ft)|(\w+)(height|altitude|elevation|hoe?he)"
)
_MEASURE = re.compile(r"([-+]?[\d.,' ]*\d\.?(?:[eE][-+]?\d+)?) ?(\D*)", re.ASCII)
_NO_DATA = (-999, -999.9, -999.99, -9999, -9999.9, -32768)
_NOUNS = {HEIGHT: "a height from -12 to 60 km", MASK: "a mask from 0 to 90 degrees"}
_RENAME = f"name it {HEIGHT} or {MASK}"


class Note(Protocol):
    """Warns of something in one target. A doubt that does not hold for some target is not told at all."""

    def __call__(self, remark: str, holds: bool = True) -> None: ...


class TargetEntry(NamedTuple):
    """`read` gives a `[[target]]` table's numbers. It waits, so that a fault in a row not chosen is none."""

    where: str
    name: str
    read: Callable[[Note], dict[str, float]] | None


class _Measure(NamedTuple):
    """A field that may give a height or a mask. Its `key` is blank if only a unit can tell which."""

    column: int
    title: str
    key: str = ""
    scale: float | None = None
    is_other: bool = False

    def with_unit(self, unit: tuple[str, float] | None) -> "_Measure":
        """From a column of units, if its heading gives none."""
        suits = unit and not self.scale and self.key in ("", unit[0])
        return self._replace(key=unit[0], scale=unit[1]) if unit and suits else self


class Attributes(NamedTuple):
    """Where each is among a target's fields."""

    name: int | None
    amounts: dict[str, int]
    measures: list[_Measure]
    height_unit: int | None

    @property
    def has_bare_height(self) -> bool:
        """Whether a height may be there with nothing to give its unit."""
        bare = (one for one in self.measures if one.key != MASK and not one.scale and not one.is_other)
        return self.height_unit is None and any(bare)

    @property
    def indices(self) -> set[int]:
        measured = {one.column for one in self.measures if not one.is_other}
        return {*([] if self.name is None else [self.name]), *self.amounts.values(), *measured}

    def read(self, cells: Sequence[str], note: Note, marks: str = ".", z: str = "") -> dict[str, float]:
        """The optional keys of a `[[target]]`.

        Args:
            marks: those that the coordinates have for decimals.
            z: the third coordinate, in metres.
        """
        values = {}
        for key, index in self.amounts.items():
            if cells[index]:
                with blaming(key):
                    values[key] = _amount(cells[index], marks)
        unit = None if self.height_unit is None else unit_of(cells[self.height_unit])
        given = [(measure.with_unit(unit), cells[measure.column], marks) for measure in self.measures]
        # Many programs write a third coordinate of 0 where they have none.
        if z.strip("+-0."):
            given.append((_Measure(-1, "the third coordinate", HEIGHT, 1.0), z, "."))
        has_mask = any(measure.key == MASK for measure in self.measures)
        given.sort(key=lambda one: not one[0].key)
        return values | _measured([one for one in given if one[1]], has_mask, note)


@lru_cache(maxsize=1024)
def attributes_of(headings: tuple[str, ...], owner: str = "", is_projected: bool = False) -> Attributes:
    """Those that these headings name.

    Args:
        owner: the word that the coordinates' headings begin with, as in `gs_lat`.
        is_projected: there is an X that is no angle, so a Z may be along Earth's axis.
    """
    words = [words_of(heading) for heading in headings]
    found = {
        "priority": [k for k, own in enumerate(words) if own[:1] in (["priority"], ["prio"])],
        "min_duration_s": [k for k, own in enumerate(words) if _is_duration(own, headings[k])],
    }
    for key, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"both {headings[columns[0]]!r} and {headings[columns[1]]!r} could be the {key}")
    measures = [one for k, heading in enumerate(headings) if (one := _measure(k, heading, owner))]
    measures = [
        one._replace(is_other=True) if is_projected and "z" in words[one.column] else one for one in measures
    ]
    # Of several, our own key comes first, and then a height above the ellipsoid.
    measures.sort(key=lambda one: (one.title != repr(one.key), not re.search("(?i)ellips|hae", one.title)))
    name = next((words.index(name) for name in _NAMES if name in words), None)
    of_units = (
        k
        for k, own in enumerate(map(set, words))
        if own & _UNIT_WORDS and own <= _UNIT_WORDS | _HEIGHTS | _ELEVATIONS
    )
    amounts = {key: columns[0] for key, columns in found.items() if columns}
    return Attributes(name, amounts, measures, next(of_units, None))


def unit_of(text: str) -> tuple[str, float] | None:
    """The key that it suits, and its worth in that key's unit."""
    words = _terms(text)
    units = {_UNITS[word] for word in words if word in _UNITS}
    return units.pop() if len(units) == 1 and words <= _UNITS.keys() | _DATUMS | _HEIGHTS else None


def _terms(text: str) -> set[str]:
    words = words_of(re.sub(r"[(\[]['\u2032][)\]]", " ft ", re.sub("[°º]", " deg ", text)))
    pieces = (piece for word in words for piece in _unglued(word))
    return {term if word != "d" and (term := term_of(word)) in ("deg", "rad") else word for word in pieces}


def _unglued(word: str) -> Iterable[str]:
    glued = None if word in _HEIGHTS or word in _MASKS else _GLUED.fullmatch(word)
    return filter(None, glued.groups()) if glued else [word]


def _is_duration(words: list[str], heading: str) -> bool:
    if words[:1] not in (["min"], ["minimum"]) or words[1:2] not in (["duration"], ["dur"]):
        return False
    if not set(words[2:]) <= _SECONDS:
        raise InputError(f"the column {heading!r} must be in seconds, and be named min_duration_s")
    return True


def _measure(index: int, heading: str, owner: str) -> _Measure | None:
    words, title = _terms(heading) - _SPARE - {owner}, repr(heading)
    units = {_UNITS[word] for word in words if word in _UNITS}
    suited, scale = units.pop() if len(units) == 1 else ("", None)
    known = _ELEVATIONS | (_UNITS.keys() if scale else set())
    if words & (_HEIGHTS | _ELEVATIONS) and words <= known | _HEIGHTS | _DATUMS and suited != MASK:
        return _Measure(index, title, HEIGHT if suited or words - _ELEVATIONS else "", scale)
    # Astronomers call an elevation an altitude.
    astronomical = {"alt", "altitude"} if words & _MASKS or (suited == MASK and words & _LEAST) else set()
    is_known = words <= known | _MASKS | _LEAST | _ANGULAR | astronomical | {"antenna", "ant"}
    is_angle = suited == MASK or (not suited and words & (_MASKS | _LEAST | _ANGULAR))
    if words & (_MASKS | _ELEVATIONS | astronomical) and is_known and is_angle:
        return _Measure(index, title, MASK, scale)
    is_least_angle = words & _LEAST and words - _LEAST and words <= _LEAST | _ANGULAR | {"deg"}
    is_related = is_least_angle or words & (_HEIGHTS | _ELEVATIONS | _MASKS) - {"h", "z", "el", "ht"}
    return _Measure(index, title, is_other=True) if is_related else None


def _without_terrain(given: list[tuple[_Measure, str, str]]) -> list[tuple[_Measure, str, str]]:
    """A least elevation is no mask if the greatest beside it can be no angle."""
    tops = (re.match(r"\d+", text) for one, text, _ in given if "max" in words_of(one.title))
    if not any(top and int(top[0][:9]) > 180 for top in tops):
        return given
    return [
        (
            one._replace(is_other=True)
            if one.key == MASK and not (one.scale or _terms(one.title) & _MASKS)
            else one,
            text,
            marks,
        )
        for one, text, marks in given
    ]


def _measured(given: list[tuple[_Measure, str, str]], has_mask: bool, note: Note) -> dict[str, float]:
    """A field that cannot be read may be something else, so it gives a warning, unless it has our own key."""
    found: dict[str, tuple[float, str]] = {}
    given = _without_terrain(given)
    for measure, text, marks in given:
        title, number = measure.title, _MEASURE.fullmatch(untypeset(text))
        if measure.is_other:
            if number and number[1].strip("0.,"):
                note(f"{title} is not read; if it is the site's height or its elevation mask, {_RENAME}")
            continue
        unit = unit_of(number[2]) if number else None
        key = measure.key or (unit[0] if unit else HEIGHT)
        try:
            if not number or (number[2] and (not unit or unit[0] != key)):
                raise InputError(f"must be {_NOUNS[key]}, not {text[:40]!r}")
            value = _value(number[1], key, unit[1] if unit else measure.scale or 1.0, marks)
        except InputError as error:
            if title == repr(key) and re.search(r"\d", text):
                raise InputError(f"{key}: {error}") from None
            note(f"{title} is not read where it is not plainly {_NOUNS[key]}")
            continue
        if not unit and not measure.key and value:
            if HEIGHT in found and value != found[HEIGHT][0]:
                note(f"{title} is not read, as the height is given too; if it is the mask, name it {MASK}")
            if HEIGHT in found:
                continue
            if not has_mask:
                note(f"{title} is taken as a height in metres, but may be a mask; {_RENAME}", 0 < value < 90)
        # A small whole number may be in metres or in kilometres, and so tells nothing.
        elif not unit and not measure.scale and key == HEIGHT and (abs(value) >= 9 or value % 1):
            note(f"{title} is taken as metres; if it is not, name its unit", abs(value) < 9)
        if key == HEIGHT and value % 1 and not (unit or measure.scale not in (None, 1)):
            is_grouped = re.fullmatch(r"[1-9][.,]\d{3}", number[1]) is not None
            note(
                f"{title} is taken to have decimals; if that is a mark between thousands, remove it",
                is_grouped,
            )
        first, source = found.setdefault(key, (value, title))
        if not first:
            found[key] = value, title
        elif value and abs(value - first) > (1 if key == HEIGHT else 0.01):
            note(f"{source} and {title} disagree, and the first is taken")
    return {key: value for key, (value, _) in found.items()}


def _value(digits: str, key: str, scale: float, marks: str) -> float:
    digits = re.sub(r"(?<=\d)[' ](?=\d{3}(?!\d))", "", digits)
    if grouped := re.fullmatch(r"[-+]?[1-9]\d?([.,])\d{3}([.,]\d+)?", digits):
        # The mark for thousands is the one that the coordinates do not have for decimals.
        other = "," if grouped[1] == "." else "."
        if key == HEIGHT and scale <= 1 and (grouped[2] or (other in marks and grouped[1] not in marks)):
            digits = digits.replace(grouped[1], "", 1)
        elif key == MASK or scale > 1:
            marks = grouped[1]
    number = _amount(digits, marks)
    value = round(number * scale, 9)
    if number in _NO_DATA or not (-12e3 <= value <= 60e3 if key == HEIGHT else 0 <= value < 90):
        raise InputError(f"must be {_NOUNS[key]}, not {value:g}")
    return value


def _amount(text: str, marks: str) -> float:
    if (grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", text)) and grouped[1] not in marks:
        raise InputError(f"{text!r} may have decimals or a mark between thousands; write it without the mark")
    return finite(text.replace(",", "."))
