import gc
import os
import subprocess
import sys

import jax
import pytest
from hypothesis import settings

import jaxreconf
from jaxreconf.cli import main

# One core for each worker, before any thread pool is sized: otherwise they fight over both.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})

# Most of the tests' time is compilation, which these flags more than halve. A flag that XLA does not know
# is fatal, so another process tries them first. Set XLA_FLAGS, even to nothing, to do without.
QUICK = [
    "--xla_cpu_use_fusion_emitters=false",  # which JAX 0.12 does not know
    "--xla_backend_optimization_level=1",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
]
for flags in ({"XLA_FLAGS": " ".join(QUICK)}, {"XLA_FLAGS": " ".join(QUICK[1:])}):
    if "XLA_FLAGS" not in os.environ:
        trial = [sys.executable, "-c", "import jax; jax.numpy.ones(1) + 1"]
        if subprocess.run(trial, env=os.environ | flags, capture_output=True, check=False).returncode == 0:
            os.environ.update(flags)

os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # commands under test must leave the user's cache alone

gc.set_threshold(100_000)  # tracing makes many objects, and a full collection walks all that is compiled

jax.config.update("jax_numpy_rank_promotion", "raise")
# Recording where each operation came from slows lowering.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main(arguments), *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def quick_compilation():
    """For small problems, where nearly all the time would go on optimising the code."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="session")
def tuned():
    with pytest.warns(jaxreconf.ScenarioWarning, match="perigee is 188 km below"):
        return jaxreconf.solve("gains")


@pytest.fixture(scope="session")
def triangle():
    return jaxreconf.solve("triangle-expand")


@pytest.fixture(scope="session")
def surveyed():
    return jaxreconf.solve("triangle-expand", population=4095)
