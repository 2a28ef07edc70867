"""Multi-objective differential evolution: the two baselines of Chen et al. (2014)."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray, ScalarLike

from ._algorithm import Proposal, State
from ._de import rand_1_bin
from ._dominance import Standing
from ._pareto import AbstractParetoAlgorithm, Genes
from ._problem import Problem
from ._settings import rate, require_rate, size


class _AbstractMODE(AbstractParetoAlgorithm):
    problem: Problem
    population: int = size(150)
    generations: int = size(300)
    weight: ScalarLike = rate(0.6)
    crossover: ScalarLike = rate(0.4)

    def __check_init__(self) -> None:
        require_rate("weight", self.weight, most=2)
        require_rate("crossover", self.crossover)

    def propose(self, state: State[Standing], key: PRNGKeyArray) -> Proposal:
        return Proposal(rand_1_bin(state.population.position, self.weight, self.crossover, key))


class VSMODER(_AbstractMODE):
    """VSMODE's expression vector with plain operators: DE/rand/1/bin on variables and switches alike.

    `weight` and `crossover` are as in `DE`.
    """


class MODEC(_AbstractMODE):
    """DE/rand/1/bin with no expression vector.

    A group is left out when its first variable is nearer to its rest than `threshold` times its range.
    `weight` and `crossover` are as in `DE`.
    """

    threshold: ScalarLike = rate(0.05)

    def __check_init__(self) -> None:
        require_rate("threshold", self.threshold)

    @property
    def genes(self) -> int:
        return self.problem.dimension

    def expressed(self, position: Genes) -> Bool[Array, "groups population"]:
        problem = self.problem
        if problem.rest is None:
            return super().expressed(position)
        near = ((problem.upper - problem.lower) * self.threshold)[:, None]
        away = jnp.abs(problem.decode(position) - problem.rest[:, None]) >= near
        return away[:: problem.dimension // problem.groups]
