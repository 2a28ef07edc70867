"""How near each algorithm comes to the optimum of `gains`, in as many runs as the paper's Table 3."""

from functools import partial

import jax
import numpy as np

import jaxreconf
from jaxreconf.control import ClosedLoop
from jaxreconf.optimize import BBBO, BBO, DE, MBBO, PSO, minimize, polish

RUNS = 30
CONTENDERS = {
    "`bbo`": BBO,
    "`b-bbo`": BBBO,
    "`m-bbo`": MBBO,
    "`m-bbo`, c = 0.5": partial(MBBO, exploration=0.5),
    "`de`": DE,
    "`pso`": PSO,
}


def summary(loop: ClosedLoop, gains: jax.Array) -> str:
    costs = [loop.fly(one).cost for one in gains]
    return f"{np.min(costs):,.0f} | {np.mean(costs):,.0f}"


def main() -> None:
    loop = ClosedLoop(jaxreconf.load("gains"))
    print("| Algorithm | Best | Mean | Polished best | Polished mean |\n|---|---|---|---|---|")
    for name, build in CONTENDERS.items():
        algorithm = build(loop.problem(), population=30, generations=25)
        found = jax.vmap(partial(minimize, algorithm))(np.arange(RUNS))
        polished = polish(loop.problem(1e-10), found.x)
        print(f"| {name} | {summary(loop, found.x)} | {summary(loop, polished.x)} |", flush=True)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
