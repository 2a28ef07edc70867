"""Our problems in pymoo and pygmo, and evosax's strategies on our problems."""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxreconf
from jaxreconf import InputError
from jaxreconf.optimize import Evosax, Problem, minimize, to_pygmo, to_pymoo

pytestmark = pytest.mark.usefixtures("x64")


def disc():
    """Least at (-1, -1), on the constraint."""
    return Problem(jnp.sum, [-2, -2], [2, 3], constraints=lambda x: x @ x - 2)


def trade():
    def costs(x):
        return jnp.stack([x[0] + x[1], jnp.log(x[1])])

    return Problem(costs, [0, 0], [5, 1], objectives=2, integer=[True, False])


def test_pymoo_solves_our_problem():
    pytest.importorskip("pymoo")
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.optimize import minimize

    found = minimize(to_pymoo(disc()), DE(pop_size=20), ("n_gen", 120), seed=0)
    assert found.F.item() == pytest.approx(-2, abs=0.01)
    assert found.X @ found.X <= 2


def test_pygmo_gets_the_bounds_the_constraints_and_the_gradient():
    pygmo = pytest.importorskip("pygmo")
    problem = to_pygmo(disc())
    np.testing.assert_array_equal(problem.get_bounds(), [[-2, -2], [2, 3]])
    np.testing.assert_array_equal(problem.batch_fitness([1, 2, 0, 1]), [3, 3, 1, -1])
    np.testing.assert_array_equal(problem.gradient([1, 2]), [1, 1, 2, 4])
    found = pygmo.algorithm(pygmo.nlopt("slsqp")).evolve(pygmo.population(problem, 1, seed=0))
    np.testing.assert_allclose(found.get_x()[0], [-1, -1], atol=1e-4)


def test_both_get_several_objectives_with_integers_rounded_and_nothing_infinite():
    pytest.importorskip("pymoo"), pytest.importorskip("pygmo")
    x, costs = np.array([[2.7, 1], [1, 0]]), [[4, 0], [1e100, 1e100]]
    np.testing.assert_array_equal(to_pymoo(trade()).evaluate(x), costs)
    np.testing.assert_array_equal([to_pygmo(trade()).fitness(one) for one in x], costs)


@pytest.mark.parametrize("strategy", ["CMA_ES", "DifferentialEvolution"])
def test_an_evosax_strategy_keeps_our_bounds_and_constraints(strategy):
    pytest.importorskip("evosax")
    found = minimize(Evosax(disc(), strategy, population=16, generations=60))
    assert (found.cost, found.violation) == (pytest.approx(-2, abs=0.01), 0)
    assert found.state.evaluations == 16 * 61


def test_an_evosax_strategy_keeps_the_problems_precision():
    pytest.importorskip("evosax")
    problem = Problem(jnp.sum, np.float32([0, 0]), np.float32([1, 1]))
    assert jax.eval_shape(minimize, Evosax(problem, "CMA_ES")).cost.dtype == "float32"
    with jax.enable_x64(False):  # where the same strategy's float64 weights would be warned of
        assert jax.eval_shape(minimize, Evosax(problem, "CMA_ES")).cost.dtype == "float32"


def test_an_evosax_strategy_takes_part_in_a_study():
    pytest.importorskip("evosax")
    still = partial(Evosax, strategy="SNES", params={"std_init": 1e-9})
    algorithms = {"moving": "evosax:SNES", "still": still}
    moving, still = jaxreconf.compare(disc(), algorithms, runs=3, generations=40, polish=False).rows
    assert moving.worst < -1.95 < still.median
    with pytest.raises(InputError, match="no strategy 'SNEZ'; choose from"):
        Evosax(disc(), "SNEZ")
    with pytest.raises(InputError, match="did you mean 'std_init'"):
        Evosax(disc(), "SNES", params={"std": 1})


def test_a_missing_peer_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygmo", None)
    with pytest.raises(InputError, match="needs pygmo"):
        to_pygmo(disc())
