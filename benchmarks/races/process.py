"""A process's peak memory starts from its parent's, so a measured one is started by a small one."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def small_processes() -> ProcessPoolExecutor:
    """A new one for each task."""
    return ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1)


def usage(command: list[str], folder: str, environment: dict[str, str]) -> tuple[int, float, float]:
    """Exit status, seconds, and peak memory in MB."""
    start, silent = time.perf_counter(), subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, cwd=folder, stdout=silent, stderr=silent) as child:
        _, status, resources = os.wait4(child.pid, 0)
    return os.waitstatus_to_exitcode(status), time.perf_counter() - start, megabytes(resources.ru_maxrss)


def megabytes(peak: int) -> float:
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
