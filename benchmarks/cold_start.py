"""Time whole `jaxreconf` processes, with nothing compiled beforehand, against the least JAX program."""

import os
import statistics
import subprocess
import sys
import time

ROUNDS = 3
FLOOR = "JAX alone: import, compile and run x + 1"
COMMANDS = {
    FLOOR: ["-c", "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"],
} | {
    f"jaxreconf {arguments}": ["-m", "jaxreconf", *arguments.split()]
    for arguments in (
        "--help",
        "solve pentagon",
        "solve train-reverse",
        "solve pentagon --algorithm pso",
        "solve pentagon-j2",
        "solve ring-swap",
        "solve deploy-50",
        "solve swarm-10 --algorithm ga",
        "solve swarm-100",
        "solve swarm-300",
        "solve gains",
        "solve gains --algorithm m-bbo",
        "access schedule",
        "solve coverage",
        "solve schedule",
        "solve schedule --algorithm vsmode",
    )
}


def usage(arguments: list[str]) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command, start = [sys.executable, *arguments], time.perf_counter()
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        _, status, resources = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return time.perf_counter() - start, resources.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    # In turns, so that a busy spell on the machine slows them all alike.
    rounds = [{name: usage(arguments) for name, arguments in COMMANDS.items()} for _ in range(ROUNDS)]
    floor = statistics.median(used[FLOOR][0] for used in rounds)
    print("| Process | Median, s | Slowest, s | Times JAX alone | Peak memory, MB |\n|---|---|---|---|---|")
    for name in COMMANDS:
        times, memories = zip(*(used[name] for used in rounds), strict=True)
        median = statistics.median(times)
        print(f"| {name} | {median:.1f} | {max(times):.1f} | {median / floor:.1f} | {max(memories):.0f} |")


if __name__ == "__main__":
    main()
