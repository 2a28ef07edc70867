"""What stands in for LAPACK under JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import jaxreconf
from jaxreconf import _linalg, dynamics, planning

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)


def test_systems_are_solved_and_differentiated_though_a_pivot_is_zero():
    matrices, columns = RNG.normal(size=(50, 6, 6)) * (1 - np.eye(6)), RNG.normal(size=(50, 6, 2))
    np.testing.assert_allclose(
        _linalg.solve(jnp.array(matrices), columns), scipy.linalg.solve(matrices, columns)
    )
    ours, theirs = (
        jax.jit(jax.grad(lambda a, b, f=f: jnp.sum(f(a, b) ** 2), (0, 1)))(matrices[0], columns[0])
        for f in (_linalg.solve, jnp.linalg.solve)
    )
    np.testing.assert_allclose(np.hstack(ours), np.hstack(theirs), rtol=1e-9)


def test_the_triangular_factor_is_scipys_for_columns_of_any_size():
    matrix = RNG.normal(size=(96, 6)) @ np.triu(RNG.normal(size=(6, 6))) * np.logspace(-6, 6, 6)
    expected = scipy.linalg.qr(matrix, mode="economic")[1]
    expected *= np.sign(np.diag(expected))[:, None]
    np.testing.assert_allclose(_linalg.triangular_factor(jnp.array(matrix)), expected, rtol=1e-9)


def test_no_batch_of_the_core_calls_lapack():
    """Two such calls at once may never return."""
    problem = jaxreconf.formation.two_burn_problem(jaxreconf.load("eccentric"))

    def everything(e):
        model, state = dynamics.YamanakaAnkersen(9e6, e), jnp.ones(6)
        plan = planning.least_fuel(model, state, model.propagate(state, 50.0, 9.0), 5e3).plan
        return planning.fly(model, state, plan, jnp.ones(1)), problem.objective(e * problem.upper)

    assert "lapack" in jax.jit(jnp.linalg.inv).lower(jnp.eye(6)).as_text()
    assert "lapack" not in jax.jit(jax.vmap(everything)).lower(jnp.full(2, 0.1)).as_text()
