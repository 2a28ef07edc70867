"""Population-based search and gradient polish for any JAX function. Knows nothing of orbits."""

from ._algorithm import AbstractAlgorithm, Info, Proposal, State
from ._bbbo import BBBO
from ._bbo import BBO
from ._bso import BSO
from ._clbso import CLBSO
from ._de import DE
from ._driver import ParetoSolution, Solution, minimize
from ._evosax import Evosax
from ._ga import GA
from ._gpio import GPIO
from ._indicators import front_distance, hypervolume, length_variance, undominated_count
from ._lbfgs import lbfgs as lbfgs
from ._mbbo import MBBO
from ._mode import MODEC, VSMODER
from ._nsga2 import NSGA2
from ._pareto import AbstractParetoAlgorithm
from ._peers import to_pygmo, to_pymoo
from ._pio import PIO
from ._polish import Polished, polish
from ._population import Population
from ._problem import AbstractScreenedConstraints as AbstractScreenedConstraints
from ._problem import Problem
from ._problem import as_pytree as as_pytree
from ._problem import measure as measure
from ._problem import score as score
from ._pso import PSO
from ._registry import ALGORITHMS, PARETO_ALGORITHMS
from ._settings import require_count as require_count
from ._vsmode import VSMODE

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
    "MODEC",
    "NSGA2",
    "PARETO_ALGORITHMS",
    "PIO",
    "PSO",
    "VSMODE",
    "VSMODER",
    "AbstractAlgorithm",
    "AbstractParetoAlgorithm",
    "Evosax",
    "Info",
    "ParetoSolution",
    "Polished",
    "Population",
    "Problem",
    "Proposal",
    "Solution",
    "State",
    "front_distance",
    "hypervolume",
    "length_variance",
    "minimize",
    "polish",
    "to_pygmo",
    "to_pymoo",
    "undominated_count",
]
