"""Solve the examples of real spacecraft, and fly their OPMs with another parser and SciPy."""

from datetime import UTC, datetime
from itertools import combinations

import numpy as np
import pytest
from inertial import J2, to_rtn
from uploads import dated, flown, read

import jaxreconf
from jaxreconf.report import write_ccsds


def exported(name, folder):
    scenario = jaxreconf.load(name)
    orbit = {"epoch": scenario.orbit.epoch or datetime(2026, 3, 9, tzinfo=UTC)}
    result = jaxreconf.solve(scenario.model_copy(update={"orbit": scenario.orbit.model_copy(update=orbit)}))
    assert result.feasible
    write_ccsds(result, folder)
    return result


def flights(result, folder, times, j2):
    """Inertial states of the chief and the others, and the others' RTN positions."""
    names = ["chief", *(flight.name for flight in result.spacecraft)]
    states = np.array(
        [flown(folder / f"{name}.opm", result.scenario.orbit.epoch, times, j2) for name in names]
    )
    return states, np.einsum("tij,btj->bti", to_rtn(states[0], j2), states[1:] - states[0])[..., :3]


@pytest.mark.filterwarnings("ignore::jaxreconf.ScenarioWarning")
@pytest.mark.parametrize("name", ["low-thrust", "drag-day", "drag-only", "long-baseline", "helix-week"])
def test_a_formations_opms_fly_its_oems_and_under_j2_its_plan(tmp_path, name):
    result = exported(name, tmp_path)
    scenario, j2 = result.scenario, J2 * (result.scenario.transfer.model == "j2")
    ends = [
        dated(read(tmp_path / f"{flight.name}.oem").segments[-1].data.state_vector[-1], scenario.orbit.epoch)
        for flight in result.spacecraft
    ]
    times = np.linspace(0, ends[0][0], 500)
    states, positions = flights(result, tmp_path, times, j2)
    assert states[1:, -1] == pytest.approx(np.array([state for _, state in ends]), abs=0.01)
    if j2:
        assert positions == pytest.approx(result.states(times)[..., :3], abs=0.01)


@pytest.mark.filterwarnings("ignore::jaxreconf.ScenarioWarning")
def test_six_inspectors_opms_keep_their_limits_for_a_month(tmp_path):
    result, times = exported("station-keeping", tmp_path), np.arange(0, 30 * 86_400, 30.0)
    _, positions = flights(result, tmp_path, times, J2)
    assert np.isfinite(positions[..., 0]).sum(axis=0).tolist() == np.where(times < 3 * 86_400, 4, 6).tolist()
    np.testing.assert_allclose(positions, result.states(times)[..., :3], rtol=0, atol=0.01)
    ranges = np.linalg.norm(positions, axis=-1)
    assert 200 <= np.nanmin(ranges) < np.nanmax(ranges) <= 1000
    assert min(np.nanmin(np.linalg.norm(a - b, axis=-1)) for a, b in combinations(positions, 2)) >= 100
