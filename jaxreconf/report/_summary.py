"""Wording that all kinds of result share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._run import Judgement, Run
from ..constellation._result import Access

Rows = Iterable[Sequence[str | float | None]]
Tables = Mapping[str, Callable[[Any], Rows]]
"""The name of each CSV file, and what makes its rows from a result."""
Messages = Iterator[tuple[str, dict[str, str]]]
"""Each spacecraft's name, and the texts of its CCSDS files by their endings."""


class Listing(NamedTuple):
    """A plan as a table of text. The first column names a row, and the others hold figures."""

    heading: str
    caption: str
    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]


class Page(NamedTuple):
    """The words of a report. `method` says how the result was made."""

    title: str
    setting: str
    headline: str
    key_figures: dict[str, str]
    listings: list[Listing]
    method: dict[str, str]


def headline(outcome: Run | Judgement) -> str:
    if isinstance(outcome, Access):
        return counting(len(outcome.windows), "window")
    if outcome.feasible:
        return "Verified feasible"
    return "No feasible plan found; this is the best attempt" if isinstance(outcome, Run) else "Not feasible"


def span(duration_s: float, period_s: float) -> str:
    orbits = f"{duration_s / period_s:.4g}"
    return f"{duration_s:.1f} s ({orbits} orbit{'s' * (orbits != '1')})"


def counting(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'s' * (count != 1)}"


def shortened(rows: list[tuple[str, ...]], most: int) -> list[tuple[str, ...]]:
    if len(rows) <= most:
        return rows
    return [*rows[: most - 1], (f"and {len(rows) - most + 1:,} more", *[""] * (len(rows[0]) - 1))]
