"""Make mealpy's runs on request, in an environment of its own, since it pins an old NumPy."""

import json
import sys

import mealpy
import numpy as np
import plain

ALGORITHMS = {"pso": mealpy.PSO.OriginalPSO, "bso": mealpy.BSO.OriginalBSO, "bbo": mealpy.BBO.OriginalBBO}


def main() -> None:
    name, population, generations, (start, end, *rest) = json.loads(sys.argv[1])
    objective = plain.in_numba(plain.Transfer(np.array(start), np.array(end), *rest))
    bounds = mealpy.FloatVar([0] * 2 * len(start), [1] * 2 * len(start))
    problem = {"obj_func": objective, "bounds": bounds, "minmax": "min", "log_to": None}
    for seed in sys.stdin:
        best = ALGORITHMS[name](generations, population).solve(problem, mode="swarm", seed=int(seed))
        print(json.dumps(best.solution.tolist()), flush=True)


if __name__ == "__main__":
    main()
