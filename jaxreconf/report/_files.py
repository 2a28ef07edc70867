"""Write a result's files, each whole or not at all."""

import csv
import io
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from .._errors import InputError
from .._missions import Saved
from ._summary import Rows
from ._views import View, view_of


def write(result: Saved, directory: str | os.PathLike[str]) -> list[Path]:
    """Write `result.json`, CSV tables and `report.html`, and return their paths.

    The directory is made if need be. Earlier files of these names are replaced, and others left alone.
    """
    from ._html import render  # Matplotlib is slow to import

    view = view_of(result.scenario, result)
    paths = prepare(directory, view)
    # The result goes first, so that a fault in drawing cannot lose it.
    tables = (partial(_csv, rows) for rows in view.TABLES.values())
    makers: list[Callable[[Saved], str]] = [lambda r: r.to_json() + "\n", *tables, render]
    for path, make in zip(paths, makers, strict=True):
        with _blaming(path):
            _replace(path, make(result))
    return paths


def prepare(directory: str | os.PathLike[str], view: View) -> list[Path]:
    """Make the directory, and find out now whether the files can be written there."""
    folder = Path(directory)
    paths = [folder / name for name in ("result.json", *view.TABLES, "report.html")]
    with _blaming(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a directory")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    if taken := next(filter(Path.is_dir, paths), None):
        raise InputError(f"{taken}: is a directory, so the file cannot be written")
    return paths


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _csv(rows: Callable[[Saved], Rows], result: Saved) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows(result))
    return text.getvalue()


def _inert(cell: str | float) -> str | float:
    """A spreadsheet runs text that starts like a formula, unless a quote comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
