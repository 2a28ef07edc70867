"""The table from a `kind` to how its results are shown, the same in the terminal and in the report."""

from typing import TYPE_CHECKING, Any, Protocol

from .._missions import Saved, Scenario, Verdict
from ..constellation._result import Access
from ..study import Study
from . import _access, _constellation, _control, _formation, _study, _swarm
from ._summary import Listing, Page, Tables, headline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class View(Protocol):
    """A module that words and draws one kind of result. Only `figures` imports Matplotlib."""

    TITLE: str
    TABLES: Tables

    def model(self, scenario: Any) -> str: ...
    def scope(self, scenario: Any) -> str: ...
    def key_figures(self, scenario: Any, outcome: Any) -> dict[str, str]: ...
    def listings(self, result: Any) -> list[Listing]: ...
    def figures(self, result: Any) -> dict[str, "Figure"]: ...


VIEWS: dict[str, View] = {
    "formation": _formation,
    "swarm": _swarm,
    "constellation": _constellation,
    "access": _access,
    "control": _control,
}


def view_of(scenario: Scenario, outcome: Saved | Verdict) -> View:
    return VIEWS["access" if isinstance(outcome, Access) else scenario.kind]


def kind_of(result: Saved | Study) -> str:
    return "access" if isinstance(result, Access) else result.kind


def page_of(result: Saved | Study) -> Page:
    if isinstance(result, Study):
        return _study.page(result)
    view, scenario = VIEWS[kind_of(result)], result.scenario
    setting, method = view.scope(scenario), {"Model": view.model(scenario)}
    if not isinstance(result, Access):
        setting += f"; algorithm {result.algorithm}, seed {result.seed}"
        method["Settings"] = ", ".join(f"{name} {value}" for name, value in result.settings.items())
        method["Evaluations"] = f"{result.evaluations:,}"
    key_figures, listings = view.key_figures(scenario, result), view.listings(result)
    return Page(scenario.name or view.TITLE, setting, headline(result), key_figures, listings, method)


def figures_of(result: Saved | Study) -> dict[str, "Figure"]:
    return _study.figures(result) if isinstance(result, Study) else VIEWS[kind_of(result)].figures(result)
