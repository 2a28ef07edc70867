"""What a command tells JAX about the machine. The Python functions leave all this to their caller."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputError

_MOST_EVEN_DEVICES = 8

Hosts = tuple[str | None, int | None, int | None]
"""The coordinator, the number of processes, and this one's."""


def ask_for_cores(even: bool) -> None:
    """A CPU device for each, before JAX is imported. `even` keeps to a power of two, which batches need."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if "jax" not in sys.modules and "host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        count = min(2 ** (cores.bit_length() - 1), _MOST_EVEN_DEVICES) if even else cores
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(count))


@contextmanager
def joined(
    coordinator: str | None, processes: int | None, process_id: int | None
) -> Iterator[tuple[str, bool]]:
    """With the other processes, if there are any. Gives the devices' name, and whether this is the first."""
    from ..study import _hosts

    if coordinator is None and processes is None and process_id is None:
        yield _hosts.devices_named(), True
    elif coordinator is None or processes is None or process_id is None:
        raise InputError("give --coordinator, --processes and --process-id together")
    else:
        _hosts.join(coordinator, processes, process_id)
        with _output_as_errors():
            yield _hosts.devices_named(), _hosts.is_first()


@contextmanager
def _output_as_errors() -> Iterator[None]:
    """JAX's transport between CPUs greets on standard output, where only the result may stand."""
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)
