"""How a command sets JAX up: devices, hosts and the compilation cache. Python callers do this themselves."""

import hashlib
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

from .._errors import InputError

_MOST_EVEN_DEVICES = 8

Hosts = tuple[str | None, int | None, int | None]
"""The coordinator, the number of processes, and this one's."""
MOST_BYTES = 256 * 2**20
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)")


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
    from ..study import devices_named, is_first, join_processes

    if coordinator is None and processes is None and process_id is None:
        yield devices_named(), True
    elif coordinator is None or processes is None or process_id is None:
        raise InputError("give --coordinator, --processes and --process-id together")
    else:
        join_processes(coordinator, processes, process_id)
        with _output_as_errors():
            yield devices_named(), is_first()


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


@contextmanager
def compilation_cache() -> Iterator[None]:
    """JAX's persistent cache, in the user's cache folder. No fault of it may cost more than time.

    It leaves alone a JAX that is imported already, or that the user has told what to do.
    """
    is_off = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false", "no", "off")
    is_settled = "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ
    if is_off or is_settled or not (folder := _folder()):
        yield
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    try:
        with _dropping_corrupt_entries(folder):
            yield
    finally:
        # JAX's own bound takes a lock and writes on every read, which a read-only folder refuses.
        trim(folder.parent, MOST_BYTES)


def trim(root: Path, most_bytes: int) -> None:
    """Keep the entries that were last used or written."""
    with suppress(OSError):
        entries = {path: path.stat() for path in root.glob("*/*-cache")}
        total = 0
        for path in sorted(entries, key=lambda path: -max(entries[path].st_atime, entries[path].st_mtime)):
            if (total := total + entries[path].st_size) > most_bytes:
                path.unlink(missing_ok=True)


def _folder() -> Path | None:
    try:
        folder = platformdirs.user_cache_path("jaxreconf", appauthor=False) / _processor()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    # An entry is code, so nobody else may have put it there.
    is_shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if is_shared else folder


def _processor() -> str:
    """A cluster's hosts may share a home folder, but not their instruction sets."""
    features = platform.machine()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]


@contextmanager
def _dropping_corrupt_entries(folder: Path) -> Iterator[None]:
    """JAX warns of an entry that it cannot read, and compiles, but never replaces it. So remove it."""
    show = warnings.showwarning

    def handle(message: Warning | str, *rest: Any) -> None:
        if not (fault := _FAULT.match(str(message))):
            show(message, *rest)
        elif fault[1] == "reading":
            with suppress(OSError):
                for entry in folder.glob(f"{fault[2]}-*-cache"):
                    entry.unlink(missing_ok=True)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _FAULT.pattern)
        warnings.showwarning = handle  # type: ignore[assignment]
        yield
