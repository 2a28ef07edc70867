"""The processes of a study, which may be on several hosts, and what they tell each other."""

import ipaddress
from collections import Counter
from functools import cache

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from .._errors import InputError


def join_processes(coordinator: str, processes: int, process_id: int) -> None:
    """Before JAX does anything else. Process 0 listens at `coordinator`, and the others call it."""
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"the coordinator must be HOST:PORT, not {coordinator!r}")
    if not 0 <= process_id < processes:
        raise InputError(f"the process id must be from 0 to {processes - 1}, not {process_id}")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        # Left to itself, JAX asks cloud metadata servers, and listens on every interface.
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator if _is_loopback(host) else None,
    )


def is_first() -> bool:
    return jax.process_index() == 0


def devices_named() -> str:
    kinds = Counter(device.device_kind.replace("cpu", "CPU") for device in jax.devices())
    named = " and ".join(
        f"{count} {kind} devices" if count > 1 else f"1 {kind} device" for kind, count in kinds.items()
    )
    return f"{named} in {jax.process_count()} processes" if jax.process_count() > 1 else named


def exchange(message: bytes) -> list[bytes]:
    """Every process's message. Each waits here for all the others."""
    if jax.process_count() == 1:
        return [message]
    sizes = _gathered(np.frombuffer(len(message).to_bytes(8, "little"), np.uint8)).view("<u8")[:, 0]
    # Powers of two, since each length compiles anew.
    padded = message.ljust(2 ** max(int(sizes.max()).bit_length(), 12))
    rows = _gathered(np.frombuffer(padded, np.uint8))
    return [row[:size].tobytes() for row, size in zip(rows, sizes, strict=True)]


def _gathered(row: NDArray[np.uint8]) -> NDArray[np.uint8]:
    mesh, gather = _gatherer()
    rows = jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec("hosts")), row[None])
    return np.array(gather(rows).addressable_data(0))


@cache
def _gatherer() -> tuple[Mesh, jax.stages.Wrapped]:
    """Over one device of each process, since `process_allgather` wants as many devices in each."""
    firsts = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    mesh = Mesh(np.array(firsts), ("hosts",))
    return mesh, jax.jit(lambda rows: rows, out_shardings=NamedSharding(mesh, PartitionSpec()))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
