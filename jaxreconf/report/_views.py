"""The table from a `kind` to how its results are worded, the same in the terminal and in the report."""

from typing import Any, Protocol

from .._jobs import Saved, Scenario, Verdict
from ..constellation import Access
from ..study import Study
from . import _access, _constellation, _control, _formation, _study, _swarm
from ._summary import Gist, Listing, Page, Tables, headline, listed


class View(Protocol):
    """A module that words one kind of result."""

    TITLE: str
    TABLES: Tables

    def model(self, scenario: Any) -> str: ...
    def scope(self, scenario: Any) -> str: ...
    def key_figures(self, scenario: Any, outcome: Any) -> dict[str, str]: ...
    def listings(self, result: Any) -> list[Listing]: ...


VIEWS: dict[str, View] = {
    "formation": _formation,
    "swarm": _swarm,
    "constellation": _constellation,
    "access": _access,
    "control": _control,
}


def kind_of(result: Saved | Study) -> str:
    return "access" if isinstance(result, Access) else result.kind


def gist_of(scenario: Scenario, judged: Saved | Verdict) -> Gist:
    view = VIEWS["access" if isinstance(judged, Access) else scenario.kind]
    return Gist(judged.feasible, headline(judged), judged.violations, view.key_figures(scenario, judged))


def page_of(result: Saved | Study) -> Page:
    if isinstance(result, Study):
        return _study.page(result)
    view, scenario = VIEWS[kind_of(result)], result.scenario
    setting, method = view.scope(scenario), {"Model": view.model(scenario)}
    if not isinstance(result, Access):
        setting += f"; algorithm {result.algorithm}, seed {result.seed}"
        method |= {"Settings": listed(result.settings), "Evaluations": f"{result.evaluations:,}"}
    return Page(
        title=scenario.name or view.TITLE,
        setting=setting,
        gist=gist_of(scenario, result),
        warnings=result.warnings,
        listings=view.listings(result),
        method=method | {"Versions": listed(result.versions)},
    )
