"""Verification may import only what is listed here, so that it shares no dynamics with the search."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxreconf

PACKAGE = Path(jaxreconf.__file__).parent / "verify"
SAVED = Path(__file__).parents[1] / "saved"
LIBRARIES = {"lazy_loader", "numpy", "pydantic", "scipy", *sys.stdlib_module_names} - {"importlib"}
MODULES = {"_arrays", "_display", "_errors", "_run", "_schema"}
# Constants, tables, SGP4, the Sun, and conversions of elements and frames. No Kepler solver or pacing.
FROM_ORBITS = {
    *("EARTH_RADIUS_KM", "EARTH_RATE_RAD_S", "HILL_SPHERE_KM", "J2", "MU", "MU_KM3_S2", "WGS84_FLATTENING"),
    *("ElementSet", "Model", "Orbit", "SGP4", "earth_angle", "sun_direction"),
    *("AIR_RATE_RAD_S", "Atmosphere", "DAY_S"),
    *("feels_j2", "is_linear", "j2_of", "linear_cautions"),
    *("elements_of", "gravity", "offsets_of", "rtn_frame", "state_of"),
}


def unlisted(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names if name.name.split(".")[0] not in LIBRARIES)
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            module, names = node.module or "", {name.name for name in node.names}
            if node.level and module == "orbits":
                yield from sorted(names - FROM_ORBITS)
            elif (module not in MODULES) if node.level else (module.split(".")[0] not in LIBRARIES):
                yield module or names.pop()


@pytest.mark.parametrize("path", sorted(PACKAGE.glob("*.py*")), ids=lambda path: path.name)
def test_it_imports_only_what_is_listed(path):
    assert list(unlisted(path.read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize(
    "source",
    [
        "import jax.numpy as jnp",
        "from jaxreconf.orbits import Orbit",
        "from .. import orbits",
        "from ..dynamics import ClohessyWiltshire",
        "from ..formation import Scenario",
        "from ..orbits import Orbit, eccentric_from_mean",
        "from ..orbits._chief import Orbit",
        "def late():\n    from ..optimize import polish",
    ],
)
def test_anything_else_is_caught(source):
    assert len(list(unlisted(source))) == 1


def test_verifying_loads_nothing_of_the_search():
    script = f"""
import sys, pathlib, jaxreconf
results = [jaxreconf.load_result(path) for path in pathlib.Path({str(SAVED)!r}).glob("*.json")]
flown = [result for result in results if result.kind in ("formation", "swarm")]
assert flown and all(jaxreconf.verify(result.scenario, result).feasible for result in flown)
assert not {{"jax", "jaxreconf.dynamics", "jaxreconf.planning", "jaxreconf.optimize"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "first",
    [
        "import jaxreconf.verify",
        "import jaxreconf.verify._swarm",
        "from jaxreconf.verify import Burn",
        "from jaxreconf import verify; import jaxreconf.verify._plan; from jaxreconf.swarm import Verdict",
    ],
)
def test_the_public_function_keeps_its_name_whatever_is_imported_first(first):
    script = f"""
{first}
import inspect, jaxreconf
from jaxreconf import verify
assert inspect.isfunction(verify) and jaxreconf.verify is verify
"""
    subprocess.run([sys.executable, "-c", script], check=True)
