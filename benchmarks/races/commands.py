"""Whole processes, with an empty compilation cache and with a filled one."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import matplotlib

from .process import small_processes, usage
from .timing import require, table

ROUNDS = 3
FLOOR = "JAX alone: import, compile and run x + 1"
ARGUMENTS = (
    "--help",
    "solve no-such-file",
    "solve pentagon",
    "solve pentagon --out out",
    "solve pentagon --generations 3",
    "solve pentagon --algorithm pso",
    "solve train-reverse",
    "solve pentagon-j2",
    "solve ring-swap",
    "solve swarm-100",
    "solve gains",
    "access schedule",
    "solve schedule",
)
COMMANDS = {FLOOR: ["-c", "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"]} | {
    f"`jaxreconf {arguments}`": ["-m", "jaxreconf", *arguments.split()] for arguments in ARGUMENTS
}


def once(arguments: list[str], home: str) -> tuple[float, float, set[Path]]:
    """Seconds, peak memory in MB, and the entries in the cache afterwards."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": home, "HOME": home, "MPLCONFIGDIR": matplotlib.get_cachedir()}
    with small_processes() as pool:
        code, seconds, memory = pool.submit(usage, [sys.executable, *arguments], home, environment).result()
    require(code == (2 if "no-such-file" in arguments else 0), f"{arguments} ended with {code}")
    return seconds, memory, set(Path(home).rglob("*-cache"))


def twice(arguments: list[str]) -> tuple[float, float, float, int, int]:
    with tempfile.TemporaryDirectory() as home:
        (cold, memory, written), (warm, _, later) = once(arguments, home), once(arguments, home)
    return cold, warm, memory, len(written), len(later - written)


def main() -> None:
    rounds = [[twice(arguments) for arguments in COMMANDS.values()] for _ in range(ROUNDS)]
    medians = [map(statistics.median, zip(*own, strict=True)) for own in zip(*rounds, strict=True)]
    rows = [
        (
            name,
            f"{cold:.1f}",
            f"{warm:.1f}",
            f"{memory:.0f}",
            f"{written - missed} of {written}" if written else "",
        )
        for name, (cold, warm, memory, written, missed) in zip(COMMANDS, medians, strict=True)
    ]
    table("Whole commands", ["", "Cold, s", "Cached, s", "Peak memory, MB", "Programs found"], rows)
