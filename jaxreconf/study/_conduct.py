"""Run a study to its end, in step with the other processes, and save as it goes."""

import json
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax

from .._errors import InputError
from .._run import Progress
from . import _hosts
from ._batches import batches
from ._cells import Cell
from ._folder import Folder, definition_of, difference
from ._records import Records, count, joined, packed, unpacked
from ._result import Design

# Saves grow rarer as a study goes on, so that a long one does not leave a million files.
_LEAST_WAIT_S, _MOST_WAIT_S, _SHARE_AT_RISK = 1, 60, 0.01


def begin(
    cells: Sequence[Cell], design: Design, out: Path | None
) -> tuple[Folder | None, Records, list[str]]:
    """The folder, which only the first process has; the runs that it holds; and remarks on them."""
    if out is None and jax.process_count() == 1:
        return None, {}, []
    definition, folder, refusal = definition_of(cells, design), None, None
    saved: Records = {}
    remarks: list[str] = []
    if out is not None and _hosts.is_first():
        folder = Folder(out, definition)
        try:
            saved, remarks = folder.open()
        except InputError as error:
            refusal = str(error)
    told = [json.loads(word) for word in _hosts.exchange(json.dumps([definition, refusal]).encode())]
    for process, (theirs, refusal) in enumerate(told):
        if refusal:
            raise InputError(refusal)
        if found := difference(theirs, told[0][0]):
            raise InputError(f"process {process} was given another study than process 0 ({found})")
    return folder, unpacked(_hosts.exchange(packed(saved))[0]), remarks


def complete(
    cells: Sequence[Cell],
    design: Design,
    saved: Records,
    folder: Folder | None,
    batch: int | None,
    progress: Progress,
) -> Records:
    """Every run of every cell."""
    parts, done, total = [saved], count(saved), len(cells) * design.runs
    stage, began = "resume" if done else "run", time.monotonic()
    own = batches(cells, design, saved, batch)
    progress(stage, done / total)
    while done < total:
        wait_s = min(max(_SHARE_AT_RISK * (time.monotonic() - began), _LEAST_WAIT_S), _MOST_WAIT_S)
        fresh: list[Records] = []
        try:
            for records in _until(time.monotonic() + wait_s, own):
                fresh.append(records)
                progress(stage, (done + sum(map(count, fresh))) / total)
            fresh = [unpacked(message) for message in _hosts.exchange(packed(joined(fresh)))]
        finally:
            parts.append(joined(fresh))
            if folder is not None:
                folder.save(parts[-1])
        done += count(parts[-1])
    return joined(parts)


def _until(deadline: float, work: Iterator[Records]) -> Iterator[Records]:
    for records in work:
        yield records
        if time.monotonic() > deadline:
            return
