"""The table from a `kind` to how its results are shown, the same in the terminal and in the report."""

from typing import TYPE_CHECKING, Any, Protocol

from .._missions import Result, Scenario
from . import _control, _formation, _swarm
from ._summary import Listing, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class View(Protocol):
    """A module that words and draws one kind of result. Only `figures` imports Matplotlib."""

    TITLE: str
    MODEL: str
    TABLES: Tables

    def scope(self, scenario: Any) -> str: ...
    def key_figures(self, scenario: Any, outcome: Any) -> dict[str, str]: ...
    def listings(self, result: Any) -> list[Listing]: ...
    def figures(self, result: Any) -> dict[str, "Figure"]: ...


VIEWS: dict[str, View] = {"formation": _formation, "swarm": _swarm, "control": _control}


def title(scenario: Scenario) -> str:
    return scenario.name or VIEWS[scenario.kind].TITLE


def setting(result: Result) -> str:
    return f"{VIEWS[result.kind].scope(result.scenario)}; algorithm {result.algorithm}, seed {result.seed}"
