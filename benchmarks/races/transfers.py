"""Least-fuel transfers between random states, with any number of burns, each with a lower bound."""

from functools import partial

import cvxpy
import jax
import numpy as np

from jaxreconf import dynamics, planning

from .timing import Entry, figure, race, require, show, table

TRANSFERS, FOR_CVXPY, WITHIN, BY_DEFAULT = 10_000, 100, 1e-4, 1e-6
GRIDS = (33, 65, 97, 129, 193, 257, 321, 385)
MODEL = dynamics.ClohessyWiltshire(semi_major_axis=6878137.0)
DURATION = 1.5 * 2 * np.pi / MODEL.mean_motion
# In these a speed is the distance covered in a radian of the orbit.
UNITS = np.repeat([1, MODEL.mean_motion], 3)
MOST_MISS_M = 1e-3


def planner(tolerance: float | None) -> jax.stages.Wrapped:
    return jax.jit(jax.vmap(partial(planning.least_fuel, MODEL, duration=DURATION, tolerance=tolerance)))


def effects(times: np.ndarray) -> np.ndarray:
    """Of a burn at each time on the final state."""
    return MODEL.transition_matrix(DURATION, times)[..., 3:] / UNITS[:, None]


def ours(name: str, tolerance: float | None, states: np.ndarray) -> Entry:
    """An answer is the fuel, the bound, and each burn's time and vector."""
    plan = planner(tolerance)

    def run() -> np.ndarray:
        found = jax.device_get(plan(*states))
        return np.c_[found.total_dv, found.lower_bound, found.plan.t, found.plan.dv.reshape(-1, 18)]

    return Entry(f"jaxreconf, {name}", run)


def with_cvxpy(changes: np.ndarray, nodes: int) -> Entry:
    """On a grid of times, compiled once. Its dual bounds only the plans on that grid."""
    times = np.linspace(0, DURATION, nodes)
    burns, change = cvxpy.Variable((nodes, 3)), cvxpy.Parameter(6)
    arrives = MODEL.mean_motion * np.hstack([*effects(times)]) @ cvxpy.vec(burns, order="C") == change
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.norm(burns, axis=1))), [arrives])

    def solve(wanted: np.ndarray) -> np.ndarray:
        change.value = wanted
        fuel = problem.solve("CLARABEL")
        return np.r_[fuel, -arrives.dual_value @ wanted, times, burns.value.ravel()]

    scaled = MODEL.mean_motion * changes[:FOR_CVXPY]
    return Entry(f"CVXPY, Clarabel, {nodes} times", lambda: [solve(one) for one in scaled])


def judged(answers: np.ndarray, changes: np.ndarray, least: np.ndarray) -> tuple[float, float]:
    """The widest relative spread of a plan's fuel, its bound and the optimum; and the worst miss, in m."""
    count, burns = len(answers), (answers.shape[1] - 2) // 4
    figures, times, dv = np.split(answers, [2, 2 + burns], axis=1)
    dv = dv.reshape(count, burns, 3)
    misses = np.einsum("pkca,pka->pc", effects(times), dv) - changes[:count]
    figures = np.c_[figures, np.linalg.norm(dv, axis=2).sum(axis=1), least[:count]]
    return (np.ptp(figures, axis=1) / least[:count]).max(), np.abs(misses).max()


def memory(counts: list[int]) -> None:
    rows = []
    for count in counts:
        use = planner(WITHIN).lower(*np.zeros((2, count, 6))).compile().memory_analysis()
        size = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
        rows.append((f"{count:,}", figure(size / 1e6), figure(size / count)))
    table("Memory for a batch", ["Transfers", "MB", "Bytes for each"], rows)


@jax.enable_x64(True)
def main() -> None:
    states = np.random.default_rng(0).normal(0, 300, (2, TRANSFERS, 6)) * UNITS
    changes = (states[1] - MODEL.propagate(states[0], DURATION)) / UNITS
    least = np.asarray(planner(None)(*states).lower_bound)
    judge = partial(judged, changes=changes, least=least)
    grids = (with_cvxpy(changes, nodes) for nodes in GRIDS)
    peer = next((grid for grid in grids if judge(np.array(grid.run()))[0] <= WITHIN), None)
    require(peer, "no grid is fine enough")

    laps = race([ours(f"to {WITHIN:g}", WITHIN, states), ours("by default", None, states), peer])
    gaps, misses = np.transpose([judge(lap.answers) for lap in laps])
    require((gaps <= [WITHIN, BY_DEFAULT, WITHIN]).all(), f"the gaps are {gaps}")
    require((misses <= MOST_MISS_M).all(), f"the plans miss by {misses} m")
    worst = {"Worst gap": gaps, "Worst miss, m": misses}
    show("One least-fuel transfer", laps, **{name: [f"{x:.0e}" for x in own] for name, own in worst.items()})
    memory([TRANSFERS // 10, TRANSFERS, 10 * TRANSFERS])
