"""Targets from the points of GeoJSON, KML and WKT, all of which put the longitude first."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any
from xml.parsers import expat

from .._errors import InputError, blaming
from ._attributes import Attributes, Note, TargetEntry, attributes_of
from ._coordinates import within_range
from ._text import finite, one_line, parse_xml, untypeset

_IN_DEGREES = re.compile(r"CRS:?84h?|(EPSG[:/]+([\d.]+[:/])?|^)(4326|4979|4269|4258)$", re.IGNORECASE)
_KINDS = "POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION"
_WKT = re.compile(rf"(?:SRID ?= ?(\d+) ?; ?)?((?:MULTI)?(?:{_KINDS})) ?(ZM|Z|M)?\s*(\(|EMPTY)", re.IGNORECASE)
_KML_SHAPES = ("linestring", "linearring", "polygon", "model", "track")
_KML_FEATURES = ("placemark", "networklink")


@dataclass
class Feature:
    """Its points, each as its coordinates are written, and the kinds of its other shapes."""

    points: list[Any] = field(default_factory=list)
    shapes: list[str] = field(default_factory=list)
    properties: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    remark: str = ""


def point_of(coordinates: Any) -> dict[str, float]:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise InputError("the coordinates must be [longitude, latitude]")
    return {
        f"{axis}_deg": within_range(Decimal(repr(finite(str(value)))), axis)
        for axis, value in zip(("longitude", "latitude"), coordinates, strict=False)
    }


def z_of(coordinates: list[Any]) -> str:
    return str(coordinates[2]) if len(coordinates) > 2 and coordinates[2] is not None else ""


def numbered(where: str, name: str, feature: Feature) -> Iterator[tuple[str, str, Any]]:
    """A place and a name for each point. Shapes that are no points come with `None`."""
    for k, point in enumerate(feature.points, start=1):
        is_alone = len(feature.points) == 1
        yield (where, name, point) if is_alone else (f"{where}, point {k}", name and f"{name}-{k}", point)
    if feature.shapes or not feature.points:
        kind = feature.shapes[0][:20] if feature.shapes else "no geometry"
        yield f"{where} ({kind})", "" if feature.points else name, None


def _entries(where: str, feature: Feature, fallback: str = "") -> Iterator[TargetEntry]:
    given = {key: str(value) for key, value in feature.properties.items() if value not in (None, "")}
    with blaming(where):
        attributes, cells = attributes_of(tuple(given)), list(given.values())
    name = one_line(feature.name or (fallback if attributes.name is None else cells[attributes.name]))
    for place, own, point in numbered(where, name, feature):
        read = partial(_values, point, attributes, cells, feature.remark)
        yield TargetEntry(place, own, None if point is None else read)


def _values(
    point: Any, attributes: Attributes, cells: list[str], remark: str, note: Note
) -> dict[str, float]:
    if remark:
        note(remark)
    return point_of(point) | attributes.read(cells, note, z=z_of(point))


def _require_degrees(key: str, system: object) -> None:
    if not _IN_DEGREES.search(str(system)):
        raise InputError(f"{key}: {system!r} is not supported; save the points in WGS 84 degrees")


def from_geojson(document: Any) -> Iterator[TargetEntry]:
    features = []
    for one in document if isinstance(document, list) else [document]:
        if _inner(one, "crs"):
            _require_degrees("crs", _inner(one["crs"], "properties").get("name"))
        own = one.get("features", [one]) if isinstance(one, dict) else None
        if not isinstance(own, list) or not all(isinstance(one, dict) and "type" in one for one in own):
            raise InputError("is JSON, but not GeoJSON: expected a FeatureCollection of points")
        features += own
    for number, one in enumerate(features, start=1):
        feature = Feature(properties=_inner(one, "properties"))
        _gather(_inner(one, "geometry") if "geometry" in one else one, feature)
        yield from _entries(f"feature {number}", feature, "" if one.get("id") is None else str(one["id"]))


def _inner(table: Any, key: str) -> dict[str, Any]:
    return table[key] if isinstance(table, dict) and isinstance(table.get(key), dict) else {}


def _gather(geometry: dict[str, Any], feature: Feature) -> None:
    waiting = [geometry]
    while waiting:
        if not isinstance(geometry := waiting.pop(), dict) or "type" not in geometry:
            continue
        kind, points = str(geometry["type"]), geometry.get("coordinates")
        if kind == "GeometryCollection" and isinstance(members := geometry.get("geometries"), list):
            waiting += reversed(members)
        elif kind == "MultiPoint" and points and isinstance(points, list):
            feature.points += [point or [] for point in points]
        elif kind in ("Point", "MultiPoint") and points:
            feature.points.append(points)
        else:
            feature.shapes.append(kind)


def is_wkt(text: str) -> bool:
    return _WKT.match(text) is not None


def wkt_feature(text: str) -> Feature:
    """PostGIS's SRID may come first. A third number is a height, unless it is marked as a measure."""
    feature, text = Feature(), untypeset(text)
    if text.count("(") != text.count(")") or not text.upper().endswith((")", "EMPTY")):
        raise InputError(f"is not valid WKT: {text[:40]!r}; a cell that holds the delimiter needs quotes")
    found = list(_WKT.finditer(text))
    for match, end in zip(found, [*(one.start() for one in found[1:]), len(text)], strict=True):
        system, kind, extra, opening = (part.upper() for part in match.groups(""))
        if system:
            _require_degrees("SRID", system)
        body = re.sub(r"[()]|(?i:EMPTY)", " ", text[match.end() : end]).strip(", \n")
        if kind == "POINT" and opening == "(":
            # People also put a comma between the two, or in each as its decimal mark.
            has_decimal_commas = "." not in body and re.fullmatch(r"\S*\d(\s+\S*\d)+", body)
            points = [body.replace(",", "." if has_decimal_commas else " ").split()]
        elif kind == "MULTIPOINT" and opening == "(":
            points = [point.split() for point in body.split(",") if point.strip()]
        else:
            feature.shapes += [kind] * (kind != "GEOMETRYCOLLECTION")
            continue
        if not all(2 <= len(point) <= 4 for point in points):
            raise InputError(f"is not valid WKT: {text[:40]!r}; a point is such as POINT (11.5 48.1)")
        feature.points += [point[: 2 if extra == "M" else 3] for point in points]
    return feature


def from_wkt(text: str) -> Iterator[TargetEntry]:
    """A file of nothing else, where each geometry starts a line."""
    line = 1
    for geometry in re.split(rf"(?i)\n(?=SRID|MULTI|{_KINDS})", text):
        if geometry.strip():
            with blaming(f"line {line}"):
                feature = wkt_feature(one_line(geometry))
            yield from _entries(f"line {line}", feature)
        line += geometry.count("\n") + 1


def from_kml(documents: dict[str, str]) -> Iterator[TargetEntry]:
    """By their names in a KMZ archive, which may hold one for each layer."""
    number = 0
    for text in documents.values():
        for feature, fallback in _KmlReader(text).features:
            if feature.shapes != ["NetworkLink"] or fallback not in documents:
                number += 1
                yield from _entries(f"placemark {number}", feature, fallback)


class _KmlReader:
    """Gathers `features` from any depth of folders, each with its id, or a link's address."""

    def __init__(self, text: str) -> None:
        self.features: list[tuple[Feature, str]] = []
        self._open: list[tuple[str, dict[str, str]]] = []
        self._pieces: list[str] = []
        self._feature, self._id, self._point = Feature(), "", dict[str, str]()
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._opens, self._closes
        parser.CharacterDataHandler = self._pieces.append
        parse_xml(parser, text)

    def _opens(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        if not self._open and name not in ("kml", "document", "folder", "placemark"):
            raise InputError(f"is XML, but not KML: it begins with <{tag[:40]}>; save it as KML or CSV")
        if name in _KML_FEATURES:
            self._feature, self._id = Feature(), attributes.get("id", "")
        elif name == "point":
            self._point = {}
        self._open.append((name, attributes))
        self._pieces.clear()

    def _closes(self, tag: str) -> None:
        (name, attributes), text, feature = self._open.pop(), "".join(self._pieces).strip(), self._feature
        parent, of_parent = self._open[-1] if self._open else ("", {})
        self._pieces.clear()
        if name in _KML_FEATURES:
            feature.shapes += ["NetworkLink"] * (name == "networklink")
            self.features.append((feature, self._id))
            self._feature = Feature()
        elif name == "name" and parent in _KML_FEATURES:
            feature.name = text
        elif name == "href" and parent in ("link", "url") and self._open[-2][0] == "networklink":
            self._id = text
        elif parent == "point":
            self._point[name] = text
        elif name == "point":
            self._add_point()
        elif name in _KML_SHAPES and "boundary" not in parent:
            feature.shapes.append(tag.rpartition(":")[2])
        elif name == "simpledata" or (name, parent) == ("value", "data"):
            feature.properties[(attributes if name == "simpledata" else of_parent).get("name", "")] = text
        elif parent == "extendeddata" and name not in ("data", "schemadata"):
            feature.properties[tag.rpartition(":")[2]] = text

    def _add_point(self) -> None:
        """Many programs write a site's altitude with no mode. Under most modes, it is something else."""
        mode = self._point.get("altitudemode") or "absolute"
        for written in re.sub(r"\s*,\s*", ",", self._point.get("coordinates", "")).split():
            point = written.rstrip(",").split(",")
            if len(point) > 3:  # as with decimal commas
                point = []
            if mode.lower() != "absolute" and z_of(point).strip("+-0."):
                self._feature.remark = f"an altitude that is {mode[:20]} is not read; give it as absolute"
                point = point[:2]
            self._feature.points.append(point)
