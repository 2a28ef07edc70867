"""The experiments of all five papers, at their settings. Each is a study, so a second call resumes."""

import argparse
import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import fmean

import jax

import jaxreconf
from jaxreconf.optimize import CLBSO, MBBO
from jaxreconf.study import Row, Study

Columns = Mapping[str, Callable[[Row], str]]


def show(study: Study, columns: Columns) -> None:
    print(f"\n| Example | Algorithm | {' | '.join(columns)} | Beats |\n" + "|---" * (len(columns) + 3) + "|")
    for row in study.rows:
        cells = " | ".join(column(row) for column in columns.values())
        print(f"| `{row.scenario}` | `{row.algorithm}` | {cells} | {beaten(study, row)} |", flush=True)


def beaten(study: Study, row: Row) -> str:
    """The rivals that lose a rank test to it, before polish."""
    tests = (
        t for t in study.comparisons if t.scenario == row.scenario and t.p_holm < 0.05 and not t.polished
    )
    pairs = ((t.first, t.second) if t.superiority > 0.5 else (t.second, t.first) for t in tests)
    return ", ".join(loser for winner, loser in pairs if winner == row.algorithm)


def evaluations_to_come_near(row: Row) -> str:
    curve = zip(row.convergence.evaluations, row.convergence.median, strict=True)
    return next((f"{spent:,.0f}" for spent, cost in curve if cost and cost < 1.1 * row.bound), "never")


def mean_of(figure: str, digits: int) -> Callable[[Row], str]:
    return lambda row: f"{fmean(v for v in getattr(row.fronts, figure) if v is not None):,.{digits}f}"


BURNS: Columns = {
    "Best of 10": lambda row: f"{min(value for value in row.values[:10] if value is not None):.4f}",
    "Mean": lambda row: f"{row.mean:.4f}",
    "Median": lambda row: f"{row.median:.4f}",
    "Evaluations to 10%": evaluations_to_come_near,
    "ms a run": lambda row: f"{1000 * row.seconds.search / len(row.values):.1f}",
}


def clbso(out: Path) -> None:
    """Sun, Duan and Shi 2013. It has 10 runs, which are too few for the rank tests."""
    settings = {"runs": 100, "population": 40, "generations": 100, "polish": False}
    names = ["pso", "bso", "clbso-db", "clbso-rs", "clbso-rgc"]
    show(
        jaxreconf.compare(["triangle-expand", "triangle-wide", "pentagon"], names, out=out, **settings), BURNS
    )
    other_reading = {name: name for name in names[:2]} | {
        f"{name} normal": partial(CLBSO, strategy=name.removeprefix("clbso-"), factor="normal")
        for name in names[2:]
    }
    show(jaxreconf.compare("triangle-expand", other_reading, out=out / "normal", **settings), BURNS)


def gpio(out: Path) -> None:
    """Zhang and Duan 2015, whose sizes are these algorithms' defaults."""
    examples = ["triangle-expand", "triangle-shrink"]
    show(jaxreconf.compare(examples, ["pso", "pio", "gpio"], runs=100, polish=False, out=out), BURNS)


def swarm(out: Path) -> None:
    """The USC Space Engineering Research Center: ten members, and then an eleventh."""
    study = jaxreconf.compare("swarm-10", "ga", runs=10, population=200, generations=100, out=out)
    columns: Columns = {
        "Feasible before polish": lambda row: f"{row.unpolished.feasible_share:.0%}",
        "Feasible": lambda row: f"{row.feasible_share:.0%}",
        "Least separation, m": lambda row: f"{row.worst:,.0f} to {row.best:,.0f}",
    }
    show(study, columns)
    tens = [jaxreconf.solve("swarm-10", algorithm="ga", run=run) for run in range(10)]
    elevens = [
        jaxreconf.solve("swarm-11", algorithm="ga", run=k, start_from=ten) for k, ten in enumerate(tens)
    ]
    print(
        f"\nThe eleventh member joins in {sum(result.feasible for result in elevens)} runs of 10, "
        f"and the others spend at most {max(result.total_dv_m_s for result in elevens):g} m/s."
    )


def mbbo(out: Path) -> None:
    """Chen, Zhang and Shao, Table 3."""
    algorithms = {name: name for name in ("bbo", "b-bbo", "m-bbo")}
    algorithms["m-bbo c=0.5"] = partial(MBBO, exploration=0.5)
    columns: Columns = {
        "Best": lambda row: f"{row.unpolished.best:,.0f}",
        "Mean": lambda row: f"{row.unpolished.mean:,.0f}",
        "Polished mean": lambda row: f"{row.mean:,.0f}",
    }
    show(jaxreconf.compare("gains", algorithms, runs=30, population=30, generations=25, out=out), columns)


def vsmode(out: Path) -> None:
    """Chen et al. 2014, which shows one run of each."""
    columns: Columns = {
        "NNS": mean_of("nns", 0),
        "C_P": mean_of("c_p", 3),
        "D_E": mean_of("d_e", 0),
        "Hypervolume": lambda row: f"{row.mean:,.1f}",
    }
    for example, population in {"revisit": 100, "coverage": 150, "schedule": 150}.items():
        settings = {"runs": 6, "population": population, "generations": 300, "polish": False}
        show(
            jaxreconf.compare(example, ["mode-c", "vsmode-r", "vsmode"], out=out / example, **settings),
            columns,
        )


def main() -> None:
    papers = {paper.__name__: paper for paper in (clbso, gpio, swarm, mbbo, vsmode)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=papers, default=list(papers))
    parser.add_argument("--out", type=Path, default=Path("out/papers"))
    arguments = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    warnings.filterwarnings("ignore", ".*perigee", jaxreconf.ScenarioWarning)  # the M-BBO paper's own orbit
    for name in arguments.only:
        print(f"\n## {name}")
        papers[name](arguments.out / name)


if __name__ == "__main__":
    main()
