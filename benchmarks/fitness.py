"""Time the formation's fuel function against the textbook one: matrices and a linear solve under `vmap`."""

import timeit

import jax
import jax.numpy as jnp
import numpy as np

import jaxreconf

CANDIDATES = 4096
SCENARIO = jaxreconf.load("triangle-expand")


def transition(time: jax.Array) -> jax.Array:
    n = SCENARIO.orbit.mean_motion_rad_s
    a = n * time
    s, c = jnp.sin(a), jnp.cos(a)
    return jnp.array(
        [
            [4 - 3 * c, 0, 0, s / n, 2 * (1 - c) / n, 0],
            [6 * (s - a), 1, 0, 2 * (c - 1) / n, (4 * s - 3 * a) / n, 0],
            [0, 0, c, 0, 0, s / n],
            [3 * n * s, 0, 0, c, 2 * s, 0],
            [6 * n * (c - 1), 0, 0, -2 * s, 4 * c - 3, 0],
            [0, 0, -n * s, 0, 0, c],
        ]
    )


def textbook(times: jax.Array) -> jax.Array:
    def fuel(initial: jax.Array, final: jax.Array, first: jax.Array, second: jax.Array) -> jax.Array:
        leave, join = transition(first) @ initial, transition(second - SCENARIO.duration_s) @ final
        coast = transition(second - first)
        burn = jnp.linalg.solve(coast[:3, 3:], join[:3] - coast[:3] @ leave)
        return jnp.linalg.norm(burn) + jnp.linalg.norm(join[3:] - coast[3:] @ leave.at[3:].add(burn))

    ends = jnp.array([[craft.initial, craft.final] for craft in SCENARIO.spacecraft])
    return jax.vmap(fuel)(ends[:, 0], ends[:, 1], times[0::2], times[1::2]).sum()


def compare(precision: str) -> None:
    times = jnp.asarray(np.random.default_rng(0).uniform(0, SCENARIO.duration_s, (6, CANDIDATES)))
    functions = (
        jax.jit(jaxreconf.formation.two_burn_problem(SCENARIO).objective),
        jax.jit(jax.vmap(textbook, 1)),
    )
    error = np.median(np.abs(functions[0](times) / functions[1](times) - 1))
    if error > 100 * jnp.finfo(times.dtype).eps:
        raise SystemExit(f"the two disagree by {error:.1e} in {precision}")
    rounds = [
        [timeit.timeit(lambda f=f: f(times).block_until_ready(), number=5) for f in functions]
        for _ in range(40)
    ]
    ours, theirs = np.median(rounds, axis=0) / 5 / CANDIDATES * 1e9
    print(f"| {precision} | {ours:.0f} | {theirs:.0f} | {theirs / ours:.1f} |")


def main() -> None:
    print("| Precision | jaxreconf, ns | Textbook JAX, ns | Ratio |\n|---|---|---|---|")
    for precision in ("float64", "float32"):
        with jax.enable_x64(precision == "float64"):
            compare(precision)


if __name__ == "__main__":
    main()
