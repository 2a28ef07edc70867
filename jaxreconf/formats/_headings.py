"""What a heading says of an angle, in English, French, German, Italian, Portuguese or Spanish."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from .._errors import InputError

SIDES = {"latitude": ("N", "S"), "longitude": ("E", "W")}
# O is west in the Romance languages and east in the Germanic ones.
AXIS_OF = {"N": "latitude", "S": "latitude", "E": "longitude", "W": "longitude", "O": "longitude"}


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Each term, and its spellings without accents.
_TERMS = {
    "latitude": r"lat|latitud(e|ine)?|breite(ngrad|n)?",
    "longitude": r"lon|long|lng|longitud(e|ine)?|lae?nge(ngrad|n)?",
    "N": r"n|north(ern)?|nord|norte|norden|noe?rdl(iche?[nr]?)?|noord|boreale?",
    "S": r"s|south(ern)?|su[drl]|sued|sue?den|sue?dl(iche?[nr]?)?|zuid|syd|australe?",
    "E": r"e|east(ern)?|este?|l|leste|ost(en)?|oe?stl(iche?[nr]?)?|oost|orientale?",
    "W": r"w|west(ern|en)?|ouest|oeste|ovest|westl(iche?[nr]?)?|v[ae]st|occidentale?",
    "O": r"o",
    "deg": r"d+|deg(ree|re)?s?|grad|gradi|grados?|graus?",
    "min": r"mm+|mins?|minut(es?|en|os?|i)|primi|arcmin(ute)?s?|bogenminuten",
    "sec": r"ss+|secs?|second(s|es?|i|o)?|sek|sekunden?|seg|segundos?|arcsec(ond)?s?|bogensekunden",
    "dms": r"dms|dd?m|mmss+|dmm|gms|sexagesimale?s?",
    "ddmm": r"d+mm+|ggg?mm+|nmea",
    "ddmmss": r"d+mm+ss+|ggg?mmss+",
    "rad": r"rads?|radian(s|es|os|t|ti)?|bogenmass",
    "gon": r"gons?|grads|gradians?|neugrad",
    "decimal": r"dec|de[cz]imal(e|es|i|s|grad)?|decimais",
    "fraction": r"frac(tion(al)?|cion|ao)?|frazione|bruchteil|tenths|hundredths|nachkomma(stellen)?",
    "hemisphere": r"hem|hemis?|hemispheres?|h?emisfer(io|o)|hemisphae?re|halbkugel",
    "direction": r"dir|dire(ction|ccion|cao|zione)|(himmels)?richtung|ref|h|side|card(inal)?|ind(icator)?"
    r"|orienta(tion|cion|cao|mento)|sens|sentido|suffix|letter",
    "sign": r"sgn|sign[eo]?|sinal|segno|vorzeichen|vz",
    "positive": r"pos|positi(f|v[aeo]?)|plus",
    "negative": r"neg|negati(f|v[aeo]?)|minus",
    "max": r"max(imum)?",
}
_TERM = re.compile("|".join(f"(?P<{term}>{pattern})" for term, pattern in _TERMS.items()))
_GLUED = re.compile(
    r"(lat|long?|lng|breiten|lae?ngen)(lat|long?|lng|deg|d|dd|dms|min|minuten|m|sec|sekunden|max|ns|ew|dir|hem)"
    r"|(nord|sue?d|ost|west)(breite|lae?nge)|(gps)(lat\w*|lon\w*)|(n)(s)|([el])([ow])|([ow])([eow])"
)
_MARKS = {"°": " deg ", "º": " deg ", "''": " sec ", '"': " sec ", "\u2033": " sec ", "\u201d": " sec "}
_MINUTE_MARK = re.compile(r"(?<![^\W\d])['\u2019\u2032]|['\u2019\u2032](?!\w)")
NAMED = ("target", "site", "station", "place", "city", "location", "label", "title")
_SPARE = word_set(
    "to is in en em or ou oder of de di da del arc wgs wgs84 geodetic gps geo center centre point coord"
)
_SPARE |= {*NAMED, "decimal", "positive", "negative"}
_UNITS = word_set("deg min sec dms ddmm ddmmss rad gon")
_NOT_GEODETIC = word_set(
    "geocentric magnetic geomagnetic mag galactic ecliptic co abs delta sin cos grade grades gr micro milli"
)
_POSITIONS = word_set(
    "wkt ewkt geom geometry geometrie geometria shape point punto punkt ponto coord coords coordinate "
    "coordinates coordonnees coordenadas koordinaten position posicion posicao posizione location "
    "geolocation geopoint gps pos lage standort ubicacion localisation localizacao"
)
_MEANS_BY_O = {
    "W": word_set(
        "latitud longitud latitudine longitudine nom nombre nome ville ciudad cidade citta lieu lugar luogo "
        "pays pais estacion estacao stazione sitio altitud altura altitudine hemisferio emisfero "
        "grados graus coordenadas coordonnees"
    ),
    "E": word_set(
        "breite breitengrad lange laenge langengrad laengengrad ort standort stadt hohe hoehe bezeichnung "
        "koordinaten naam namn navn"
    ),
}
# A minus beside a digit belongs to a range, and one inside a word is a hyphen.
_SIGN = re.compile(
    r"(?P<plus>\+(?![/\d-])|\bpos|\bplus|> ?0)|\bneg|\bminus|< ?0|(?<![\w+/])-(?![\d ])|(?<=[a-z])-(?![\w ])"
    r"|/-(?=[a-z])|[(\[=,;] ?- |- ?[=:]"
)
_OPPOSITE = dict(zip("NSEW", "SNWE", strict=True))


class Notation(NamedTuple):
    """How a column writes its angles.

    Args:
        side: on which it counts up, if its heading tells.
        is_signed: the heading also tells of signs.
        unit: `rad`, `gon`, `dms`, or the packed `ddmm` and `ddmmss`. By default, degrees in any form.
        o_means: `E` or `W`, if the file shows which.
    """

    side: str = ""
    is_signed: bool = False
    unit: str = ""
    o_means: str = ""


class Heading(NamedTuple):
    """Its `terms` are those that tell something, apart from its `axes` and its `owner`, as in `gs_lat`."""

    text: str
    axes: tuple[str, ...]
    terms: tuple[str, ...]
    owner: str

    def says_only(self, *terms: str) -> bool:
        return set(self.terms) <= set(terms)

    @property
    def is_blank(self) -> bool:
        """Or as pandas, R, a spreadsheet or a GIS fills in a blank one."""
        return re.fullmatch(r"(?i)|(unnamed:|column|field|\.\.\.)[ _]?\d+(_level_\d)?", self.text) is not None

    @property
    def part(self) -> str:
        """`min` or `sec`, if it holds only that part of an angle."""
        terms = {"min" if term == "m" else term for term in self.terms if term not in AXIS_OF}
        return terms.pop() if terms in ({"min"}, {"sec"}) and len(self.axes) < 2 else ""

    @property
    def is_of_angles(self) -> bool:
        """It may also name their units and their sides, and nothing else."""
        return self.says_only(*_UNITS, *AXIS_OF, "m") and not self.part

    @property
    def gis_axis(self) -> str:
        """Which X or Y would be."""
        rest = [term for term in self.terms if term not in (*_UNITS, *AXIS_OF)]
        is_bare = not self.axes and not self.part and len(rest) == 1
        return {"y": "latitude", "x": "longitude"}.get(rest[0], "") if is_bare else ""

    @property
    def is_of_points(self) -> bool:
        """Such as `WKT`, `Coordinates` or `lat/lon`. Its cells must still show that it is."""
        words = set(words_of(self.text))
        is_position = not self.axes and words & _POSITIONS and len(words - _POSITIONS - _SPARE - _UNITS) < 3
        return bool(is_position or (len(self.axes) == 2 and self.is_of_angles))

    @property
    def is_of_sides(self) -> bool:
        """Such as `N/S`, `Hemisphere`, `sign` or `lat_dir`. A lone letter may be anything."""
        if not self.axes and re.fullmatch(r"\W*\+\W*-\W*|\W*-\W*\+\W*|±", self.text):
            return True
        letters = ("z", "v") if set(self.terms) & AXIS_OF.keys() else ()
        directions = ("direction",) if self.axes or set(self.terms) - {"direction"} else ()
        is_told = len(self.text) > 1 and bool(self.terms)
        return is_told and self.says_only(*AXIS_OF, "hemisphere", "sign", *letters, *directions)

    @property
    def is_direction(self) -> bool:
        """Such as `dir` or `H`, which may be an angle's side or something else."""
        return bool(self.terms) and self.says_only("direction", *AXIS_OF)

    @property
    def is_of_signs(self) -> bool:
        return self.is_of_sides and self.says_only("sign")


@lru_cache(maxsize=256)
def notation_of(heading: Heading, axis: str, o_means: str) -> Notation:
    """From such as `Longitude (deg W)`, `Lat (+N, -S)`, `Longitud oeste` or `Lat (ddmm.mm)`."""
    if re.search(r"(?i)d[.,]m", heading.text):
        raise InputError(f"{heading.text!r} has minutes after the decimal point; write them as 33 30 15 S")
    terms = set(heading.terms)
    unit = next((unit for unit in ("rad", "gon", "ddmmss", "ddmm", "dms") if unit in terms), "")
    unit = unit or ("dms" if terms & {"min", "sec", "m"} else "")
    sides = [term for term in heading.terms if AXIS_OF.get(term) == axis]
    if "O" in sides and not o_means:
        raise InputError(f"the O of {heading.text!r} may be west (oeste, ouest) or east (Ost); write W or E")
    sides = [o_means if side == "O" else side for side in sides]
    plain = unaccented(heading.text).casefold().replace("\u2212", "-")
    sign = _SIGN.search(plain) if sides else None
    is_shared = len({AXIS_OF[term] for term in heading.terms if term in AXIS_OF}) > 1
    if (sign and is_shared) or (len(sides) == 2 and sides[0] in "SW" and "+/-" in plain):
        raise InputError(f"{heading.text!r} may count up to either side; write such as lon (W positive)")
    if sign:
        # A heading may list both sides before it tells of one, as in "N/S, S negative".
        side = sides[2] if len(sides) > 2 else sides[0]
        return Notation(side if sign["plus"] else _OPPOSITE[side], True, unit, o_means)
    return Notation(sides[0] if len(set(sides)) == 1 else "", False, unit, o_means)


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    marked = text.strip("'\"") if re.fullmatch(r"(['\"]).*\w.*\1", text) else text
    for mark, word in _MARKS.items():
        marked = marked.replace(mark, word)
    words = [piece for word in words_of(_MINUTE_MARK.sub(" min ", marked)) for piece in _unglued(word)]
    terms = [term for word in words if (term := term_of(word)) not in _SPARE and not term.isdigit()]
    axes = tuple(dict.fromkeys(term for term in terms if term in SIDES))
    is_owned = axes and terms[0] not in (*_TERMS, "m", *_NOT_GEODETIC)
    owner = terms.pop(0) if is_owned else ""
    return Heading(text, axes, tuple(term for term in terms if term not in SIDES), owner)


def _unglued(word: str) -> Iterable[str]:
    if word in ("lats", "lons", "longs"):  # seconds, or a plural, but not south
        return word[:-1], "sec"
    glued = None if _TERM.fullmatch(word) else _GLUED.fullmatch(word)
    return [part for piece in filter(None, glued.groups()) for part in _unglued(piece)] if glued else [word]


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_º]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented(text)).casefold())


def unaccented(text: str) -> str:
    """A lone Ö is east, which O need not be."""
    if text.isascii():
        return text
    text = re.sub(r"(?<![^\W\d_])[Öö](?![^\W\d_])", "E", unicodedata.normalize("NFC", text))
    return "".join(char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char))


def term_of(word: str) -> str:
    """A word in lower case, or the term that it spells."""
    match = _TERM.fullmatch(word)
    return next(term for term, spelt in match.groupdict().items() if spelt) if match else word


def meaning_of_o(headings: Iterable[Heading], sides: Iterable[str]) -> str:
    """`E` or `W`, by a heading such as `E/O`, or else by the headings' language and the longitudes' sides."""
    headings = list(headings)
    paired = {term for one in headings if "O" in one.terms for term in one.terms}
    meanings = {_OPPOSITE[side] for side in paired & {"E", "W"}}
    if not meanings:
        words = {word for one in headings for word in words_of(one.text)}
        meanings = {side for side, own in _MEANS_BY_O.items() if words & own}
        meanings |= {_OPPOSITE[side] for side in {"E", "W"}.intersection(sides)}
    return meanings.pop() if len(meanings) == 1 else ""
