"""The table from a `kind` to how its results are shown, the same in the terminal and in the report."""

from typing import TYPE_CHECKING, Any, Protocol

from .._missions import Saved, Scenario, Verdict
from ..constellation._result import Access
from . import _access, _constellation, _control, _formation, _swarm
from ._summary import Listing, Tables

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


def title(result: Saved) -> str:
    return result.scenario.name or view_of(result.scenario, result).TITLE


def setting(result: Saved) -> str:
    scope = view_of(result.scenario, result).scope(result.scenario)
    return (
        scope if isinstance(result, Access) else f"{scope}; algorithm {result.algorithm}, seed {result.seed}"
    )
