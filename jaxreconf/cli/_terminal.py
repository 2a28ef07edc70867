"""What the terminal shows. Results go to standard output, and all else to standard error."""

import sys
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Column, Table

from .._missions import Saved, Scenario, Verdict
from .._run import Progress
from ..report._summary import Listing, counting, headline
from ..report._views import page_of, view_of
from ..study import Study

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
    "run": "Running",
    "resume": "Resuming",
}


def tell(line: str, style: str | None = None) -> None:
    _console(stderr=True).print(_plain(line), style=style, soft_wrap=True)


def tell_written(paths: Sequence[Path]) -> None:
    """A plan may have thousands of CCSDS files, so those are counted."""
    messages = [path for path in paths if path.suffix in (".opm", ".oem")]
    names = [str(path) for path in paths if path.suffix not in (".opm", ".oem")]
    names += [f"{counting(len(messages), 'CCSDS file')} in {path.parent}" for path in messages[:1]]
    tell(f"Wrote {', '.join(names) or 'nothing'}")


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar in a terminal. Elsewhere, a line for each stage, and for each tenth of a study."""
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
            tenths = int(10 * share) if stage in ("run", "resume") else 0
            if not live and (stage, tenths) not in told:
                told.add((stage, tenths))
                tell(f"{_STAGES[stage]}..." + f" {10 * tenths}%" * (tenths > 0))

        yield update


def show_result(result: Saved | Study) -> None:
    console, page, is_study = _console(), page_of(result), isinstance(result, Study)
    console.print(_plain(page.title), style="bold", soft_wrap=True)
    console.print(page.setting + "\n" * is_study, soft_wrap=True)
    for listing in page.listings:
        if is_study:
            console.print(_plain(listing.heading), style="bold", soft_wrap=True)
            console.print(listing.caption, soft_wrap=True)
        console.print(_table(listing, name_width=48 if is_study else 20))
    _show_outcome(result, page.key_figures, page.headline)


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
        table.add_row(*map(_plain, row))
    return table


def show_verdict(scenario: Scenario, outcome: Verdict) -> None:
    _show_outcome(outcome, view_of(scenario, outcome).key_figures(scenario, outcome), headline(outcome))


def _show_outcome(outcome: Saved | Verdict | Study, key_figures: Mapping[str, str], verdict: str) -> None:
    console = _console()
    for name, text in key_figures.items():
        console.print(f"{name:<19}{_plain(text)}", soft_wrap=True)
    console.print(f"\n{verdict}", style="bold green" if outcome.feasible else "bold red")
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
