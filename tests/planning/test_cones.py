"""Cone programs, against SciPy's linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

from jaxreconf.planning._cones import Program


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_join_as_they_are_broken_give_the_whole_programs_optimum(seed):
    rng = np.random.default_rng(seed)
    slopes, costs = rng.standard_normal((3000, 8)), rng.standard_normal(8)
    # The steep rows look slack at the origin, and yet they are the ones that bind.
    is_steep = rng.random(3000) < 0.3
    slopes, room = slopes * np.where(is_steep, 50, 1)[:, None], rng.uniform(1, 2, 3000) + 10 * is_steep
    program = Program()
    x = program.variables(8, cost=costs)
    program.penalise(np.zeros((8, 8)), x)
    rows = program.require("nonnegative", room, (-slopes, x))
    found, multipliers = program.solve(lazy=rows)
    wanted = linprog(costs, slopes, room, bounds=(None, None))
    assert found == pytest.approx(wanted.x, abs=1e-6)
    assert multipliers[rows] == pytest.approx(-wanted.ineqlin.marginals, abs=1e-5)
