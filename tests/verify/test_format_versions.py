"""A result is in format 2 only if it uses one of that format's keys."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxreconf
from jaxreconf import formation
from jaxreconf.verify import with_figures

SAVED = Path(__file__).parents[1] / "saved"


def saved():
    return json.loads((SAVED / "formation-format-1.json").read_text())


@pytest.mark.parametrize("path", sorted(SAVED.glob("*-format-1.json")), ids=lambda path: path.stem)
def test_a_released_result_is_written_again_in_format_1(path):
    assert json.loads(jaxreconf.load_result(path).to_json())["format"] == 1


def test_a_scenario_with_no_new_key_gains_none_in_its_flights():
    result = formation.Result(**saved())
    flights = [own.model_dump(mode="json") for own in with_figures(result.scenario, result.spacecraft)]
    assert flights == saved()["spacecraft"]


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (lambda d: d["scenario"], {"vehicle": {"mass_kg": 9}}),
        (lambda d: d["scenario"]["transfer"], {"chief_keep_out_m": [1, 2, 3]}),
        (lambda d: d["scenario"]["transfer"], {"no_burn_s": [[1, 2]]}),
        (lambda d: d["scenario"]["spacecraft"][-1], {"final_within": [1] * 6}),
        (lambda d: d["spacecraft"][-1]["burns"][-1], {"duration_s": 1e-6}),
    ],
)
def test_any_new_key_makes_it_format_2_which_opens_as_it_was_written(table, keys, tmp_path):
    table(document := saved()).update(keys)
    result = formation.Result(**document)
    result = result.model_copy(update={"spacecraft": with_figures(result.scenario, result.spacecraft)})
    (tmp_path / "result.json").write_text(result.to_json())
    assert result.format == json.loads(result.to_json())["format"] == 2
    assert jaxreconf.load_result(tmp_path / "result.json") == result
    assert jaxreconf.verify(result.scenario, tmp_path / "result.json").feasible


def test_a_result_of_format_1_has_elements_too():
    result = formation.Result(**saved())
    x, y, _, vx, vy, _ = np.moveaxis(result.states([0, 2000]), -1, 0)
    n = result.scenario.orbit.mean_motion_rad_s
    wanted = np.stack([4 * x + 2 * vy / n, y - 2 * vx / n], axis=-1)
    np.testing.assert_allclose(result.elements([0, 2000])[..., :2], wanted, atol=1e-8)
