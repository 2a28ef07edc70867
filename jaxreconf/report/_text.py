"""A page as text for a terminal."""

import io
import sys
import unicodedata
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from .._jobs import Saved
from ..study import Study
from ._summary import MOST_VIOLATIONS_SHOWN, Gist, Listing, Page
from ._views import page_of

# Without markup or emoji codes, users' names stay text.
LITERAL: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False}
# A table is never squeezed, which splits numbers.
UNSQUEEZED = 999
_LEAST_NAME_WIDTH = 19


def as_text(result: Saved | Study) -> str:
    console = Console(
        file=(text := io.StringIO()), width=UNSQUEEZED, force_jupyter=False, color_system=None, **LITERAL
    )
    print_page(console, page_of(result))
    for warning in result.warnings:
        console.print(f"Warning: {plain(warning)}", soft_wrap=True)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def print_page(console: Console, page: Page) -> None:
    console.print(plain(page.title), style="bold", soft_wrap=True)
    console.print(page.setting, soft_wrap=True)
    if page.is_study:
        console.print()
    for listing in page.listings:
        if page.is_study:
            console.print(plain(listing.heading), style="bold", soft_wrap=True)
            console.print(listing.caption, soft_wrap=True)
        console.print(_table(listing, name_width=48 if page.is_study else 20))
    print_gist(console, page.gist)


def print_gist(console: Console, gist: Gist) -> None:
    width = max([_LEAST_NAME_WIDTH, *(len(name) + 2 for name in gist.key_figures)])
    for name, text in gist.key_figures.items():
        console.print(f"{plain(name):<{width}}{plain(text)}", soft_wrap=True)
    console.print(f"\n{gist.headline}", style="bold green" if gist.feasible else "bold red")
    for violation in gist.violations[:MOST_VIOLATIONS_SHOWN]:
        console.print(f"- {plain(violation)}", soft_wrap=True)
    if hidden := gist.violations[MOST_VIOLATIONS_SHOWN:]:
        console.print(f"and {len(hidden)} more")


def plain(text: str) -> str:
    """Escape what would steer the terminal, or what it cannot encode."""
    steers = ("Cc", "Cs", "Zl", "Zp")
    reorders = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    shown = "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in steers or unicodedata.bidirectional(char) in reorders
        else char
        for char in text
    )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def _table(listing: Listing, name_width: int) -> Table:
    name, *figures = listing.columns
    columns = (Column(heading, justify="right") for heading in figures)
    table = Table(
        Column(name, overflow="fold", max_width=name_width),
        *columns,
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        pad_edge=False,
    )
    for row in listing.rows:
        table.add_row(*map(plain, row))
    return table
