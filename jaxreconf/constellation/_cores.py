"""Share a batch of candidates among the CPU's devices. One device keeps only one core busy on the engine."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ..optimize import Problem

_AXIS = "candidates"


def shared(function: Callable[..., Array], *batches: Array) -> Array:
    """`function(*batches)`, where it treats each entry of the first axis alone."""
    if (mesh := _mesh()) is None:
        return function(*batches)
    count, rows = len(batches[0]), PartitionSpec(_AXIS)
    filled = (jnp.pad(batch, [(0, -count % mesh.size), (0, 0)], mode="edge") for batch in batches)
    return jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)(*filled)[:count]


def with_shared_objective(problem: Problem) -> Problem:
    """The problem must be vectorized. The rest of an algorithm's step runs whole on every device."""
    return eqx.tree_at(lambda p: p.objective, problem, Partial(_shared_costs, problem.objective))


def _shared_costs(
    objective: Callable[[Array], Array], x: Float[Array, "dimension population"]
) -> Float[Array, "objectives population"]:
    if (mesh := _mesh()) is None:
        return objective(x)
    whole = NamedSharding(mesh, PartitionSpec())
    cost = shared(lambda rows: objective(rows.T).T, lax.with_sharding_constraint(x, whole).T)
    return lax.with_sharding_constraint(cost.T, whole)


def _mesh() -> Mesh | None:
    devices = jax.local_devices()
    return Mesh(devices, _AXIS) if len(devices) > 1 and jax.default_backend() == "cpu" else None
