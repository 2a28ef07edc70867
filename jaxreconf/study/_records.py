"""Finished runs, as columns that can be joined and sent, and the folder that they are saved in.

In a folder, `study.json` says which study it holds, and `batches` has the runs.
"""

import dataclasses
import hashlib
import io
import json
import math
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Indices
from .._benchmark import Score
from .._errors import InputError, blaming
from .._run import FORMAT, versions
from .._search import settings_of
from ..formats import make_folder, of_known_format, read_json, replace
from ._cells import Cell
from ._result import Design

Definition = dict[str, Any]


class Runs(NamedTuple):
    """Each field has the runs on its first axis. NaN stands for what is missing.

    `value`, `evaluations`, `x` and `front` have a second axis: the search's own, and then the polished.
    `seconds` has a run's share of the time to compile, to search and to finish.
    """

    run: Indices
    value: Floats
    evaluations: Floats
    x: Floats
    front: Floats
    bound: Floats
    curve: Floats
    seconds: Floats


Records = Mapping[int, Runs]
"""By the number of the row."""


def runs_of(run: Indices, scores: Sequence[Sequence[Score]], bound: float | None, curve: Floats) -> Runs:
    """With no time spent yet."""
    fields = zip(*(score for stages in scores for score in stages), strict=True)
    flat = (_concatenated([np.asarray(entry)[None] for entry in field]) for field in fields)
    shape = len(run), len(scores[0])
    value, evaluations, x, front = (field.reshape(*shape, *field.shape[1:]) for field in flat)
    bounds = np.full(len(run), math.nan if bound is None else bound)
    return Runs(run, value, evaluations, x, front, bounds, curve, np.zeros((len(run), 3)))


def joined(parts: Iterable[Records]) -> Records:
    """In order of row and run. A run that was made twice is kept once."""
    by_row = defaultdict(list)
    for part in parts:
        for row, runs in part.items():
            by_row[row].append(runs)
    records = {}
    for row, pieces in sorted(by_row.items()):
        numbers, *others = zip(*pieces, strict=True)
        run, kept = np.unique(np.concatenate(numbers), return_index=True)
        records[row] = Runs(run, *(_concatenated(field)[kept] for field in others))
    return records


def count(records: Records) -> int:
    return sum(len(runs.run) for runs in records.values())


def packed(records: Records) -> bytes:
    """As an `.npz` file."""
    arrays: dict[str, Any] = {
        f"{row}.{name}": field for row, runs in records.items() for name, field in runs._asdict().items()
    }
    np.savez(stream := io.BytesIO(), **arrays)  # before NumPy 2.2, it would save `allow_pickle` as an array
    return stream.getvalue()


def unpacked(data: bytes) -> Records:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        rows = {int(key.partition(".")[0]) for key in arrays}
        return {row: Runs(*(arrays[f"{row}.{name}"] for name in Runs._fields)) for row in rows}


def _concatenated(arrays: Sequence[ArrayLike]) -> Floats:
    """Along the first axis. The others are filled up with NaN."""
    shapes = np.array([np.shape(array) for array in arrays])
    whole = np.full((shapes[:, 0].sum(), *shapes[:, 1:].max(axis=0)), math.nan)
    for array, (size, *rest), end in zip(arrays, shapes, shapes[:, 0].cumsum(), strict=True):
        whole[end - size : end, *map(slice, rest)] = array
    return whole


def definition_of(cells: Sequence[Cell], design: Design) -> Definition:
    """All that decides the answers, each under a name that an error can give."""
    cases = {cell.scenario: cell.benchmarks for cell in cells}
    algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
    definition = design.model_dump() | {"scenarios": list(cases), "algorithms": algorithms}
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
    if (algorithm := cell.instance) is None:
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
