"""Population-based search and gradient polish for any JAX function. Knows nothing of orbits."""

from ._algorithm import AbstractAlgorithm, Info, Proposal, State
from ._bbbo import BBBO
from ._bbo import BBO
from ._bso import BSO
from ._clbso import CLBSO
from ._de import DE
from ._driver import Solution, minimize
from ._ga import GA
from ._gpio import GPIO
from ._mbbo import MBBO
from ._pio import PIO
from ._polish import Polished, polish
from ._population import Population
from ._problem import Problem
from ._pso import PSO
from ._registry import ALGORITHMS

__all__ = [
    "ALGORITHMS",
    "BBBO",
    "BBO",
    "BSO",
    "CLBSO",
    "DE",
    "GA",
    "GPIO",
    "MBBO",
    "PIO",
    "PSO",
    "AbstractAlgorithm",
    "Info",
    "Polished",
    "Population",
    "Problem",
    "Proposal",
    "Solution",
    "State",
    "minimize",
    "polish",
]
