"""A search that rounding misled still gives a point that is feasible in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxreconf import compare
from jaxreconf.optimize import Problem
from jaxreconf.study._restoration import AMPLIFIED_ROUNDING, restored, written_bounds

pytestmark = pytest.mark.usefixtures("quick_compilation")


def g06(x):
    return (x[0] - 10) ** 3 + (x[1] - 20) ** 3


def g06_constraints(x):
    return [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]


def test_converged_runs_on_g06_are_feasible_and_at_the_published_optimum():
    problem = Problem(g06, [13, 0], [100, 100], g06_constraints)
    sizes = {"runs": 8, "population": 60, "generations": 300}
    (row,) = compare(problem, "de", sweep={"weight": [0.8]}, precision="float32", **sizes).rows
    for outcome in (row.unpolished, row):
        np.testing.assert_allclose(np.array(outcome.values, float), -6961.8138755802, rtol=1e-5)
        assert max(g06_constraints(outcome.best_x)) <= 0
        assert outcome.best == pytest.approx(g06(outcome.best_x), rel=1e-14)
    assert all(np.less_equal(row.values, row.unpolished.values))


def test_a_front_on_a_constraint_keeps_its_points_and_a_rest_outside_the_bounds():
    def costs(x):
        return jnp.stack([x[0] + x[1], 1 - x[0] + x[1]])

    def limit(x):
        return x[2] - 0.3  # float32's 0.3 is greater

    with jax.enable_x64(True):
        problem = Problem(costs, [0, 5, 0.3], [1, 6, 0.3], limit, objectives=2, groups=3, rest=[0, 0, 0.3])
        rounded = Problem(costs, [0, 0], [1, 1], lambda x: 1e4 - (x[1] + 9999.9), objectives=2)
    options = {"runs": 1, "population": 20, "generations": 150, "precision": "float32", "reference": [2, 2]}
    at_rest, on_limit = compare([problem, rounded], "vsmode-r", **options).rows
    # The fronts are straight lines, from (0, 1) to (1, 0) and from (0.1, 1.1) to (1.1, 0.1).
    assert (at_rest.best, on_limit.best) == pytest.approx((3.5, 3.11), abs=0.05)
    assert at_rest.fronts.size == on_limit.fronts.size == (20,)


PAST = float(np.float32(0.3))


@pytest.mark.parametrize(
    ("constraints", "start", "nearest"),
    [
        pytest.param(lambda x: x[0] + x[1] - 1.3, [PAST + 1e-7, 1], [0.3, 1], id="plane"),
        pytest.param(lambda x: x[0] - x[1] + 0.7, [PAST, 1], [0.3, 1], id="beside a bound"),
        pytest.param(lambda x: jnp.abs(x[0] - 0.3) - 1e-11, [PAST, 1], [0.3, 1], id="equality"),
        pytest.param(lambda x: jnp.max(x[:2] - 0.3), [PAST, PAST], [0.3, 0.3], id="kink"),
        pytest.param(lambda x: 1.0 * (x[0] > 0.3), [PAST, 0.5], [0.3, 0.5], id="jump"),
        pytest.param(lambda x: -jnp.sqrt(0.3 - x[0]), [PAST, 0.5], [0.3, 0.5], id="NaN beyond"),
    ],
)
def test_a_point_moves_no_further_than_rounding(constraints, start, nearest):
    with jax.enable_x64(True):
        problem = Problem(jnp.sum, [0, 0, 0], [1, 1, 9], constraints, integer=[False, False, True])
        found = restored(problem, np.r_[start, 3], AMPLIFIED_ROUNDING)
        assert constraints(found.position) <= 0
    assert found.position[1] <= 1
    np.testing.assert_allclose(found.position, [*nearest, 3], rtol=0, atol=2e-7)
    assert found.cost == pytest.approx(found.position.sum(), rel=1e-15)


def test_a_whole_number_gives_way_to_its_neighbour_and_a_true_violation_stays():
    with jax.enable_x64(True):
        tenths = Problem(lambda x: -x[0], [0], [9], lambda x: 0.1 * x - 0.3, integer=[True])
        assert 0.1 * 3 > 0.3
        assert restored(tenths, np.array([3.0]), AMPLIFIED_ROUNDING).position.tolist() == [2]
        assert restored(tenths, np.array([5.0]), AMPLIFIED_ROUNDING) is None


def test_bounds_that_float32_rounded_hold_as_they_were_written():
    upper = [0.3, 0.7, np.pi, 1e-3 / 3, 0.5, 1234567]
    problem = Problem(lambda x: -x.sum(), [-bound for bound in upper], upper)
    low, high = written_bounds(problem)
    assert np.all((high <= upper) & (high <= np.array(problem.upper, float)) & (low == -high))
    np.testing.assert_allclose(high, upper, rtol=1.2e-7)
    assert high[[0, 4, 5]].tolist() == [0.3, 0.5, 1234567]
    climb = Problem(lambda x: -x[0], [0], [0.3])
    (row,) = compare(climb, "pso", runs=1, population=8, generations=9, polish=False).rows
    assert (row.best_x, row.best) == ((0.3,), -0.3)
