"""What the commands do, once their arguments are parsed. Each says whether its outcome is feasible."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any, cast

from .. import _api
from .._errors import InputError, suggest
from .._jobs import Result, Saved
from ..report import prepare, prepare_to_solve, write, write_ccsds
from ..study import Study
from . import _devices, _terminal
from ._cache import compilation_cache


@compilation_cache()
def solve(scenario: str, out: Path | None, json: bool, **options: Any) -> bool:
    loaded = _api.load(scenario)
    if out is not None:
        prepare_to_solve(out, loaded)
    if loaded.kind == "constellation":
        _devices.ask_for_cores(even=True)
    with _terminal.progress() as progress:
        result = _api.solve(loaded, progress=progress, **options)
    return _deliver(result, out, json)


@compilation_cache()
def compare(
    scenarios: list[str], algorithms: str, hosts: _devices.Hosts, out: Path | None, json: bool, **options: Any
) -> bool:
    for scenario in scenarios:
        _api.load(scenario)  # a fault in one is told without waiting for JAX
    names = [name.strip() for name in algorithms.split(",") if name.strip()]
    _devices.ask_for_cores(even=False)
    with _devices.joined(*hosts) as (device, is_first):
        from .._compare import compare

        if is_first:
            _terminal.tell(f"Using {device}")
        with _terminal.progress() if is_first else nullcontext() as progress:
            study = compare(scenarios, names, out=out, progress=progress, **options)
    if not is_first:
        return study.feasible
    if out is not None:
        _terminal.tell_written(prepare(out, "study"))
    return _deliver(study, None, json)


def verify(scenario: str, result: Path, start_from: Path | None) -> bool:
    loaded = _api.load(scenario)
    verdict = _api.verify(loaded, result, start_from=start_from)
    _terminal.show_verdict(loaded, verdict)
    return verdict.feasible


def access(scenario: str, out: Path | None, json: bool) -> bool:
    loaded = _api.load(scenario)
    if out is not None and loaded.kind == "constellation":
        prepare(out, "access")
    return _deliver(_api.access(loaded), out, json)


def export(result: Path, out: Path, point: str | None) -> bool:
    loaded = _api.load_result(result)
    _terminal.tell_written(write_ccsds(cast("Result", loaded), out, point=point))
    return loaded.feasible


def examples(name: str | None) -> bool:
    texts = _api.examples()
    if name is None:
        _terminal.show_examples(texts)
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"there is no example {name!r}; {suggest(name, texts)}")
    return True


def _deliver(result: Saved | Study, out: Path | None, json: bool) -> bool:
    # Neither a closed pipe nor a full disk may lose the result.
    try:
        if json:
            print(result.to_json())
        else:
            _terminal.show_result(result)
    finally:
        if out is not None:
            _terminal.tell_written(write(result, out))
    return result.feasible
