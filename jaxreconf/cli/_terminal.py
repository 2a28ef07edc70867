"""What the terminal shows. Results go to standard output, and all else to standard error."""

import sys
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Column, Table

from .._missions import Saved, Scenario, Verdict
from .._run import Progress
from ..report._summary import Listing, headline
from ..report._views import setting, title, view_of

_MOST_VIOLATIONS_SHOWN = 12
_STAGES = {
    "prepare": "Preparing",
    "assign": "Assigning slots",
    "survey": "Surveying burn times",
    "scan": "Surveying phases",
    "combine": "Combining moves",
    "layout": "Laying out orbits",
    "move": "Planning moves",
    "search": "Searching",
    "polish": "Polishing",
    "avoid": "Resolving conflicts",
    "refine": "Refining",
    "correct": "Correcting for the model",
    "verify": "Verifying",
}


def tell(line: str, style: str | None = None) -> None:
    _console(stderr=True).print(_plain(line), style=style, soft_wrap=True)


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar in a terminal, and elsewhere a line for each stage."""
    columns = (
        rich.progress.SpinnerColumn(),
        rich.progress.TextColumn("{task.description}"),
        rich.progress.BarColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    console = _console(stderr=True)
    live = console.is_interactive
    with rich.progress.Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task, told = bar.add_task(_STAGES["prepare"], total=1), set()

        def update(stage: str, share: float) -> None:
            # A task that reaches its total stops the clock.
            bar.update(task, description=_STAGES[stage], completed=min(share, 0.999))
            if not live and stage not in told:
                told.add(stage)
                tell(f"{_STAGES[stage]}...")

        yield update


def show_result(result: Saved) -> None:
    console = _console()
    console.print(_plain(title(result)), style="bold", soft_wrap=True)
    console.print(setting(result), soft_wrap=True)
    for listing in view_of(result.scenario, result).listings(result):
        console.print(_table(listing))
    show_verdict(result.scenario, result)


def _table(listing: Listing) -> Table:
    name, *figures = listing.columns
    columns = (Column(heading, justify="right") for heading in figures)
    table = Table(
        Column(name, overflow="fold", max_width=20),
        *columns,
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        pad_edge=False,
    )
    for row in listing.rows:
        table.add_row(*map(_plain, row))
    return table


def show_verdict(scenario: Scenario, outcome: Saved | Verdict) -> None:
    console = _console()
    for name, text in view_of(scenario, outcome).key_figures(scenario, outcome).items():
        console.print(f"{name:<19}{_plain(text)}", soft_wrap=True)
    console.print(f"\n{headline(outcome)}", style="bold green" if outcome.feasible else "bold red")
    for violation in outcome.violations[:_MOST_VIOLATIONS_SHOWN]:
        console.print(f"- {_plain(violation)}", soft_wrap=True)
    if hidden := outcome.violations[_MOST_VIOLATIONS_SHOWN:]:
        console.print(f"and {len(hidden)} more")


def show_examples(texts: Mapping[str, str]) -> None:
    width = max(map(len, texts))
    for name, text in texts.items():
        print(f"{name:<{width}}  {tomllib.loads(text)['name']}")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        # Rich would exit with 1, which here means an infeasible plan.
        raise BrokenPipeError


def _console(stderr: bool = False) -> Console:
    # Without markup or emoji codes, users' names stay text. A table is never squeezed, which splits numbers.
    return _Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=None if stderr else 999)


def _plain(text: str) -> str:
    """Escape what would steer the terminal, or what it cannot encode."""
    steers = ("Cc", "Cs", "Zl", "Zp")
    reorders = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    shown = "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in steers or unicodedata.bidirectional(char) in reorders
        else char
        for char in text
    )
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)
