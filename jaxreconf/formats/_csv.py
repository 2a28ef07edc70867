"""A table as a spreadsheet saves it: any delimiter, and perhaps a title above the header."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from .._errors import InputError

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS, _MOST_ROWS_TRIED, _MOST_TOP = 100, 20, 2**20


class Row(NamedTuple):
    line: int
    cells: list[str]


class CsvTable(NamedTuple):
    """Without blank rows, comments, and repeats of the header, which is at `line`, below any `title`."""

    headings: list[str]
    rows: Iterator[Row]
    delimiter: str
    line: int
    title: list[Row]

    def cells(self, row: Row) -> list[str]:
        """One for each heading."""
        if len(row.cells) > len(self.headings):
            raise InputError(
                f"has {len(row.cells)} cells, but the header has {len(self.headings)}; "
                "quote any name or number that holds the delimiter"
            )
        return row.cells + [""] * (len(self.headings) - len(row.cells))


def find_table(
    text: str,
    is_header: Callable[[list[str]], bool],
    heads: Callable[[list[str], list[str]], bool] | None = None,
    verbatim: bool = False,
) -> CsvTable | None:
    """The table under the first row that is a header.

    Args:
        heads: given a header and a row, whether they belong together. It must hold for some row near the top.
        verbatim: keep the spaces and line breaks inside a cell.
    """
    tables = []
    for delimiter in _DELIMITERS:
        top = list(islice(_rows(text[:_MOST_TOP], delimiter, verbatim, strict=False), _MOST_TITLE_ROWS))
        for k, header in enumerate(top):
            near = top[k : k + _MOST_ROWS_TRIED]
            if is_header(header.cells) and (not heads or any(heads(header.cells, row.cells) for row in near)):
                rows = _below(header, _rows(text, delimiter, verbatim, strict=True))
                tables.append(CsvTable(header.cells, rows, delimiter, header.line, top[:k]))
                break
    # Under the wrong delimiter, a whole line may pass for a cell or two.
    return max(tables, key=lambda table: len(table.headings), default=None)


def _below(header: Row, rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        is_comment = len(row.cells) == 1 and row.cells[0].startswith("#")
        if row.line > header.line and row.cells != header.cells and not is_comment:
            yield row


def _rows(text: str, delimiter: str, verbatim: bool, strict: bool) -> Iterator[Row]:
    """Those that are not blank, without their empty cells at the end."""
    stream, start = io.StringIO(text), 0
    reader, line = csv.reader(stream, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for raw in reader:
            if strict and reader.line_num > line and _swallows_rows(text[start : stream.tell()], delimiter):
                raise InputError(f"line {line}: a quote is opened and not closed")
            cells = [cell.strip() if verbatim else " ".join(cell.split()) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line, start = reader.line_num + 1, stream.tell()
    except csv.Error as error:
        if strict:
            raise InputError(f"line {line}: is not valid CSV: {error}") from None


def _swallows_rows(record: str, delimiter: str) -> bool:
    """A cell may hold several lines, but a stray quote also runs on, to the next quote or to the end."""
    try:
        list(csv.reader(io.StringIO(record), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False
