"""Write a result's files, each whole or not at all."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._jobs import Result, Saved, Scenario
from ..formats import make_folder, replace, writing
from ..study import Study
from . import _html, _study_tables
from ._ccsds import FOLDER, has_ccsds, write_ccsds
from ._summary import Rows
from ._tables import as_csv
from ._views import VIEWS, kind_of


def write(result: Saved | Study, directory: str | os.PathLike[str]) -> list[Path]:
    """Write `result.json`, tables, `report.html` and a dated plan's `ccsds` folder, and return their paths.

    The directory is made if need be. Earlier files of these names are replaced, and others left alone.
    """
    paths = prepare(directory, kind := kind_of(result))
    for path, make in zip(paths, _makers(kind).values(), strict=True):
        with writing(path):
            replace(path, make(result))
    if isinstance(result, Result) and has_ccsds(result.scenario):
        paths[-1:-1] = write_ccsds(result, Path(directory) / FOLDER)  # callers find the report last
    return paths


def prepare_to_solve(directory: Path, scenario: Scenario) -> None:
    prepare(directory, scenario.kind)
    if has_ccsds(scenario):
        make_folder(directory / FOLDER)


def prepare(directory: str | os.PathLike[str], kind: str) -> list[Path]:
    """Make the directory, and find out now whether the files can be written there."""
    make_folder(folder := Path(directory))
    paths = [folder / name for name in _makers(kind)]
    if taken := next(filter(Path.is_dir, paths), None):
        raise InputError(f"{taken}: is a directory, so the file cannot be written")
    if kind != "study" and (folder / "study.json").exists():
        raise InputError(f"{folder}: holds a study, whose report would be lost; choose another folder")
    return paths


def _makers(kind: str) -> Mapping[str, Callable[[Any], str]]:
    tables = (
        _study_tables.FILES
        if kind == "study"
        else {n: partial(_csv, r) for n, r in VIEWS[kind].TABLES.items()}
    )
    # The result goes first, so that a fault in drawing cannot lose it.
    return {"result.json": lambda result: result.to_json() + "\n", **tables, "report.html": _html.render}


def _csv(rows: Callable[[Saved], Rows], result: Saved) -> str:
    return as_csv(rows(result))
