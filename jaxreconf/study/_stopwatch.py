"""Time spent compiling, told apart from time spent running."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = {"compile": 0.0, "search": 0.0, "finish": 0.0}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Tracing, lowering and compiling count as `compile`, and all else as this stage."""
        spans = [(0.0, 0.0)]

        def listen(event: str, start_time: float, end_time: float, **_: str | int) -> None:
            if event.startswith("/jax/core/compile/"):
                spans.append((start_time, end_time))

        began = time.perf_counter()
        jax.monitoring.register_event_time_span_listener(listen)
        try:
            yield
        finally:
            jax.monitoring.unregister_event_time_span_listener(listen)
        # Spans nest, so each counts only from where those before it end.
        starts, ends = np.array(sorted(spans)).T
        reached = np.maximum.accumulate(ends)
        compiling = float((reached[1:] - np.maximum(starts[1:], reached[:-1])).sum())
        self.seconds["compile"] += compiling
        self.seconds[stage] += max(time.perf_counter() - began - compiling, 0)
