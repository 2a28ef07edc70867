"""What BSO and CLBSO share: the clustering and the choice of ideas (Sun, Duan and Shi 2013, Fig. 7)."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, ScalarLike

from . import _random
from ._algorithm import AbstractAlgorithm, Proposal, State
from ._kmeans import kmeans, membership
from ._population import Population, order_by
from ._settings import require_count


class Clusters(eqx.Module):
    """`members` lists the population cluster by cluster. A cluster's centre is its best member."""

    members: Int[Array, " population"]
    sizes: Int[Array, " clusters"]
    centres: Float[Array, "dimension clusters"]

    def member(self, cluster: Int[Array, " draws"], draw: Float[Array, " draws"]) -> Int[Array, " draws"]:
        """The member of each given cluster that a uniform draw picks."""
        first = jnp.cumsum(self.sizes) - self.sizes
        return self.members[first[cluster] + (draw * self.sizes[cluster]).astype(int)]


def cluster(population: Population, seeds: Int[Array, " clusters"]) -> Clusters:
    labels = kmeans(population.position, population.position[:, seeds])
    members = membership(labels, len(seeds))
    centres = population.position[:, jax.vmap(population.argbest)(members)]
    return Clusters(order_by(labels), members.sum(axis=1), centres)


def roulette(weights: Int[Array, "clusters #draws"], draw: Float[Array, " draws"]) -> Int[Array, " draws"]:
    """The cluster that each uniform draw picks, with odds in proportion to the weights."""
    edges = jnp.cumsum(weights, axis=0)
    return jnp.sum(edges <= (draw * edges[-1])[None], axis=0)


def roulette_pair(weights: Int[Array, " clusters"], draws: Float[Array, "2 draws"]) -> tuple[Array, Array]:
    """Two different clusters for each pair of draws, or the same twice if no other has weight."""
    first = roulette(weights[:, None], draws[0])
    others = jnp.where(membership(first, len(weights)), 0, weights[:, None])
    return first, jnp.where(others.any(axis=0), roulette(others, draws[1]), first)


class AbstractBrainStorm(AbstractAlgorithm[None]):
    """Cluster the ideas, choose one to build on for each individual, and keep the new one if better."""

    clusters: eqx.AbstractVar[int]
    p_disrupt: eqx.AbstractVar[ScalarLike]
    p_one_cluster: eqx.AbstractVar[ScalarLike]
    p_one_centre: eqx.AbstractVar[ScalarLike]
    p_two_centres: eqx.AbstractVar[ScalarLike]

    def __check_init__(self) -> None:
        require_count("clusters", self.clusters, least=1)
        require_count(f"the population, for {self.clusters} clusters,", self.population, least=self.clusters)

    @abc.abstractmethod
    def _create(self, state: State[None], clusters: Clusters, ideas: Array, key: PRNGKeyArray) -> Array:
        """The creating operator: new ideas from the chosen ones."""

    def remember(self, population: Population, key: PRNGKeyArray) -> None:
        return None

    def propose(self, state: State[None], key: PRNGKeyArray) -> Proposal:
        seed_key, disrupt_key, choose_key, create_key = _random.split(key, 4)
        x = state.population.position
        _, seeds = lax.top_k(_random.uniform(seed_key, (self.population,), jnp.float32), self.clusters)
        clusters = cluster(state.population, seeds)
        clusters = self._disrupt(clusters, _random.uniform(disrupt_key, (2 + len(x),), x.dtype))
        ideas = self._choose(x, clusters, _random.uniform(choose_key, (7, self.population), x.dtype))
        return Proposal(self._create(state, clusters, ideas, create_key))

    def select(self, state: State[None], trial: Population) -> tuple[Population, None]:
        return state.population.better(trial), None

    def _disrupt(self, clusters: Clusters, draws: Float[Array, " 2+dimension"]) -> Clusters:
        """Eq. 12, whose printed branches are swapped: now and then a random idea stands in for a centre."""
        chosen = roulette(jnp.sign(clusters.sizes)[:, None], draws[1:2])
        replaced = (draws[0] < self.p_disrupt) & (jnp.arange(self.clusters) == chosen)
        centres = jnp.where(replaced[None], draws[2:, None], clusters.centres)
        return Clusters(clusters.members, clusters.sizes, centres)

    def _choose(self, x: Array, clusters: Clusters, draws: Float[Array, "7 population"]) -> Array:
        """Step 5: a centre or a member of one cluster, or a blend of two clusters' (Eq. 14)."""
        one_cluster = draws[0] < self.p_one_cluster
        centre = draws[1] < jnp.where(one_cluster, self.p_one_centre, self.p_two_centres)
        first, second = (
            jnp.where(centre[None], clusters.centres[:, chosen], x[:, clusters.member(chosen, draw)])
            for chosen, draw in zip(roulette_pair(clusters.sizes, draws[2:4]), draws[4:6], strict=True)
        )
        weight = jnp.where(one_cluster, 1, draws[6])[None]
        return weight * first + (1 - weight) * second
