import json

import numpy as np
import pytest
import reference
from reference import PERIOD, at_rest, scenario_of

import jaxreconf
from jaxreconf import InputError


def coasting(*names):
    return {"spacecraft": [{"name": name, "burns": []} for name in names]}


def passing(miss, **limits):
    """One spacecraft rests at the chief. Another flies past at 50 m/s, between any likely samples."""
    start = reference.transition(-1234.567) @ [0, miss, 0, 0, 0, 50]
    return scenario_of(
        [at_rest(0), start], [at_rest(0), reference.transition(PERIOD / 2) @ start], 0.5, **limits
    )


@pytest.mark.parametrize(("miss", "feasible"), [(9.999, False), (10.001, True)])
def test_separation_is_judged_at_every_instant(miss, feasible):
    verdict = jaxreconf.verify(passing(miss, min_separation_m=10), coasting("sat-2", "sat-1"))
    assert verdict.feasible is feasible
    assert verdict.closest_approach.spacecraft == ("sat-1", "sat-2")
    assert verdict.closest_approach.distance_m == pytest.approx(miss, abs=1e-6)
    assert verdict.closest_approach.t_s == pytest.approx(1234.567, abs=1e-4)


def test_the_keep_out_is_judged_at_every_instant():
    both = passing(9.999, chief_keep_out_m=10)
    alone = both.model_copy(update={"spacecraft": both.spacecraft[1:]})
    (violation,) = jaxreconf.verify(alone, coasting("sat-2")).violations
    assert violation == "sat-2 comes within 9.999 m of the chief at 1234.6 s, less than chief_keep_out_m = 10"


def burns(document):
    return document["spacecraft"][0]["burns"]


@pytest.mark.parametrize(
    ("spoil", "violation"),
    [
        (lambda d: burns(d)[0].update(t_s=burns(d)[0]["t_s"] + 0.1), "sat-1 misses its final state"),
        (lambda d: burns(d).pop(), "sat-1 misses its final state"),
        (lambda d: burns(d).append({"t_s": 5, "dv_m_s": [0, 0, 0]}), "3 burns, more than max_burns"),
        (lambda d: burns(d)[0].update(t_s=-1), "outside the transfer"),
        (lambda d: burns(d)[1].update(t_s=1e6), "outside the transfer"),
        (lambda d: d["spacecraft"][0].update(slot="sat-2"), "takes the slot of sat-2"),
        (lambda d: d.update(total_dv_m_s=1.88), "claims total_dv_m_s"),
        (lambda d: d.update(lower_bound_m_s=1.89), "claims lower_bound_m_s"),
        (lambda d: d.update(min_separation_m=1e4), "claims min_separation_m"),
    ],
)
def test_a_spoilt_result_is_caught_whatever_it_says_of_itself(triangle, spoil, violation):
    document = json.loads(triangle.to_json())
    assert jaxreconf.verify("triangle-expand", document).feasible
    spoil(document)
    verdict = jaxreconf.verify("triangle-expand", document)
    assert not verdict.feasible
    assert violation in " ".join(verdict.violations)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d["spacecraft"].pop(), "no plan for 'sat-3'"),
        (lambda d: d["spacecraft"].append(coasting("x")["spacecraft"][0]), "no spacecraft 'x'"),
        (lambda d: d["spacecraft"][0].update(slot="x"), "no slot 'x'"),
        (lambda d: d["spacecraft"].append(d["spacecraft"][0]), "duplicate name"),
        (lambda d: burns(d)[0].update(dv_m_s=[0, np.nan, 0]), r"dv_m_s\[1\]: must be a finite"),
        (lambda d: burns(d)[0].update(dv_m_s=[0, 0]), "must be 3 numbers"),
        (lambda d: d.update(format=3), "not 3"),
        (lambda d: d.update(kind="swarm"), "kind: is 'swarm'"),
    ],
)
def test_a_malformed_result_is_bad_input(triangle, spoil, cause):
    document = json.loads(triangle.to_json())
    spoil(document)
    with pytest.raises(InputError, match=cause):
        jaxreconf.verify("triangle-expand", document)


@pytest.mark.parametrize(
    ("limits", "slot", "violation"),
    [
        ({"max_burn_m_s": 0.3}, "sat-1", "more than max_burn_m_s = 0.3"),
        ({"min_burn_gap_s": 3200}, "sat-1", "less than min_burn_gap_s = 3200"),
        ({"assign_slots": True}, "sat-2", "sat-1 and sat-2 both take the slot of sat-2"),
    ],
)
def test_a_thrusters_limits_and_free_slots_are_judged(triangle, limits, slot, violation):
    transfer, document = triangle.scenario.transfer.model_copy(update=limits), json.loads(triangle.to_json())
    document["spacecraft"][0]["slot"] = slot
    verdict = jaxreconf.verify(triangle.scenario.model_copy(update={"transfer": transfer}), document)
    assert violation in verdict.violations[0]
