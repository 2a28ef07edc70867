"""Sharing candidates among devices. Their number is fixed as JAX starts, so this needs a new process."""

import os
import subprocess
import sys

SCRIPT = """
import os
from jaxreconf.cli._runtime import ask_for_cores

os.sched_getaffinity = lambda _: range(6)
ask_for_cores(even=True)

import jax, jax.numpy as jnp, numpy as np
from jaxreconf.constellation._evaluator import sharded, with_sharded_objective
from jaxreconf.optimize import VSMODER, Problem, minimize

rows = np.arange(14.0).reshape(7, 2)
where = jax.jit(lambda x: sharded(lambda own: own + 100 * jax.lax.axis_index("candidates"), x))(rows) - rows
assert where[:, 0].tolist() == [0, 0, 100, 100, 200, 200, 300]

problem = Problem(lambda x: jnp.stack([x[0], x[1] - x[0]]), [0, 0], [1, 1], vectorized=True, objectives=2)
alone, together = (
    minimize(VSMODER(one, population=7, generations=4), chunk=2)
    for one in (problem, with_sharded_objective(problem))
)
np.testing.assert_allclose(together.x, alone.x, atol=1e-6)
assert len(together.x.devices()) == 4
"""


def test_six_cores_give_four_devices_which_share_any_batch_and_change_no_run():
    environment = {key: value for key, value in os.environ.items() if key != "JAX_NUM_CPU_DEVICES"}
    process = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        env=environment | {"JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert process.returncode == 0, process.stderr
