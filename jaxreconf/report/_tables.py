"""Tables as CSV, Markdown and LaTeX, in which users' names stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from ._summary import Listing, Rows

_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "#$%&_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # after a row's end, these would be read as its options
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def as_markdown(listings: Iterable[Listing]) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    tables = (
        [
            f"## {_markdown(listing.heading)}\n",
            f"{_markdown(listing.caption)}\n",
            line(map(_markdown, listing.columns)),
            line([":--", *["--:"] * (len(listing.columns) - 1)]),
            *(line(map(_markdown, row)) for row in listing.rows),
        ]
        for listing in listings
    )
    return _document(tables)


def as_latex(listings: Iterable[Listing]) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    tables = (
        [
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_latex(listing.heading)}. {_latex(listing.caption)}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(listing.columns) - 1)}}}",
            r"\toprule",
            line(listing.columns),
            r"\midrule",
            *map(line, listing.rows),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
        for listing in listings
    )
    return _document([[r"% Needs \usepackage{booktabs}"], *tables])


def _document(blocks: Iterable[Sequence[str]]) -> str:
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def _inert(cell: str | float | None) -> str | float | None:
    """A spreadsheet runs text that starts like a formula, unless a quote comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    return _one_line(text).translate(_LATEX)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
