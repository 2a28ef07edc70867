"""Problems and scenarios that are quick to compile."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxreconf.optimize import Problem

SHORT = {"population": 8, "generations": 6, "polish": False}
HOP = """kind = "formation"
[orbit]
altitude_km = 500
[transfer]
duration_orbits = 1.2
max_burns = 2
[[spacecraft]]
name = "one"
initial = [50, 200, 10, 0, -0.1, 0]
final = [0, -300, 40, 0.05, 0, 0]
"""


def _bowl(centre, x):
    return jnp.sum((x - centre) ** 2) + 1


def bowl(centre=(0.5, -1.0), **more):
    return Problem(Partial(_bowl, np.array(centre, float)), [-4, -4], [4, 4], **more)
