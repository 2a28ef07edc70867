"""Lloyd's k-means, with fixed shapes."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._cpu import summed

# Lloyd's method always settles, in a handful of rounds here. The cap guards against rounding cycles.
_MOST_ROUNDS = 50


def kmeans(
    points: Float[Array, "dimension points"], centroids: Float[Array, "dimension clusters"]
) -> Int[Array, " points"]:
    """Each point's cluster, once no point changes any more. An empty cluster keeps its centroid."""

    def nearest(centroids: Array) -> Array:
        return summed((points[:, None] - centroids[..., None]) ** 2).argmin(axis=0)

    def unsettled(carry: tuple[Array, Array, Array, Array]) -> Array:
        _, _, changed, rounds = carry
        return changed & (rounds < _MOST_ROUNDS)

    def improve(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        centroids, labels, _, rounds = carry
        members = membership(labels, centroids.shape[1]).astype(points.dtype)
        sizes = members.sum(axis=1)
        centroids = jnp.where(sizes[None] > 0, points @ members.T / jnp.maximum(sizes, 1)[None], centroids)
        relabelled = nearest(centroids)
        return centroids, relabelled, jnp.any(relabelled != labels), rounds + 1

    start = (centroids, nearest(centroids), jnp.array(True), jnp.array(0))
    return lax.while_loop(unsettled, improve, start)[1]


def membership(labels: Int[Array, " points"], clusters: int) -> Bool[Array, "clusters points"]:
    return jnp.arange(clusters)[:, None] == labels[None]
