"""Time several contestants in turns, so that a busy spell on the machine slows them all alike."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

ROUNDS = 5


class Entry(NamedTuple):
    """`run` gives one answer for each unit of work, along its first axis."""

    name: str
    run: Callable[[], Any]


class Lap(NamedTuple):
    """The time for one unit, and what the first call took beyond a later one."""

    name: str
    seconds: float
    set_up_s: float
    answers: np.ndarray


def timed(run: Callable[[], Any]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    answers = np.asarray(run())
    return time.perf_counter() - start, answers


def race(entries: Sequence[Entry], rounds: int = ROUNDS) -> list[Lap]:
    firsts = [timed(entry.run) for entry in entries]
    warm = np.median([[timed(entry.run)[0] for entry in entries] for _ in range(rounds)], axis=0)
    return [
        Lap(entry.name, later / len(answers), max(first - later, 0), answers)
        for entry, (first, answers), later in zip(entries, firsts, warm, strict=True)
    ]


def show(title: str, laps: Sequence[Lap], **columns: Sequence[str]) -> None:
    """Times are also given as multiples of the first's."""
    rows = [
        (
            lap.name,
            figure(1e3 * lap.seconds),
            figure(lap.seconds / laps[0].seconds),
            f"{lap.set_up_s:.1f}",
            *own,
        )
        for lap, *own in zip(laps, *columns.values(), strict=True)
    ]
    table(title, ["", "ms", "Ratio", "Set-up, s", *columns], rows)


def table(title: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n## {title}\n")
    for cells in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(cells), "|", flush=True)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def require(agrees: object, claim: str) -> None:
    if not agrees:
        raise SystemExit(f"the answers do not agree: {claim}")


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mapped over the first argument, and spread over all devices. Every contestant in JAX gets this."""

    def spread(batch: jax.Array, *shared: Any) -> Any:
        def on_device(own: jax.Array, shared: Any) -> Any:
            return jax.vmap(lambda one: function(one, *shared))(own)

        mesh, lanes = Mesh(jax.local_devices(), "lanes"), PartitionSpec("lanes")
        specs = {"in_specs": (lanes, PartitionSpec()), "out_specs": lanes}
        return jax.shard_map(on_device, mesh=mesh, check_vma=False, **specs)(batch, shared)

    return jax.jit(spread)


def lanes(count: int) -> int:
    """As many or a few more, so that each device gets the same number."""
    return count + -count % jax.local_device_count()
