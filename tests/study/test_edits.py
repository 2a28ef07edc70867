"""Saved runs are known by the program that made them."""

import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import ModuleType

import jax
import numpy as np
import pytest
from studies import HOP, SHORT, bowl

import jaxreconf
from jaxreconf import InputError, ScenarioWarning
from jaxreconf._run import versions
from jaxreconf.study import Design, _digests
from jaxreconf.study._cells import cells_of
from jaxreconf.study._programs import programs_of

pytestmark = pytest.mark.usefixtures("quick_compilation")

SCRIPT = """
import equinox as eqx, jax, jax.numpy as jnp, numpy as np
from jaxreconf.optimize import PSO, AbstractAlgorithm, Problem, Proposal

TABLE = np.arange(3000.0)
OFFSET = 0.25

@jax.jit
def helper(x):
    return jnp.sin(x) + jnp.asarray(TABLE)[:1500].sum() * 1e-9

@jax.custom_jvp
def smooth(x):
    return x

smooth.defjvp(lambda x, dx: (x[0], 1.0 * dx[0]))

def on_host(x):
    return x + OFFSET

def objective(x):
    return helper(x[0]) + smooth(x[1])

class Climb(AbstractAlgorithm):
    problem: Problem
    population: int = eqx.field(default=4, static=True)
    generations: int = eqx.field(default=2, static=True)
    step_size: float = 0.125

    def remember(self, population, key):
        return None

    def propose(self, state, key):
        x = state.population.position
        return Proposal(x + self.step_size * jax.random.normal(key, x.shape, x.dtype))

    def select(self, state, trial):
        return state.population.better(trial), None

def limit(x):
    return jax.pure_callback(on_host, x[0], jax.lax.stop_gradient(x[0]), vmap_method="expand_dims") - 9

def derived(problem):
    return PSO(Problem(lambda x: 3 * problem.objective(x), problem.lower, problem.upper))

problem = Problem(objective, [0, 0], [1, 1], limit)
"""
DESIGN = Design(
    runs=2, seed=0, population=None, generations=None, evaluations=None, polish=True, precision="float64"
)


def edited(old="", new=""):
    assert old in SCRIPT
    exec(compile(SCRIPT.replace(old, new), "script.py", "exec"), names := {"__name__": "script"})
    return names


def digests(names):
    """Of the user's algorithm, of ours, and of ours on a problem that the user derives."""
    algorithms = {"own": names["Climb"], "pso": "pso", "derived": names["derived"]}
    with names["jax"].enable_x64(True):
        cells, _ = cells_of({"problem": [names["problem"]]}, algorithms, {}, None, DESIGN)
        return [program.digest for program in programs_of(cells, DESIGN)]


def compare(out, names, **changes):
    algorithms = {"own": names["Climb"], "pso": "pso"}
    return jaxreconf.compare(bowl(), algorithms, out=out, **{"runs": 3} | SHORT | changes)


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("jaxreconf.report._figures.drawings_of", lambda study: {})


@pytest.fixture(scope="module")
def original():
    return edited()


@pytest.fixture(scope="module")
def reversed_steps():
    return edited("x + self.step_size", "x - self.step_size")


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("def helper(x):", "# A comment.\n\ndef helper(x):\n    'And a docstring.'", [False] * 3),
        ("helper", "renamed", [False] * 3),
        ("return x + OFFSET", "# A comment.\n    return x + OFFSET", [False] * 3),
        ("state.population.better(trial)", "trial", [True, False, False]),
        ("3 * problem", "4 * problem", [False, False, True]),
        ("jnp.sin", "jnp.cos", [True] * 3),
        ("OFFSET = 0.25", "OFFSET = 0.25; TABLE[1200] += 1e-9", [True] * 3),
        ("OFFSET = 0.25", "OFFSET = 0.5", [True] * 3),
        ("1.0 * dx", "2.0 * dx", [True] * 3),
    ],
)
def test_a_digest_follows_what_is_computed(original, old, new, changed):
    assert np.not_equal(digests(original), digests(edited(old, new))).tolist() == changed


def test_an_edited_row_is_run_again_and_no_run_is_lost(original, reversed_steps, tmp_path):
    first = compare(tmp_path, original)
    with pytest.warns(ScenarioWarning, match="the program has changed, so own on problem will be run again"):
        second = compare(tmp_path, reversed_steps)
    assert (second.resumed, second.rows[1]) == (3, first.rows[1])
    assert second.rows[0].values == compare(None, reversed_steps).rows[0].values != first.rows[0].values
    undone = compare(tmp_path, edited(), tolerance=0.5)
    assert (undone.resumed, undone.rows[0].values) == (6, first.rows[0].values)
    with pytest.warns(ScenarioWarning, match="step_size of own on problem: 0.125 there and 0.5 here, so own"):
        assert compare(tmp_path, edited("0.125", "0.5")).resumed == 3


def test_an_upgrade_resumes_with_a_warning_and_a_later_edit_is_seen(
    original, reversed_steps, tmp_path, monkeypatch
):
    first = compare(tmp_path, original)
    monkeypatch.setattr("jaxreconf.study._folder.versions", lambda: versions() | {"jax": "99"})
    monkeypatch.setattr("jaxreconf.study._programs.jaxpr_digest", lambda j: _digests.jaxpr_digest(j)[::-1])
    monkeypatch.setattr("jaxreconf.study._programs._earlier", {})
    warnings.filterwarnings("ignore", ".*was begun with jax")
    with pytest.warns(ScenarioWarning, match="own on problem, pso on problem cannot be matched"):
        assert compare(tmp_path, original).rows == first.rows
    with pytest.warns(ScenarioWarning) as caught:
        assert compare(tmp_path, reversed_steps).resumed == 3
    assert any("own on problem will be run again" in str(each.message) for each in caught)


def test_runs_of_your_own_code_that_release_0_2_saved_are_used_with_a_warning(
    original, reversed_steps, tmp_path
):
    first, label = compare(tmp_path, original), tmp_path / "study.json"
    label.write_text(json.dumps({k: v for k, v in json.loads(label.read_text()).items() if k != "rows"}))
    for file in (tmp_path / "batches").iterdir():
        with np.load(file) as arrays:
            untagged = {name: array for name, array in arrays.items() if not name.endswith(".tag")}
        np.savez(file, **untagged)
    with pytest.raises(InputError, match=r"holds another study \(step_size"):
        compare(tmp_path, edited("0.125", "0.5"))
    with pytest.warns(ScenarioWarning, match="cannot be matched to a program"):
        assert compare(tmp_path, original).rows == first.rows
    with pytest.warns(ScenarioWarning) as caught:
        assert compare(tmp_path, reversed_steps).resumed == 3
    assert any("own on problem will be run again" in warning for warning in map(str, caught))


def test_auto_is_known_by_our_source_without_its_comments(tmp_path, monkeypatch):
    def resumed_after(edit):
        with (tmp_path / "ours/formation/_solve.py").open("a") as file:
            file.write(edit)
        _digests.source_digest.cache_clear()
        return jaxreconf.compare(tmp_path / "hop.toml", "auto", runs=1, polish=False, out=tmp_path).resumed

    (tmp_path / "hop.toml").write_text(HOP)
    shutil.copytree(Path(jaxreconf.__file__).parent / "formation", tmp_path / "ours/formation")
    monkeypatch.setattr(_digests, "_ROOT", tmp_path / "ours")
    try:
        assert (resumed_after(""), resumed_after("# A comment.\n")) == (0, 1)
        with pytest.warns(ScenarioWarning, match="auto on hop will be run again"):
            assert resumed_after("_ROUNDS = 1\n") == 0
    finally:
        _digests.source_digest.cache_clear()


def test_another_process_has_the_same_digests_and_sees_a_global_change(original):
    script = f"""
from study.test_edits import digests, edited, jaxreconf
print(*digests(edited()))
def level(x):
    return 0 * x[0] + LEVEL
problem = jaxreconf.optimize.Problem(level, [0], [1])
for LEVEL in (1.0, 2.0):
    print(jaxreconf.compare(problem, "pso", runs=1, **{SHORT}).rows[0].best)
"""
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": paths}
    told = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert told.stdout.split() == [*digests(original), "1.0", "2.0"], told.stderr


def test_a_callback_is_followed_into_the_users_modules(tmp_path):
    def digest_with(floor):
        package, package.model = ModuleType("package"), ModuleType("model")
        package.__file__ = package.model.__file__ = str(tmp_path / "model.py")
        exec(f"def cost(x): return max(x, {floor})", vars(package.model))

        def traced(x):
            return jax.pure_callback(lambda x: package.model.cost(x), x, x)

        return _digests.jaxpr_digest(jax.make_jaxpr(traced)(1.0))

    assert digest_with(0.0) == digest_with(0.0) != digest_with(0.01)
