"""From a scenario to its windows."""

from .._run import versions
from ._result import Access, listed
from ._scenario import Scenario, cautions
from ._sky import Sky
from ._unseen import unserved_targets


def access(scenario: Scenario) -> Access:
    sky = Sky(scenario)
    windows = listed(scenario, sky.passes(()))
    return Access(
        feasible=True,
        violations=(),
        warnings=(*cautions(scenario), *unserved_targets(sky, "as the satellites fly now")),
        algorithm="none",
        settings={},
        seed=0,
        versions=versions(),
        evaluations=1,
        history=(),
        baseline=sky.coverage(()),
        windows=windows,
        scenario=scenario,
    )
