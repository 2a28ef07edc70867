"""A user's own algorithms, and objectives that hold neural networks."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest
from scipy.optimize import minimize as scipy_minimize

from jaxreconf import compare
from jaxreconf.optimize import (
    PSO,
    AbstractAlgorithm,
    AbstractParetoAlgorithm,
    Population,
    Problem,
    Proposal,
    minimize,
    polish,
)

pytestmark = pytest.mark.usefixtures("x64")


def bowl(**more):
    """Least, at 1, in the middle of the unit box."""
    return Problem(lambda x: x @ x + 1, [-50, -50], [50, 50], **more)


def with_last(population, member):
    return jax.tree.map(lambda leaf, own: leaf.at[..., -1:].set(own), population, member)


class Idle(AbstractAlgorithm):
    problem: Problem
    population: int = eqx.field(default=4, static=True)
    generations: int = eqx.field(default=3, static=True)

    def remember(self, population, key):
        return None

    def propose(self, state, key):
        return Proposal(state.population.position)

    def select(self, state, trial):
        return trial, None

    def with_optimum(self, state):
        optimum = self.problem.evaluate(jnp.full((2, 1), 0.5))
        return dataclasses.replace(state, population=with_last(state.population, optimum))

    def at_first(self, state, changed, plain):
        """So that a later generation cannot meet the candidate as a trial."""
        return jax.tree.map(lambda a, b: jnp.where(state.generation == 0, a, b), changed, plain)


class Forgetful(Idle):
    def propose(self, state, key):
        return Proposal(jnp.zeros_like(state.population.position))


class InSelect(Forgetful):
    def select(self, state, trial):
        return self.at_first(state, self.with_optimum(state).population, trial), None


class InInit(Forgetful):
    def init(self, key):
        return self.with_optimum(super().init(key))


class InStep(Forgetful):
    def step(self, state, key):
        state, info = super().step(state, key)
        return self.with_optimum(state), info


@pytest.mark.parametrize(("kind", "first"), [(InSelect, 1), (InInit, 0), (InStep, 1)])
def test_a_candidate_that_a_hook_brings_in_is_the_best_from_then_on(kind, first):
    found = minimize(kind(bowl()))
    assert (found.cost, found.x.tolist()) == (1, [0, 0])
    assert (found.history.cost == 1).tolist() == [k >= first for k in range(4)]


def test_a_candidate_put_into_a_saved_state_is_the_best():
    algorithm = Forgetful(bowl())
    assert minimize(algorithm, state=algorithm.with_optimum(algorithm.init(jr.key(0)))).cost == 1


def test_scores_that_select_makes_up_are_not_reported():
    class Lenient(Forgetful):
        def select(self, state, trial):
            position = self.with_optimum(state).population.position
            return Population(position, jnp.array([jnp.nan, 9e9, -jnp.inf, -5]), jnp.zeros(4)), None

    found = minimize(Lenient(bowl(constraints=lambda x: 1 - x @ x)))
    assert found.violation == 0
    assert found.cost == pytest.approx(found.x @ found.x + 1)
    assert found.cost >= 2


def test_a_proposal_that_is_not_active_is_not_the_best_though_it_is_kept():
    class Masked(Idle):
        def propose(self, state, key):
            return Proposal(state.population.position.at[:, -1].set(0.5), jnp.arange(4) < 3)

    found = minimize(Masked(bowl()))
    assert found.state.population.cost[-1] == 1 < found.cost == found.history.cost[0]


def test_a_candidate_that_select_brings_in_reaches_the_front_and_the_history():
    class Memetic(AbstractParetoAlgorithm):
        problem: Problem
        population: int = eqx.field(default=6, static=True)
        generations: int = eqx.field(default=1, static=True)

        def propose(self, state, key):
            return Proposal(state.population.position)

        def select(self, state, trial):
            return with_last(trial, self.problem.evaluate(jnp.zeros((2, 1)))), state.memory

    found = minimize(Memetic(Problem(lambda x: x + 1, [0, 0], [1, 1], objectives=2)))
    assert found.cost[found.on_front].tolist() == [found.history.cost[-1].tolist()] == [[1, 1]]


class Surrogate(eqx.Module):
    network: eqx.nn.MLP
    weight: float

    def __call__(self, x):
        return self.network(x) + self.weight * (x @ x - 0.25)


def test_an_objective_and_a_constraint_may_hold_a_network():
    def surrogate(seed, weight):
        return Surrogate(eqx.nn.MLP(2, "scalar", 3, 1, jax.nn.softplus, key=jr.key(seed)), weight)

    objective, constraint = surrogate(0, 0.1), surrogate(1, 4.0)
    problem, holds = (
        Problem(objective, [-2, -2], [2, 2], constraint),
        eqx.filter_jit(lambda x: -constraint(x)),
    )
    limits = {"constraints": {"type": "ineq", "fun": holds}, "tol": 1e-12}
    least = scipy_minimize(eqx.filter_jit(objective), np.zeros(2), **limits).fun
    starts = jax.vmap(lambda seed: minimize(PSO(problem, population=4, generations=2), seed).x)(jnp.arange(2))
    np.testing.assert_allclose(polish(problem, starts).cost, least, atol=1e-7)
    (row,) = compare(problem, "pso", runs=2, population=4, generations=2).rows
    np.testing.assert_allclose(row.values, least, atol=1e-7)
