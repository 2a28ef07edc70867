"""What the terminal shows. Results go to standard output, and all else to standard error."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import rich.progress
from rich.console import Console

from .._jobs import Saved, Scenario, Verdict
from .._run import Progress
from ..report import LITERAL, UNSQUEEZED, counting, gist_of, page_of, plain, print_gist, print_page
from ..study import Study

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
    _console(stderr=True).print(plain(line), style=style, soft_wrap=True)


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
                tell(f"{_STAGES[stage]}... {10 * tenths}%" if tenths else f"{_STAGES[stage]}...")

        yield update


def show_result(result: Saved | Study) -> None:
    print_page(_console(), page_of(result))


def show_verdict(scenario: Scenario, verdict: Verdict) -> None:
    print_gist(_console(), gist_of(scenario, verdict))


def show_examples(texts: Mapping[str, str]) -> None:
    width = max(map(len, texts))
    for name, text in texts.items():
        print(f"{name:<{width}}  {tomllib.loads(text)['name']}")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        # Rich would exit with 1, which here means an infeasible plan.
        raise BrokenPipeError


def _console(stderr: bool = False) -> Console:
    return _Console(stderr=stderr, width=None if stderr else UNSQUEEZED, **LITERAL)
