"""What every kind of job records about how it was solved."""

import platform
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Literal

from pydantic import Field

from ._schema import Table, Whole

__version__ = version("jaxreconf")

FORMAT = 1

Progress = Callable[[str, float], None]
"""Told the name of the current stage, and the share of it that is done."""


class Request(Table):
    """How the user asks for a scenario to be solved. Sizes left as `None` take the algorithm's own."""

    algorithm: str
    population: Annotated[Whole, Field(ge=2, le=100_000)] | None
    generations: Annotated[Whole, Field(ge=1, le=1_000_000)] | None
    seed: Annotated[Whole, Field(ge=0, lt=2**32)]
    polish: bool


class Step(Table):
    """The best figure known after so many evaluations. `cost` is `None` while none is finite."""

    stage: str
    evaluations: int
    cost: float | None
    feasible: bool


class Run(Table):
    """The part of a result that is the same for all kinds. With the scenario, it can repeat the run."""

    format: Literal[1] = 1
    kind: str
    feasible: bool
    violations: tuple[str, ...]
    warnings: tuple[str, ...]
    algorithm: str
    settings: dict[str, bool | int | float | str]
    seed: int
    versions: dict[str, str]
    evaluations: int

    def to_json(self) -> str:
        """Strict JSON, as in `result.json`."""
        return self.model_dump_json(indent=1)


def versions() -> dict[str, str]:
    packages = ("jaxreconf", "jax", "equinox", "optax", "clarabel", "numpy")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}
