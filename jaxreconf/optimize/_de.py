"""Differential evolution (Storn and Price 1997)."""

import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Float, Int, PRNGKeyArray, ScalarLike

from ._algorithm import AbstractAlgorithm, Proposal, State, rate, require_rate, size
from ._problem import Population, Problem, require_count


class DE(AbstractAlgorithm[None]):
    """DE/rand/1/bin. Each member draws three others, all different, and makes the mutant

        a + weight (b - c)

    Its trial takes each variable from the mutant with probability `crossover`, and one for certain. The
    trial replaces the member unless it is worse.
    """

    problem: Problem
    population: int = size(30)
    generations: int = size(100)
    weight: ScalarLike = rate(0.5)
    crossover: ScalarLike = rate(0.9)

    def __check_init__(self) -> None:
        require_count("population", self.population, least=4)
        require_rate("weight", self.weight, most=2)
        require_rate("crossover", self.crossover)

    def remember(self, population: Population, key: PRNGKeyArray) -> None:
        return None

    def propose(self, state: State[None], key: PRNGKeyArray) -> Proposal:
        return Proposal(rand_1_bin(state.population.position, self.weight, self.crossover, key))

    def select(self, state: State[None], trial: Population) -> tuple[Population, None]:
        return trial.better(state.population), None


def rand_1_bin(x: Array, weight: ScalarLike, crossover: ScalarLike, key: PRNGKeyArray) -> Array:
    """A trial for each member."""
    genes, population = x.shape
    draws = jr.uniform(key, (4 + genes, population), x.dtype)
    return crossed(x, mutants(x, draws[:3], weight), draws[3:], crossover)


def mutants(x: Array, uniform: Float[Array, "3 population"], weight: ScalarLike) -> Array:
    a, b, c = (x[:, others] for others in three_others(uniform))
    return a + (b - c) * weight


def crossed(x: Array, mutant: Array, uniform: Array, chance: ScalarLike) -> Array:
    """Binomial crossover. It takes a row of draws for each variable, after one for the certain variable."""
    certain = jnp.arange(len(x))[:, None] == _pick(uniform[:1], len(x))
    return jnp.where(certain | (uniform[1:] < chance), mutant, x)


def three_others(uniform: Float[Array, "3 population"]) -> list[Int[Array, " population"]]:
    """For each member, three different indices that are not its own."""
    count = uniform.shape[1]
    # Each choice is among those left, and then steps over the ones taken before it.
    a, b, c = (_pick(row, count - 1 - taken) for taken, row in enumerate(uniform))
    c += c >= b
    b, c = b + (b >= a), c + (c >= a)
    own = jnp.arange(count, dtype=jnp.int32)
    return [other + (other >= own) for other in (a, b, c)]


def _pick(uniform: Array, count: int) -> Array:
    return jnp.minimum((uniform * count).astype(jnp.int32), count - 1)
