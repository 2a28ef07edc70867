"""The commands, and the exit status that each outcome gives."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from .. import _api
from .._errors import InputError, ScenarioWarning, suggest
from .._missions import Saved
from .._run import __version__
from ..report._files import prepare, write
from ..report._views import VIEWS
from . import _terminal

FEASIBLE, INFEASIBLE, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 0, 1, 2, 130, 141
_MOST_DEVICES = 8

# Cyclopts would round 1.7 to 2.
Whole = Annotated[int, Parameter(converter=lambda _, tokens: int(tokens[0].value))]

app = App(
    name="jaxreconf",
    version=__version__,
    help="Plan and verify the reconfiguration of groups of spacecraft.",
    help_epilogue="Exit status: 0 verified feasible, 1 not feasible, 2 bad input.",
    suppress_keyboard_interrupt=False,
    default_parameter=Parameter(negative=()),
)


@app.command
def solve(
    scenario: str,
    /,
    *,
    algorithm: str = "auto",
    population: Whole | None = None,
    generations: Whole | None = None,
    seed: Whole = 0,
    run: Whole = 0,
    no_polish: bool = False,
    start_from: Path | None = None,
    out: Path | None = None,
    json: bool = False,
) -> int:
    """Find a plan, and verify it.

    Args:
        scenario: A TOML file, or the name of an example.
        algorithm: auto, pso, bso, clbso-db, clbso-rs, clbso-rgc, pio, gpio, ga, bbo, b-bbo, m-bbo or de.
            For a constellation: auto, vsmode, vsmode-r, mode-c or nsga2.
        population: Candidates in each generation. By default, the algorithm's own number.
        generations: By default, the algorithm's own number.
        seed: The same seed gives the same plan.
        run: Which of the seed's runs, as compare numbers them.
        no_polish: Give the search's own plan, without polish.
        start_from: An earlier swarm's result.json. Its members are flying, and move only if they must.
        out: Write result.json, CSV tables and report.html to this directory.
        json: Print the result as JSON, and nothing else, on standard output.
    """
    loaded = _api.load(scenario)
    if out is not None:
        prepare(out, VIEWS[loaded.kind])
    if loaded.kind == "constellation":
        _ask_for_a_device_per_core()
    with _terminal.progress() as progress:
        result = _api.solve(
            loaded,
            algorithm=algorithm,
            population=population,
            generations=generations,
            seed=seed,
            run=run,
            polish=not no_polish,
            start_from=start_from,
            progress=progress,
        )
    return _deliver(result, out, json)


@app.command
def verify(scenario: str, result: Path, /, *, start_from: Path | None = None) -> int:
    """Fly a result's burns, moves or gains again, and check them against a scenario.

    Args:
        scenario: A TOML file, or the name of an example.
        result: A result.json, from this program or another.
        start_from: An earlier swarm's result.json, where the moves must begin.
    """
    loaded = _api.load(scenario)
    verdict = _api.verify(loaded, result, start_from=start_from)
    _terminal.show_verdict(loaded, verdict)
    return FEASIBLE if verdict.feasible else INFEASIBLE


@app.command
def access(scenario: str, /, *, out: Path | None = None, json: bool = False) -> int:
    """List when a constellation's satellites see its targets, with no move.

    Args:
        scenario: A TOML file, or the name of an example.
        out: Write result.json, windows.csv and report.html to this directory.
        json: Print the result as JSON, and nothing else, on standard output.
    """
    loaded = _api.load(scenario)
    if out is not None and loaded.kind == "constellation":
        prepare(out, VIEWS["access"])
    return _deliver(_api.access(loaded), out, json)


@app.command
def examples(name: str | None = None, /) -> None:
    """List the examples, or print one to start from.

    Args:
        name: The example to print.
    """
    texts = _api.examples()
    if name is None:
        _terminal.show_examples(texts)
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"there is no example {name!r}; {suggest(name, texts)}")


def _ask_for_a_device_per_core() -> None:
    """JAX reads this as it is imported. A power of two divides the search's batches evenly."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if "jax" not in sys.modules:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(2 ** (cores.bit_length() - 1), _MOST_DEVICES)))


def _deliver(result: Saved, out: Path | None, json: bool) -> int:
    # Neither a closed pipe nor a full disk may lose the result.
    try:
        if json:
            print(result.to_json())
        else:
            _terminal.show_result(result)
    finally:
        if out is not None:
            _terminal.tell(f"Wrote {', '.join(map(str, write(result, out)))}")
    return FEASIBLE if result.feasible else INFEASIBLE


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    sys.stdout = sys.stdout or io.StringIO()  # there is none if the caller closed it
    with warnings.catch_warnings():
        warnings.simplefilter("always", ScenarioWarning)
        warnings.showwarning = lambda message, *_: _terminal.tell(f"warning: {message}", "yellow")
        try:
            status = app(arguments, exit_on_error=False, print_error=False, result_action="return_value")
            sys.stdout.flush()
        except (InputError, CycloptsError) as error:
            for line in str(error).split("\n"):
                _terminal.tell(f"error: {line}", "red")
            return BAD_INPUT
        except KeyboardInterrupt:
            _terminal.tell("Interrupted")
            return INTERRUPTED
        except OSError as error:  # files' faults are input errors by now, so this is standard output's
            # Or Python complains once more, as it flushes on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                return BROKEN_PIPE
            _terminal.tell(f"error: the output cannot be written: {error}", "red")
            return BAD_INPUT
    return status or FEASIBLE
