"""The points of a GeoJSON document."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from .._errors import InputError, blaming
from ._columns import columns_of
from ._coordinates import within_range
from ._place import Place
from ._text import finite

_IN_DEGREES = re.compile(r"CRS:?84|EPSG:+(4326|4979|4269|4258)$", re.IGNORECASE)


def from_geojson(document: Any) -> Iterator[Place]:
    if isinstance(document, dict) and document.get("crs"):
        system = _inner(_inner(document, "crs"), "properties").get("name")
        if not _IN_DEGREES.search(str(system)):
            raise InputError(f"crs: {system!r} is not supported; save the points in WGS 84 degrees")
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(one, dict) and "type" in one for one in features):
        raise InputError("is JSON, but not GeoJSON: expected a FeatureCollection of points")
    for number, feature in enumerate(features, start=1):
        where, properties = f"feature {number}", _inner(feature, "properties")
        geometry = _inner(feature, "geometry") if "geometry" in feature else feature
        given = {key: value for key, value in properties.items() if value not in (None, "")}
        with blaming(where):
            columns = columns_of(list(given), axes=False)
        named = {key: list(given.values())[column] for key, column in columns.items()}
        name = " ".join(str(named.pop("name", feature.get("id") or "")).split())
        points = geometry.get("coordinates")
        if geometry.get("type") == "MultiPoint" and isinstance(points, list) and len(points) > 1:
            for k, point in enumerate(points, start=1):
                yield Place(f"{where}, point {k}", name and f"{name}-{k}", partial(_point, point, named))
        elif geometry.get("type") in ("Point", "MultiPoint") and points:
            point = points[0] if geometry["type"] == "MultiPoint" and isinstance(points, list) else points
            yield Place(where, name, partial(_point, point, named))
        else:
            yield Place(f"{where} ({str(geometry.get('type', 'no geometry'))[:20]})", name, None)


def _inner(table: dict[str, Any], key: str) -> dict[str, Any]:
    return table[key] if isinstance(table.get(key), dict) else {}


def _point(coordinates: Any, optional: dict[str, Any]) -> dict[str, float]:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise InputError("the coordinates must be [longitude, latitude]")
    return optional | {
        f"{axis}_deg": within_range(Decimal(repr(finite(str(value)))), axis)
        for axis, value in zip(("longitude", "latitude"), coordinates, strict=False)
    }
