"""The fronts that each algorithm finds for the three cases of Chen et al. (2014), at the paper's sizes."""

import numpy as np

import jaxreconf
from jaxreconf.constellation import Result
from jaxreconf.optimize import front_distance, hypervolume, length_variance, undominated_count

SEEDS = range(3)
POPULATIONS = {"revisit": 100, "coverage": 150, "schedule": 150}
NAMED = ("mode-c", "vsmode-r", "vsmode", "nsga2")
# The ends and the hypervolume of the whole front of `coverage`, which can be enumerated.
IDEAL, NADIR, ENUMERATED = np.array([-6814.25, 0, 0]), np.array([-5546.58, 835.31, 289_991.88]), 1.15684


def costs_of(result: Result) -> np.ndarray:
    sense = result.scenario.sense
    return np.array([(sense * p.coverage, p.total_dv_m_s, p.maneuver_time_s) for p in result.front])


def figures_of(name: str, seed: int) -> dict[str, list[float]]:
    results = {
        algorithm: jaxreconf.solve(
            name, algorithm=algorithm, population=POPULATIONS[name], polish=False, seed=seed
        )
        for algorithm in NAMED
    } | {"auto": jaxreconf.solve(name, seed=seed)}
    fronts = {algorithm: costs_of(result) for algorithm, result in results.items()}
    ideal, nadir = fronts["auto"].min(axis=0), fronts["auto"].max(axis=0)
    whole = hypervolume((fronts["auto"] - ideal) / (nadir - ideal), 1.1)
    if name == "coverage":
        ideal, nadir, whole = IDEAL, NADIR, ENUMERATED

    def row(algorithm: str) -> list[float]:
        result, front = results[algorithm], fronts[algorithm]
        rivals = [other for other in fronts.values() if other is not front]
        return [
            result.front[-1].coverage,
            100 * hypervolume((front - ideal) / (nadir - ideal), 1.1) / whole,
            undominated_count(front, *rivals),
            front_distance(front, *rivals),
            length_variance([len(point.moves) for point in result.front], len(result.scenario.satellite)),
        ]

    return {algorithm: row(algorithm) for algorithm in results}


def main() -> None:
    print("| Example | Algorithm | Best coverage | Hypervolume, % | NNS | C_P | D_E |\n" + "|---" * 7 + "|")
    for name in POPULATIONS:
        runs = [figures_of(name, seed) for seed in SEEDS]
        for algorithm in runs[0]:
            means = np.mean([run[algorithm] for run in runs], axis=0)
            cells = (f"{mean:,.{digits}f}" for mean, digits in zip(means, (1, 1, 0, 3, 0), strict=True))
            print(f"| `{name}` | `{algorithm}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
