"""Factors and solutions of small matrices, for NumPy's arrays or JAX's.

JAX's own call LAPACK on a CPU, where two large batches at once can wait for each other's threads for ever.
"""

from functools import cache
from typing import Any

import numpy as np

from ._arrays import namespace


def solve(matrix: Any, columns: Any) -> Any:
    """For `(..., n, n)` matrices, and `(..., n, k)` columns that broadcast to them."""
    if (xp := namespace(matrix, columns)) is np:
        return np.linalg.solve(matrix, columns)
    dtype, shape = xp.result_type(matrix, columns), (*matrix.shape[:-1], columns.shape[-1])
    return _batched_solver()(xp.asarray(matrix, dtype), xp.broadcast_to(xp.asarray(columns, dtype), shape))


def inverse(matrix: Any) -> Any:
    """Of the matrices on the last two axes."""
    return solve(matrix, np.eye(matrix.shape[-1], dtype=matrix.dtype))


def triangular_factor(matrix: Any) -> Any:
    """The R of a tall matrix's QR factors. Under JAX, by modified Gram-Schmidt."""
    if (xp := namespace(matrix)) is np:
        return np.linalg.qr(matrix, mode="r")
    from jax import lax

    columns = xp.arange(matrix.shape[1])

    def project(rest: Any, column: Any) -> tuple[Any, Any]:
        unit = rest[:, column] / xp.linalg.norm(rest[:, column])
        row = xp.where(columns >= column, xp.sum(unit[:, None] * rest, axis=0), 0)
        return rest - xp.outer(unit, row), row

    return lax.scan(project, matrix, columns)[1]


@cache
def _batched_solver() -> Any:
    """Gaussian elimination with partial pivoting, differentiated implicitly."""
    import jax
    import jax.numpy as jnp

    @jax.custom_jvp
    def solved(matrix: Any, columns: Any) -> Any:
        size, table = len(matrix), jnp.hstack([matrix, columns])
        rows = jnp.arange(size)

        def eliminate(carry: tuple[Any, Any], column: Any) -> tuple[tuple[Any, Any], Any]:
            table, unused = carry
            best = jnp.argmax(jnp.where(unused, jnp.abs(table[:, column]), -1))
            pivot = table[best]
            table = table - jnp.outer(table[:, column] / pivot[column], pivot)
            return (table, unused & (rows != best)), pivot

        def substitute(known: Any, row: Any) -> tuple[Any, None]:
            rest = upper[row, size:] - jnp.sum(upper[row, :size, None] * known, axis=0)
            return known.at[row].set(rest / upper[row, row]), None

        upper = jax.lax.scan(eliminate, (table, jnp.ones_like(table[:, 0], bool)), rows)[1]
        return jax.lax.scan(substitute, jnp.zeros_like(table[:, size:]), rows, reverse=True)[0]

    @solved.defjvp
    def _(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
        (matrix, columns), (by_matrix, by_columns), size = primals, tangents, len(primals[0])
        both = solved(matrix, jnp.hstack([jnp.eye(size, dtype=matrix.dtype), columns]))
        return both[:, size:], both[:, :size] @ (by_columns - by_matrix @ both[:, size:])

    return jax.jit(jnp.vectorize(solved, signature="(n,n),(n,k)->(n,k)"))
