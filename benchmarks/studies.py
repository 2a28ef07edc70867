"""Time and memory of whole studies, on whatever device JAX finds, against runs made one at a time."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

from races.process import megabytes

EXAMPLE = "triangle-expand"


def measured(runs: int, options: str) -> tuple[dict, float, float]:
    """The result, the process's seconds, and its peak memory on the host in MB."""
    arguments = f"compare {EXAMPLE} --algorithms pso --no-polish --json --runs {runs} {options}".split()
    command, start = [sys.executable, "-m", "jaxreconf", *arguments], time.perf_counter()
    with tempfile.TemporaryFile() as output:
        cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        with subprocess.Popen(command, env=cold, stdout=output, stderr=subprocess.DEVNULL) as child:
            _, status, resources = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
        output.seek(0)
        return json.load(output), seconds, megabytes(resources.ru_maxrss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    runs = parser.parse_args().runs
    print(
        "| Runs | Options | Device | Process, s | Compile, s | Search, ms a run | Speed-up | Memory, MB "
        "| Median, m/s |"
    )
    print("|---" * 9 + "|")
    alone = None
    for count, options in [(200, "--batch 1"), (runs, ""), (runs, "--precision float32"), (10 * runs, "")]:
        study, seconds, memory = measured(count, options)
        each = 1000 * study["seconds"]["search"] / count
        alone = alone or each
        print(
            f"| {count:,} | {options and f'`{options}`'} | {study['device']} | {seconds:.0f} "
            f"| {study['seconds']['compile']:.1f} | {each:.3g} | {alone / each:.1f} | {memory:.0f} "
            f"| {study['rows'][0]['median']:.4f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
