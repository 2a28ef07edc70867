"""Time the cost of `gains` against SciPy, and show its error at each tolerance of the search."""

import timeit

import jax
import numpy as np
from scipy.integrate import solve_ivp

import jaxreconf
from jaxreconf.control import ClosedLoop
from jaxreconf.control._track import _free_motion, paper_steering

CANDIDATES, CHECKED = 256, 16
SCENARIO = jaxreconf.load("gains")


def scipy_cost(gains: np.ndarray, tolerance: float) -> float:
    steer, orbit = paper_steering(SCENARIO, gains), SCENARIO.orbit

    def rates(time: float, y: np.ndarray) -> list[float]:
        spin, free = _free_motion(1e3 * orbit.semi_major_axis_km, orbit.eccentricity, *y[:7].tolist())
        wanted, thrust, push = steer(time, y[:6], free)
        return [*y[3:6], *(free + thrust + push), spin, np.linalg.norm(y[:3] - wanted), np.abs(thrust).sum()]

    first = [*SCENARIO.follower.initial, 0, 0, 0]
    flight = solve_ivp(rates, (0, SCENARIO.duration_s), first, rtol=tolerance, atol=tolerance * 1e-2)
    return flight.y[7:, -1] @ [SCENARIO.cost.tracking_weight, SCENARIO.cost.fuel_weight]


def compare(loop: ClosedLoop, gains: np.ndarray, verified: np.ndarray, tolerance: float) -> None:
    batch = jax.jit(jax.vmap(loop.problem(tolerance).objective))
    runs = (
        lambda: np.asarray(batch(gains)),
        lambda: np.array([scipy_cost(one, tolerance) for one in gains[:CHECKED]]),
    )
    errors = " | ".join(f"{np.abs(run()[:CHECKED] / verified - 1).max():.0e}" for run in runs)
    rounds = [[timeit.timeit(run, number=1) for run in runs] for _ in range(7)]
    ours, theirs = np.median(rounds, axis=0) / [CANDIDATES, CHECKED] * 1e3
    print(f"| {tolerance:g} | {ours:.2f} | {theirs:.0f} | {theirs / ours:.0f} | {errors} |")


def main() -> None:
    loop = ClosedLoop(SCENARIO)
    gains = np.random.default_rng(0).uniform(0, SCENARIO.gains.upper, (CANDIDATES, 6))
    verified = np.array([loop.fly(one).cost for one in gains[:CHECKED]])
    print("| Tolerance | jaxreconf, ms | SciPy, ms | Ratio | jaxreconf's worst error | SciPy's |")
    print("|---" * 6 + "|")
    for tolerance in (1e-6, 1e-7, 1e-9):
        compare(loop, gains, verified, tolerance)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
