"""A study's folder: `study.json` says which study it holds, and `batches` has the finished runs."""

import dataclasses
import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._errors import InputError, blaming
from .._run import FORMAT, versions
from .._search import settings_of
from ..formats import make_folder, of_known_format, read_json, replace
from ._cells import Cell
from ._records import Records, joined, packed, unpacked
from ._result import Design

Definition = dict[str, Any]


def definition_of(cells: Sequence[Cell], design: Design) -> Definition:
    """All that decides the answers, each under a name that an error can give."""
    cases = {cell.scenario: cell.benchmarks for cell in cells}
    definition = design.model_dump() | {
        "scenarios": list(cases),
        "algorithms": list(dict.fromkeys(cell.algorithm for cell in cells)),
    }
    for scenario, benchmarks in cases.items():
        definition[f"the content of {scenario}"] = _digest([benchmark.identity() for benchmark in benchmarks])
    for cell in cells:
        definition |= {f"{name} of {cell.algorithm} on {cell.scenario}": v for name, v in _traits(cell)}
    return json.loads(json.dumps(definition))


def difference(theirs: Definition, ours: Definition) -> str | None:
    """The first one, in words. A setting that only a later version has makes none."""
    for name, value in theirs.items():
        if ours.get(name) != value:
            shown = f"{_shown(value)} there and {_shown(ours.get(name))} here"
            return f"{name} differs" if name.startswith("the content") else f"{name}: {shown}"
    return None


class Folder:
    def __init__(self, path: Path, definition: Definition) -> None:
        self._path, self._definition = path, definition
        self._label, self._batches = path / "study.json", path / "batches"
        self._prefix = _prefix_of(definition)

    def open(self) -> tuple[Records, list[str]]:
        """The runs that are saved, and remarks on them."""
        make_folder(self._path)
        files, remarks = sorted(self._batches.glob("runs-*.npz")), []
        if self._label.exists():
            remarks += self._recognised()
        elif files or (self._path / "result.json").exists():
            raise InputError(f"{self._path}: holds results, but no study.json; choose another folder")
        make_folder(self._batches)
        parts = []
        for file in files:
            if not file.name.startswith(self._prefix):
                remarks.append(f"{file}: is of another study, and is passed over")
                continue
            try:
                parts.append(unpacked(file.read_bytes()))
            except (OSError, EOFError, KeyError, ValueError, TypeError, zipfile.BadZipFile):
                remarks.append(f"{file}: is damaged, and is passed over")
        return joined(parts), remarks

    def save(self, records: Records) -> None:
        if not records:
            return
        # Only now, so that a study that fails at its start does not claim the folder.
        if self._label.exists():
            self._recognised()
        else:
            label = {"format": FORMAT, "versions": versions(), "definition": self._definition}
            replace(self._label, json.dumps(label, indent=1) + "\n")
        # Named by content, so that two commands at once cannot overwrite each other's runs.
        content = packed(records)
        replace(self._batches / f"{self._prefix}{hashlib.sha256(content).hexdigest()[:16]}.npz", content)

    def _recognised(self) -> list[str]:
        with blaming(self._label):
            label = of_known_format(read_json(self._label))
            if not all(isinstance(label.get(key), dict) and label[key] for key in ("definition", "versions")):
                raise InputError("is not a study's; choose another folder")
        if found := difference(label["definition"], self._definition):
            raise InputError(f"{self._path}: holds another study ({found}); choose another folder")
        self._prefix = _prefix_of(label["definition"])
        return [
            f"{self._path}: was begun with {name} {label['versions'].get(name)}, whose runs may differ"
            for name in ("jaxreconf", "jax")
            if label["versions"].get(name) != versions()[name]
        ]


def _traits(cell: Cell) -> Iterator[tuple[str, Any]]:
    if (algorithm := cell.specimen) is None:
        return
    yield "class", type(algorithm).__name__
    yield from (scalars := settings_of(algorithm)).items()
    for field in dataclasses.fields(algorithm):
        if field.name not in ("problem", *scalars):
            numbers = filter(eqx.is_array_like, jax.tree.leaves(getattr(algorithm, field.name)))
            yield field.name, _digest([np.asarray(leaf).tolist() for leaf in numbers])


def _prefix_of(definition: Definition) -> str:
    return f"runs-{_digest(definition)[:8]}-"


def _digest(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _shown(value: Any) -> str:
    if value is None:
        return "unset"
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
