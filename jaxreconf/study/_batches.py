"""Make the runs that are still missing, a batch at a time."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from .._arrays import Indices
from .._benchmark import AbstractBenchmark
from .._jobs import JOBS
from ._cells import Cell
from ._program import Program, in_precision, signature
from ._records import Records, count, joined, runs_of
from ._result import Design
from ._stopwatch import Stopwatch

# Lanes that descend together wait for the slowest of them.
_DESCENTS_ON_CPU = 4


class _Seat(NamedTuple):
    """One benchmark of one cell, and its runs."""

    row: int
    benchmark: AbstractBenchmark
    searcher: jax.tree_util.Partial | None
    finisher: jax.tree_util.Partial | None
    runs: Indices


def batches(cells: Sequence[Cell], design: Design, saved: Records, batch: int | None) -> Iterator[Records]:
    """This process's share of them. Runs that can share a program do, whichever cell they belong to."""
    missing = np.ones((len(cells), design.runs), bool)
    for row, runs in saved.items():
        missing[row, runs.run] = False
    dealt = 0
    for seats in _groups(cells, design.runs):
        which = np.repeat(np.arange(len(seats)), [len(seat.runs) for seat in seats])
        run = np.concatenate([seat.runs for seat in seats])
        lanes = np.flatnonzero(missing[np.array([seat.row for seat in seats])[which], run])
        own = lanes[(jax.process_index() - dealt) % jax.process_count() :: jax.process_count()]
        dealt += len(lanes)
        if seats[0].searcher is None:
            yield from (_solved(seats[which[lane]], run[lane]) for lane in own)
        elif len(own):
            yield from _searched(seats, which[own], run[own], design, batch)


def _groups(cells: Sequence[Cell], runs: int) -> list[list[_Seat]]:
    groups: dict[Hashable, list[_Seat]] = defaultdict(list)
    for row, cell in enumerate(cells):
        for member, benchmark in enumerate(cell.benchmarks):
            searcher = cell.searchers[member] if cell.searchers else None
            finisher = benchmark.finisher() if cell.searchers else None
            seat = _Seat(row, benchmark, searcher, finisher, np.arange(member, runs, len(cell.benchmarks)))
            groups[signature(searcher), signature(finisher)].append(seat)
    return list(groups.values())


def _searched(
    seats: Sequence[_Seat], which: Indices, run: Indices, design: Design, batch: int | None
) -> Iterator[Records]:
    width, exact = seats[0].benchmark.lanes_on_cpu, design.precision == "float64"
    # Sized for all the runs, and not only the missing ones, so that a resumed study rounds alike.
    lanes = math.ceil(sum(len(seat.runs) for seat in seats) / jax.process_count())
    words = np.full(len(run), design.seed, np.uint32), run.astype(np.uint32)
    watch, finish = Stopwatch(), None
    with jax.enable_x64(exact), watch.timing("compile"):
        search = Program([seat.searcher for seat in seats if seat.searcher], lanes, width, batch)
        search.compile(which, *words)
    if finishers := [seat.finisher for seat in seats if seat.finisher]:
        polishing = seats[0].benchmark.request.polish
        finish = Program(finishers, search.size, min(width, _DESCENTS_ON_CPU) if polishing else width)

    for first in range(0, len(run), search.size):
        now, parts = slice(first, first + search.size), []
        with jax.enable_x64(exact), watch.timing("search"):
            found = search(which[now], *(word[now] for word in words))
        with watch.timing("finish"):
            found = in_precision(found)
            ends = None if finish is None else finish(which[now], found.x)
            for index in np.unique(which[now]):
                seat, pick = seats[index], itemgetter(which[now] == index)
                runs, own_found, own_ends = jax.tree.map(pick, (run[now], found, ends))
                scores = list(seat.benchmark.scores(runs, own_found, own_ends))
                parts.append({seat.row: runs_of(runs, scores, seat.benchmark.bound, own_found.curve)})
        yield _charged(joined(parts), watch)
        watch = Stopwatch()


def _solved(seat: _Seat, run: int) -> Records:
    """`auto` is no one search but a job's whole method, so each of its runs is a call of `solve`."""
    benchmark, watch, scores = seat.benchmark, Stopwatch(), []
    sizes = {"population": None, "generations": None}
    for polish in (False, True) if benchmark.request.polish else (False,):
        request = benchmark.request.model_copy(update={"run": run, "polish": polish, **sizes})
        with watch.timing("finish" if polish else "search"):
            result = JOBS[benchmark.scenario.kind].solve(benchmark.scenario, request, None)
        scores.append(benchmark.score_of(result))
    return _charged(
        {seat.row: runs_of(np.array([run]), [scores], benchmark.bound, np.zeros((1, 0, 2)))}, watch
    )


def _charged(records: Records, watch: Stopwatch) -> Records:
    """With the time shared evenly among the runs."""
    each = np.array(list(watch.seconds.values())) / count(records)
    return {row: runs._replace(seconds=runs.seconds + each) for row, runs in records.items()}
