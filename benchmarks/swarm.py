"""The margin that each method finds for a swarm, and what it costs to grow the client's keep-out."""

import time

import jaxreconf
from jaxreconf.swarm import Result, Scenario

SEEDS = range(3)
DESIGNS = [(10, "ga"), (10, "auto"), (100, "ga"), (100, "auto"), (300, "ga"), (300, "auto"), (500, "auto")]
KEEP_OUTS_M = [(10, 7000), (10, 9000), (100, 2000), (100, 4000), (300, 1500)]


def swarm_of(count: int, keep_out_m: float = 500) -> Scenario:
    paper = jaxreconf.load("swarm-10")
    role = paper.spacecraft[0].model_copy(update={"count": count, "min_range_m": keep_out_m})
    return paper.model_copy(update={"spacecraft": [role]})


def spread(values: list[float], digits: int = 0) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.{digits}f}" for value in (min(values), max(values))))


def feasible(results: list[Result]) -> str:
    return f"{sum(result.feasible for result in results)} of {len(results)}"


def designs() -> None:
    print(
        "| Members | Algorithm | Feasible | Least separation, m | Closure before polish, m |\n"
        + "|---" * 5
        + "|"
    )
    for count, algorithm in DESIGNS:
        results = [jaxreconf.solve(swarm_of(count), algorithm=algorithm, seed=seed) for seed in SEEDS]
        closures = [result.unpolished.closure_m for result in results if result.unpolished]
        separations = spread([result.min_separation_m for result in results])
        drift = spread(closures) if closures else ""
        print(f"| {count} | `{algorithm}` | {feasible(results)} | {separations} | {drift} |")


def moves() -> None:
    print(
        "| Members | Keep-out, m | Inside it | Feasible | Movers | Delta-v, m/s | Times a design |\n"
        + "|---" * 7
        + "|"
    )
    for count, keep_out_m in KEEP_OUTS_M:
        start = time.perf_counter()
        before, middle = jaxreconf.solve(swarm_of(count)), time.perf_counter()
        results = [
            jaxreconf.solve(swarm_of(count, keep_out_m), start_from=before, seed=seed) for seed in SEEDS
        ]
        ratio = (time.perf_counter() - middle) / len(SEEDS) / (middle - start)
        inside = sum(member.nearest_m < keep_out_m for member in before.members)
        movers = spread([sum(bool(flight.burns) for flight in result.spacecraft) for result in results])
        fuel = spread([result.total_dv_m_s for result in results], 2)
        print(
            f"| {count} | {keep_out_m:,} | {inside} | {feasible(results)} | {movers} | {fuel} | {ratio:.0f} |"
        )


if __name__ == "__main__":
    designs()
    print()
    moves()
