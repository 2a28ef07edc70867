"""The non-dominated sorting genetic algorithm (Deb et al. 2002)."""

import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Float, PRNGKeyArray, ScalarLike

from ._algorithm import Proposal, State, rate, require_rate, size
from ._pareto import AbstractParetoAlgorithm, Genes, Ranking
from ._problem import Problem


class NSGA2(AbstractParetoAlgorithm):
    """Binary tournaments, simulated binary crossover and polynomial mutation.

    A pair is crossed with probability `crossover`, in half of its genes, and one gene in each child is
    mutated on average. The higher `crossover_index` and `mutation_index`, the nearer children stay to
    their parents. Mutation flips a switch, and moves a whole number by at least one.
    """

    problem: Problem
    population: int = size(150)
    generations: int = size(300)
    crossover: ScalarLike = rate(0.9)
    crossover_index: ScalarLike = rate(15)
    mutation_index: ScalarLike = rate(20)

    def __check_init__(self) -> None:
        require_rate("crossover", self.crossover)
        require_rate("crossover_index", self.crossover_index, most=1e6)
        require_rate("mutation_index", self.mutation_index, most=1e6)

    def propose(self, state: State[Ranking], key: PRNGKeyArray) -> Proposal:
        tournament_key, crossover_key, mutation_key = jr.split(key, 3)
        one, other = jr.randint(tournament_key, (2, 2, self.population), 0, self.population)
        place = state.memory.places()
        mother, father = (
            state.population.position[:, won] for won in jnp.where(place[one] < place[other], one, other)
        )
        return Proposal(self._mutated(self._crossed(mother, father, crossover_key), mutation_key))

    def _crossed(self, mother: Genes, father: Genes, key: PRNGKeyArray) -> Genes:
        paired, chosen, side, u = jr.uniform(key, (4, *mother.shape), mother.dtype)
        spread = jnp.where(u < 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (1 + jnp.asarray(self.crossover_index)))
        child = (mother + father + jnp.sign(side - 0.5) * spread * (mother - father)) / 2
        return jnp.clip(jnp.where((paired[:1] < self.crossover) & (chosen < 0.5), child, mother), 0, 1)

    def _mutated(self, child: Genes, key: PRNGKeyArray) -> Genes:
        chosen, u = jr.uniform(key, (2, *child.shape), child.dtype)
        step = 1 - (1 - jnp.abs(2 * u - 1)) ** (1 / (1 + jnp.asarray(self.mutation_index)))
        step = jnp.maximum(step, self._least_steps()[:, None])
        is_switch = jnp.arange(self.genes)[:, None] >= self.problem.dimension
        mutant = jnp.where(is_switch, 1 - child, child + jnp.sign(u - 0.5) * step)
        return jnp.where(chosen < 1 / self.genes, mutant, child)

    def _least_steps(self) -> Float[Array, " genes"]:
        problem = self.problem
        one_value = jnp.where(jnp.array(problem.integer), 1 / (problem.upper - problem.lower + 1), 0)
        return jnp.pad(one_value, (0, problem.groups))
