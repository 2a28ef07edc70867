"""Read TOML and JSON, with faults told by file and line. Write files, each whole or not at all."""

import json
import os
import re
import secrets
import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._run import FORMAT
from ._text import read_text

_MOST_JSON_BYTES = 512 * 2**20  # room for the largest study


def read_toml(file: Traversable) -> dict[str, Any]:
    text = read_text(file)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}{_toml_hint(text, str(error))}") from None


def read_json(file: Traversable) -> dict[str, Any]:
    document = parse_json(read_text(file, _MOST_JSON_BYTES))
    if not isinstance(document, dict):
        raise InputError("must hold one JSON object")
    return document


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def of_known_format(values: dict[str, Any]) -> dict[str, Any]:
    if (given := values.get("format", FORMAT)) not in range(1, FORMAT + 1):
        raise InputError(f"format: this version of jaxreconf reads formats up to {FORMAT}, not {given!r}")
    return values


def _toml_hint(text: str, error: str) -> str:
    """For what a word processor or Windows does to the line at fault."""
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    if odd := re.search("[\xa0\u2013\u2212\u2018\u2019\u201c\u201d]", line):
        return f"; it has the typographic character {odd[0]!r}, where TOML needs the keyboard's"
    return "; write a path with forward slashes" if re.match(r'\s*file\s*=\s*".*\\', line) else ""


def make_folder(folder: Path) -> None:
    """And find out now whether files can be written there."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a directory")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def replace(path: Path, content: str | bytes) -> None:
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    with writing(path):
        try:
            with draft.open("wb") as stream:
                stream.write(data)
                stream.flush()
                # Or a machine that is lost may keep the new name and not the content.
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Blame the system's refusals on this path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
