"""How the access engine's time and memory grow with satellites x targets x days."""

import math
import resource
import time
from collections.abc import Callable

import numpy as np
from races.process import megabytes, small_processes

import jaxreconf
from jaxreconf.constellation import Scenario

SIZES = [(5, 14, 5), (5, 14, 15), (50, 14, 15), (5, 140, 15), (50, 140, 15)]
CANDIDATES, ROUNDS = 16, 5


def scenario_of(satellites: int, targets: int, days: float, metric: str = "csts") -> Scenario:
    """`schedule`'s orbits and targets, repeated at random nodes, phases and longitudes."""
    paper, rng = jaxreconf.load("schedule"), np.random.default_rng(0)

    def repeated(tables: tuple, count: int, *angles: str) -> list[dict]:
        turned = ({angle: rng.uniform(0, 360) for angle in angles} for _ in range(count))
        return [dict(tables[k % len(tables)]) | {"name": str(k)} | own for k, own in enumerate(turned)]

    changes = {
        "satellite": repeated(paper.satellite, satellites, "raan_deg", "mean_anomaly_deg"),
        "target": repeated(paper.target, targets, "longitude_deg"),
        "sensor": {"half_angle_deg": paper.sensor.half_angle_deg},
    }
    return paper.model_copy(update=changes | {"duration_days": days, "metric": metric})


def seconds(work: Callable[[], object], rounds: int) -> float:
    """The least, which is the one that other programs disturbed least."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def evaluation(scenario: Scenario) -> tuple[float, float]:
    """Milliseconds for one candidate, and MB of arrays: the engine's own, and those it works in."""
    import jax

    problem = jaxreconf.constellation.Engine(scenario).problem()
    position = jax.random.uniform(jax.random.key(0), (problem.dimension, CANDIDATES))
    compiled = jax.jit(type(problem).evaluate).lower(problem, position).compile()
    memory = compiled.memory_analysis()
    batch_s = seconds(lambda: jax.block_until_ready(compiled(problem, position)), ROUNDS)
    return 1e3 * batch_s / CANDIDATES, (memory.argument_size_in_bytes + memory.temp_size_in_bytes) / 1e6


def measure(size: tuple[int, int, int]) -> dict[str, float]:
    import jax

    jax.config.update("jax_enable_x64", True)
    scenario = scenario_of(*size)
    figures = {
        "`access`, s": seconds(lambda: jaxreconf.access(scenario), 2),
        "Set-up, s": seconds(lambda: jaxreconf.constellation.Engine(scenario), 3),
    }
    for metric in ("tct", "art", "csts"):
        figures[f"{metric.upper()}, ms"], arrays_mb = evaluation(scenario_of(*size, metric))
    peak_mb = megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return figures | {"Arrays, MB": arrays_mb, "Process, MB": peak_mb}


def main() -> None:
    with small_processes() as pool:
        rows = list(pool.map(measure, SIZES))
    print("| Satellites x targets x days |", " | ".join(rows[0]), "|\n" + "|---" * (len(rows[0]) + 1) + "|")
    for size, row in zip(SIZES, rows, strict=True):
        growth = math.prod(size) / math.prod(SIZES[0])
        cells = (f"{value:.3g} ({value / rows[0][name] / growth:.2f})" for name, value in row.items())
        print("|", " x ".join(map(str, size)), "|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
