"""A study's folder."""

import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from studies import HOP, SHORT, bowl

import jaxreconf
from jaxreconf import InputError, ScenarioWarning
from jaxreconf.optimize import PSO
from jaxreconf.report import write

pytestmark = pytest.mark.usefixtures("quick_compilation")


def compare(out, problem=None, algorithms="pso", **changes):
    return jaxreconf.compare(
        problem or bowl(), algorithms, out=out, **{"runs": 9, "batch": 3} | SHORT | changes
    )


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("jaxreconf.report._figures.drawings_of", lambda study: {})


@pytest.fixture
def interrupted(tmp_path):
    def press_control_c(stage, share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(tmp_path, progress=press_control_c)
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_interrupted_study_goes_on_where_it_stopped(interrupted):
    shares = []
    study = compare(interrupted, progress=lambda stage, share: shares.append((stage, share)))
    assert shares == [("prepare", 0), ("resume", 6 / 9), ("resume", 1)]
    assert study.resumed == 6
    assert study.rows[0].values == compare(None).rows[0].values
    assert jaxreconf.load_result(interrupted / "result.json") == study
    again = compare(interrupted, batch=2)
    assert (again.resumed, again.rows) == (9, study.rows)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seed": 1}, "seed: 0 there and 1 here"),
        ({"runs": 10}, "runs: 9 there and 10 here"),
        ({"precision": "float32"}, "precision"),
        ({"polish": True}, "polish"),
        ({"algorithms": ["pso", "de"]}, "algorithms: pso there and pso, de here"),
        ({"algorithms": {"pso": partial(PSO, inertia=0.5)}}, "inertia of pso on problem: 0.7298 there"),
        ({"problem": bowl((0.5, -1.001))}, "the content of problem differs"),
        ({"problem": bowl(constraints=lambda x: x[0])}, "the content of problem differs"),
    ],
)
def test_a_folder_with_another_study_is_refused_and_left_alone(interrupted, changes, cause):
    before = contents(interrupted)
    with pytest.raises(InputError, match=rf"holds another study \({cause}"):
        compare(interrupted, **changes)
    assert contents(interrupted) == before


def test_a_study_and_a_plan_do_not_overwrite_each_other(interrupted, triangle):
    with pytest.raises(InputError, match="holds a study"):
        write(triangle, interrupted)
    (plan := interrupted / "plan").mkdir()
    (plan / "result.json").write_text(triangle.to_json())
    with pytest.raises(InputError, match="holds a formation plan"):
        compare(plan)
    (interrupted / "study.json").unlink()
    with pytest.raises(InputError, match=r"holds results, but no study\.json"):
        compare(interrupted)


@pytest.mark.parametrize("damage", ["cut short", "empty", "pickled"])
def test_a_damaged_batch_is_run_again(interrupted, damage):
    file = next((interrupted / "batches").iterdir())
    if damage == "pickled":
        with np.load(file) as arrays:
            pickled = {name: array.astype(object) for name, array in arrays.items()}
        np.savez(file, **pickled)
    else:
        file.write_bytes(file.read_bytes()[: 900 * (damage != "empty")])
    with pytest.warns(ScenarioWarning, match="is damaged"):
        study = compare(interrupted)
    assert study.resumed < 6
    assert study.rows[0].values == compare(None).rows[0].values


def test_batches_copied_from_another_study_are_not_taken(interrupted):
    compare(interrupted / "other", seed=1)
    shutil.copytree(interrupted / "other/batches", interrupted / "batches", dirs_exist_ok=True)
    with pytest.warns(ScenarioWarning, match="is of another study"):
        assert compare(interrupted).resumed == 6


def test_an_odd_label_and_an_infinite_setting_can_be_saved(tmp_path):
    study = compare(tmp_path, {"caf\udce9\n": bowl()}, partial(PSO, social=np.inf))
    assert (study.rows[0].scenario, study.rows[0].settings["social"]) == (r"caf\udce9\n", "inf")
    assert jaxreconf.load_result(tmp_path / "result.json") == study


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_folder_of_format_1_is_taken_up_whole(tmp_path):
    saved = Path(__file__).parent.parent / "saved"
    shutil.copytree(saved / "study-format-1", tmp_path / "out")
    (tmp_path / "hop.toml").write_text(HOP)
    study = jaxreconf.compare(
        tmp_path / "hop.toml", ["pso", "de"], runs=4, population=8, generations=6, out=tmp_path / "out"
    )
    assert study.resumed == 8
    then = json.loads((saved / "study-format-1.json").read_text())
    assert [list(row.values) for row in study.rows] == [row["values"] for row in then["rows"]]


def test_a_batch_holds_only_its_runs_whichever_numpy_saves_it(tmp_path, monkeypatch):
    def as_before_2_2(file, **arrays):
        savez(file, **{name.replace("allow_pickle", "stray"): array for name, array in arrays.items()})

    savez = np.savez
    monkeypatch.setattr(np, "savez", as_before_2_2)
    compare(tmp_path)
    assert compare(tmp_path).resumed == 9
