"""Brain storm optimisation (Shi 2011), as set out by Sun, Duan and Shi 2013."""

import jax
from jaxtyping import Array, PRNGKeyArray, ScalarLike

from . import _random
from ._algorithm import State
from ._brainstorm import AbstractBrainStorm, Clusters
from ._problem import Problem
from ._settings import rate, size


class BSO(AbstractBrainStorm):
    """New ideas are chosen ones plus Gaussian noise that fades on a fixed schedule (Eqs. 13 to 15):

        y = x + logsig((generations / 2 - t) / slope) r n

    with `r` uniform and `n` normal in each dimension.

    Args:
        clusters: how many groups k-means sorts the population into. A centre is a group's best member.
        p_disrupt: the chance in a generation that a random idea stands in for a centre (the paper's p5a).
        p_one_cluster: the chance that `x` comes from one cluster, and not from a blend of two (p6b).
        p_one_centre, p_two_centres: in each case, the chance of taking centres, not members (p6bi, p6c).
        slope: the greater, the more gently the noise fades (k).
    """

    problem: Problem
    population: int = size(40)
    generations: int = size(100)
    clusters: int = size(5)
    p_disrupt: ScalarLike = rate(0.2)
    p_one_cluster: ScalarLike = rate(0.8)
    p_one_centre: ScalarLike = rate(0.4)
    p_two_centres: ScalarLike = rate(0.5)
    slope: ScalarLike = rate(20)

    def _create(self, state: State[None], clusters: Clusters, ideas: Array, key: PRNGKeyArray) -> Array:
        uniform_key, normal_key = _random.split(key, 2)
        weight = self._fade(state.generation + 1) * _random.uniform(uniform_key, ideas.shape, ideas.dtype)
        return ideas + weight * _random.normal(normal_key, ideas.shape, ideas.dtype)

    def _fade(self, generation: Array) -> Array:
        return jax.nn.sigmoid((self.generations / 2 - generation) / self.slope)
