"""Time whole `jaxreconf` processes, with nothing compiled beforehand, against the least JAX program."""

import os
import statistics
import subprocess
import sys
import time

ROUNDS = 5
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
        "solve gains",
        "solve gains --algorithm m-bbo",
    )
}


def seconds(arguments: list[str]) -> float:
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    # In turns, so that a busy spell on the machine slows them all alike.
    rounds = [{name: seconds(arguments) for name, arguments in COMMANDS.items()} for _ in range(ROUNDS)]
    floor = statistics.median(times[FLOOR] for times in rounds)
    print("| Process | Median, s | Slowest, s | Times JAX alone |\n|---|---|---|---|")
    for name in COMMANDS:
        own = [times[name] for times in rounds]
        median = statistics.median(own)
        print(f"| {name} | {median:.1f} | {max(own):.1f} | {median / floor:.1f} |")


if __name__ == "__main__":
    main()
