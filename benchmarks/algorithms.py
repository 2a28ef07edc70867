"""How near each algorithm comes to the optimum of `triangle-expand`, at its paper's settings."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxreconf
from jaxreconf.optimize import ALGORITHMS, CLBSO, AbstractAlgorithm, Solution, minimize, polish

RUNS = 200
OPTIMUM_M_S = 1.883354
CONTENDERS = dict(ALGORITHMS) | {
    f"clbso-{strategy}, normal factor": partial(CLBSO, strategy=strategy, factor="normal")
    for strategy in ("db", "rs", "rgc")
}


@jax.jit
def all_runs(algorithm: AbstractAlgorithm) -> Solution:
    return jax.vmap(lambda run: minimize(algorithm, run=run))(jnp.arange(RUNS))


def summary(costs: jax.Array, violations: jax.Array) -> str:
    costs = np.where(violations == 0, costs, np.inf)
    return f"{costs.min():.4f} | {np.median(costs):.4f} | {np.mean(costs < OPTIMUM_M_S * 1.0001):.0%}"


def main() -> None:
    problem = jaxreconf.formation.two_burn_problem(jaxreconf.load("triangle-expand"))
    print("| Algorithm | Best | Median | Hits | Polished best | Polished median | Polished hits |")
    print("|---" * 7 + "|")
    for name, build in sorted(CONTENDERS.items()):
        found = all_runs(build(problem))
        columns = (summary(stage.cost, stage.violation) for stage in (found, polish(problem, found.x)))
        print(f"| {name} | {' | '.join(columns)} |")


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
