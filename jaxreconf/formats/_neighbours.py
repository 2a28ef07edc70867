"""A chief and its deputies from files: brought to one epoch and frame, and then to RTN."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._schema import Table, keyed
from ..orbits import J2, Epoch, Orbit, elements_of, from_utc, relative_to, state_of, to_celestial, turned
from ._catalog import Catalog
from ._source import One, Values, names_a_file, reading, with_remarks
from ._whereabouts import locate, own_epoch

Open = Callable[[Path, str | None], Catalog]

_NEARLY_CIRCULAR = 0.01
_NO_NEIGHBOUR_KM = 500


class _Chief(One):
    epoch: Epoch | None = None


def with_states(values: Values, rules: str | None) -> Values:
    """A scenario's tables, with elements and states in place of files.

    `rules` is the key of the table that names the model. It is `None` for control, which has a `follower`.
    """
    values, remarks = dict(values), list[str]()
    settings = values.get(rules or "")
    table = dict(settings) if isinstance(settings, Mapping | Table) else {}
    model = str(table.get("model", "cw")).strip().lower()

    @cache
    def opened(path: Path, encoding: str | None) -> Catalog:
        catalog = Catalog(path, encoding)
        remarks.extend(f"{path.name}: {remark}" for remark in catalog.remarks)
        return catalog

    def read(key: str, craft: Any) -> Any:
        if not names_a_file(craft):
            return craft
        with keyed("orbit"):
            chief = _placed(values.get("orbit"))
        return _deputy(key, craft, chief, J2 if model == "j2" else 0, opened, remarks)

    if is_real := names_a_file(values.get("orbit")):
        values["orbit"] = _chief(values["orbit"], opened, remarks)
    if rules and isinstance(crafts := values.get("spacecraft"), list | tuple):
        values["spacecraft"] = [read(f"spacecraft[{k}]", craft) for k, craft in enumerate(crafts)]
    if not rules and names_a_file(follower := values.get("follower", {})):
        values["follower"] = _without_source(follower) | {"initial": read("follower", follower)["initial"]}
    if is_real and rules and table and model == "cw":
        values |= _reconciled(values["orbit"], rules, table, remarks)
    return with_remarks(values, remarks)


def _reconciled(chief: Orbit, rules: str, table: Values, remarks: list[str]) -> Values:
    """cw needs a circle, and no real orbit is one. So either the chief or the model gives way."""
    e = chief.eccentricity
    # Only under cw can a swarm's members move.
    if rules == "swarm" and "model" in table and e < _NEARLY_CIRCULAR:
        remarks.append(f"the chief's eccentricity is {e:.2g}, but for cw its orbit is taken as a circle")
        return {"orbit": chief.model_copy(update={"eccentricity": 0})}
    remarks.append(
        f"the chief's eccentricity is {e:.2g}, so the eccentric model stands in "
        'for cw; model = "j2" is nearer to a real orbit'
    )
    return {rules: table | {"model": "eccentric"}}


def _chief(table: Mapping[str, Any], opened: Open, remarks: list[str]) -> Orbit:
    with keyed("orbit"):
        if written := sorted(table.keys() & Orbit.model_fields.keys() - {"epoch"}):
            raise InputError(f"give file or {written[0]}, not both")
        source = _Chief(**table)
    with reading("orbit", source.file) as path:
        body = opened(path, source.encoding).pick(source.object)
        epoch = source.epoch or own_epoch(body)
        fix = locate(body, epoch)
        remarks += fix.remarks
        elements: Values = elements_of(turned(fix.state, to_celestial(fix.frame, from_utc(epoch)).T))
        return Orbit(
            **elements | {"epoch": epoch, "frame": fix.frame, "name": body.name, "object_id": body.object_id}
        )


def _placed(table: Any) -> Orbit:
    orbit = Orbit(**table) if isinstance(table, Mapping) else table
    if not isinstance(orbit, Orbit) or orbit.epoch is None or orbit.inclination_deg is None:
        raise InputError(
            "must give a file, or all its elements and an epoch, to place a spacecraft from a file"
        )
    return orbit


def _without_source(table: Mapping[str, Any]) -> Values:
    return {key: value for key, value in table.items() if key not in One.model_fields}


def _deputy(
    key: str, table: Mapping[str, Any], chief: Orbit, j2: float, opened: Open, remarks: list[str]
) -> Values:
    rest = _without_source(table)
    with keyed(key):
        if rest.get("initial") is not None:
            raise InputError("give file or initial, not both")
        source = One(**{name: table[name] for name in table.keys() - rest.keys()})
    with reading(key, source.file) as path:
        catalog, name = opened(path, source.encoding), rest.get("name")
        by_name = (
            source.object is None and len(catalog.bodies) > 1 and isinstance(name, str) and catalog.has(name)
        )
        body = catalog.pick(name if by_name else source.object)
        assert chief.epoch is not None
        fix = locate(body, chief.epoch)
    remarks += fix.remarks
    state = turned(fix.state, to_celestial(chief.frame, from_utc(chief.epoch)).T)
    initial = relative_to(state_of(chief), state, j2)
    if (apart_km := math.hypot(*initial[:3]) / 1e3) > _NO_NEIGHBOUR_KM:
        remarks.append(f"{body.name} is {apart_km:,.0f} km from the chief; is it the one that you meant?")
    return {"name": body.name, "object_id": body.object_id} | rest | {"initial": initial}
