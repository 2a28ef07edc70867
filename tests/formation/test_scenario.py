import numpy as np
import pytest
from reference import at_rest, scenario_of

import jaxreconf
from jaxreconf import InputError, ScenarioWarning
from jaxreconf.formation import two_burn_problem

TEXT = jaxreconf.examples()["triangle-expand"]
FIRST_STATE = next(line for line in TEXT.splitlines() if line.startswith("initial"))


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mine.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jaxreconf.load(path)

    return load


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "min_separation_m",
            "min_seperation_m",
            r"transfer.min_seperation_m: .*did you mean 'min_separation_m'",
        ),
        ("[orbit]", "[orbits]", "orbits: unknown key; did you mean 'orbit'"),
        ("final =", "finall =", r"spacecraft\[0\].finall: unknown key; did you mean 'final'"),
        (FIRST_STATE, "initial = [1, 2, 3]", r"spacecraft\[0\].initial: must be 6 numbers .* not 3"),
        (
            FIRST_STATE,
            "initial = [1, 2, nan, 0, 0, 0]",
            r"spacecraft\[0\].initial\[2\]: must be a finite number",
        ),
        (FIRST_STATE, "initial = [1, 2, true, 0, 0, 0]", r"initial\[2\]: must be a number, not true"),
        (FIRST_STATE, "initial = [1, 2, 1e300, 0, 0, 0]", r"initial\[2\]: must be less than"),
        (FIRST_STATE, "", r"spacecraft\[0\]: give initial or initial_roe_m"),
        (FIRST_STATE, 'file = "a.tle"', "orbit: must give a file, or all its elements and an epoch"),
        ('"sat-2"', '"sat-1"', "duplicate name 'sat-1'"),
        ('"sat-2"', '" "', "must not be blank"),
        ('"sat-2"', r'"\u001b[2J"', "control characters"),
        ("duration_orbits = 1", "duration_orbits = inf", "duration_orbits: must be a finite number"),
        ("duration_orbits = 1", "duration_orbits = 0", "duration_orbits: must be greater than 0"),
        ("duration_orbits = 1", "duration_orbits = 5000", "the limit is 1000"),
        ("duration_orbits = 1", "duration_s = 1e-9", "the least is 1 s"),
        ("duration_orbits = 1", "", "give duration_orbits or duration_s"),
        ("duration_orbits = 1", "duration_orbits = 1\nduration_s = 9", "not both"),
        ("min_separation_m = 100", "min_separation_m = -1", "greater than or equal to 0"),
        ("max_burns = 2", "max_burns = 0", "max_burns: must be greater than or equal to 1"),
        ("max_burns = 2", 'model = "drag"', "model: must be 'cw', 'eccentric' or 'j2'"),
        ("max_burns = 2", "assign_slots = 2", "assign_slots: must be a valid boolean"),
        ("max_burns = 2", "max_burn_m_s = 0", "max_burn_m_s: must be greater than 0"),
        ("max_burns = 2", "min_burn_gap_s = -1", "min_burn_gap_s: must be greater than or equal to 0"),
        ("max_burns = 2", "safe_drift_orbits = 101", "safe_drift_orbits: must be less than or equal to 100"),
        ("7400\n\n[transfer]", '500\n[transfer]\nmodel = "j2"', "too deep inside Earth for the j2 model"),
        ("= 7400", "= 7400000", "the unit is km"),
        ("= 7400", "= 7400\neccentricity = 0.1", "circular chief"),
        ("= 7400", "= 7400\nepoch = 2024", "epoch: must be a date and time"),
        ("= 7400", "= 7400\nepoch = 0001-01-01T00:00:00+05:00", "epoch: is beyond the calendar"),
        ("= 7400", "= 74,00", "not valid TOML.*line 5"),
        ('kind = "formation"', 'kind = "fleet"', "kind: 'fleet' is not supported"),
        ('kind = "formation"', "", "kind: is missing"),
        ('kind = "formation"', 'kind = "formation"\nself = 1', "self: unknown key"),
    ],
)
def test_a_fault_is_told_by_file_key_and_cause(load, old, new, cause):
    assert old in TEXT
    with pytest.raises(InputError, match=f"mine.toml: .*{cause}"):
        load(TEXT.replace(old, new, 1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them_are_the_same_scenario(load, encoding, newline):
    assert load(TEXT.replace("\n", newline).encode(encoding)) == jaxreconf.load("triangle-expand")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b'\nname = "caf\xe9"', "line 2 is not UTF-8"), (b"ab\0\0", "zero bytes")],
)
def test_what_is_not_text_is_refused(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_a_mistyped_example_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'pentagon'"):
        jaxreconf.load("pentagone")


def test_a_file_comes_before_an_example_but_a_directory_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pentagon").write_text(TEXT)
    (tmp_path / "train-reverse").mkdir()
    assert len(jaxreconf.load("pentagon").spacecraft) == 3
    assert len(jaxreconf.load("train-reverse").spacecraft) == 6


def test_arrays_are_checked_like_files():
    with pytest.raises(InputError, match=r"spacecraft\[1\].final\[1\]: must be a finite"):
        scenario_of(np.zeros((2, 6)), [at_rest(1), at_rest(np.nan)])
    with pytest.raises(InputError, match="2 initial states, 1 final"):
        scenario_of(np.zeros((2, 6)), np.zeros(6))


def test_a_scenario_changed_by_copying_is_checked_again():
    scenario = jaxreconf.load("pentagon")
    with pytest.raises(InputError, match="duplicate name"):
        scenario.model_copy(update={"spacecraft": scenario.spacecraft * 2})
    with pytest.raises(InputError, match="did you mean 'chief_keep_out_m'"):
        scenario.transfer.model_copy(update={"chief_keepout_m": 300})


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: jaxreconf.load({}), "expected a path"),
        (lambda: jaxreconf.solve(None), "expected a scenario"),
        (lambda: jaxreconf.verify("pentagon", None), "expected a result"),
        (lambda: two_burn_problem("pentagon"), "expected a formation scenario.* not str"),
        (lambda: two_burn_problem(jaxreconf.load("pentagon")).objective(np.ones(2)), "need 10 burn times"),
        (lambda: scenario_of([at_rest(0), [1, 2]], np.zeros((2, 6))), "must be 6 numbers"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("= 7400", "= 6000", "below Earth's surface"),
        (FIRST_STATE, "initial = [0, 9e4, 0, 0, 0, 0]", "far for a linear model"),
    ],
)
def test_a_doubtful_scenario_is_solved_with_a_warning(load, old, new, warning):
    with pytest.warns(ScenarioWarning, match=warning):
        result = jaxreconf.solve(load(TEXT.replace(old, new, 1)))
    assert result.feasible
    assert warning in result.warnings[0]
