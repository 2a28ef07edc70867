"""A chief and its deputies from files: brought to one epoch and frame, and then to RTN."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._schema import Table, keyed
from ..orbits._chief import Orbit
from ..orbits._constants import J2
from ..orbits._frames import from_utc, to_celestial, turned
from ..orbits._inertial import elements_of, relative_to, state_of
from ..orbits._time import Epoch
from ._catalog import Catalog
from ._source import File, Label, One, Values, names_a_file, reading, with_remarks
from ._whereabouts import locate, own_epoch

Open = Callable[[Path], Catalog]


class _Chief(Table):
    file: File
    object: Label | None = None
    epoch: Epoch | None = None


def with_states(values: Values, rules: str | None) -> Values:
    """A scenario's tables, with elements and states in place of files. The table `rules` names the model."""
    values, remarks, opened = dict(values), list[str](), cache(Catalog)
    settings = values.get(rules or "")
    table = dict(settings) if isinstance(settings, Mapping | Table) else {}
    model = str(table.get("model", "cw")).strip().lower()
    if names_a_file(values.get("orbit")):
        values["orbit"] = orbit = _chief(values["orbit"], opened, remarks)
        if table and model == "cw" and rules:
            values[rules] = table | {"model": "eccentric"}
            remarks.append(
                f"the chief's eccentricity is {orbit.eccentricity:.2g}, so the eccentric model stands in "
                'for cw; model = "j2" is nearer to a real orbit'
            )
    if (
        rules
        and isinstance(crafts := values.get("spacecraft"), list | tuple)
        and any(map(names_a_file, crafts))
    ):
        with keyed("orbit"):
            orbit = _placed(values.get("orbit"))
        values["spacecraft"] = [
            _deputy(f"spacecraft[{k}]", craft, orbit, J2 * (model == "j2"), opened, remarks)
            if names_a_file(craft)
            else craft
            for k, craft in enumerate(crafts)
        ]
    return with_remarks(values, remarks)


def _chief(table: Mapping[str, Any], opened: Open, remarks: list[str]) -> Orbit:
    with keyed("orbit"):
        if written := sorted(table.keys() & Orbit.model_fields.keys() - {"epoch"}):
            raise InputError(f"give file or {written[0]}, not both")
        source = _Chief(**table)
    with reading("orbit", source.file) as path:
        body = opened(path).pick(source.object)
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


def _deputy(
    key: str, table: Mapping[str, Any], chief: Orbit, j2: float, opened: Open, remarks: list[str]
) -> Values:
    rest = {name: value for name, value in table.items() if name not in One.model_fields}
    with keyed(key):
        if rest.get("initial") is not None:
            raise InputError("give file or initial, not both")
        source = One(**{name: table[name] for name in table.keys() - rest.keys()})
    with reading(key, source.file) as path:
        catalog, name = opened(path), rest.get("name")
        by_name = (
            source.object is None and len(catalog.bodies) > 1 and isinstance(name, str) and catalog.has(name)
        )
        body = catalog.pick(name if by_name else source.object)
        assert chief.epoch is not None
        fix = locate(body, chief.epoch)
    remarks += fix.remarks
    state = turned(fix.state, to_celestial(chief.frame, from_utc(chief.epoch)).T)
    known = {"name": body.name, "object_id": body.object_id}
    return known | rest | {"initial": relative_to(state_of(chief), state, j2)}
