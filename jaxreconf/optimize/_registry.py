"""The tables from a name to its algorithm."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ._algorithm import AbstractAlgorithm
from ._bbbo import BBBO
from ._bbo import BBO
from ._bso import BSO
from ._clbso import CLBSO
from ._de import DE
from ._ga import GA
from ._gpio import GPIO
from ._mbbo import MBBO
from ._mode import MODEC, VSMODER
from ._nsga2 import NSGA2
from ._pareto import AbstractParetoAlgorithm
from ._pio import PIO
from ._pso import PSO
from ._vsmode import VSMODE

ALGORITHMS: Mapping[str, Callable[..., AbstractAlgorithm[Any]]] = {
    "pso": PSO,
    "bso": BSO,
    "clbso-db": partial(CLBSO, strategy="db"),
    "clbso-rs": partial(CLBSO, strategy="rs"),
    "clbso-rgc": partial(CLBSO, strategy="rgc"),
    "pio": PIO,
    "gpio": GPIO,
    "ga": GA,
    "bbo": BBO,
    "b-bbo": BBBO,
    "m-bbo": MBBO,
    "de": DE,
}

PARETO_ALGORITHMS: Mapping[str, Callable[..., AbstractParetoAlgorithm]] = {
    "vsmode": VSMODE,
    "vsmode-r": VSMODER,
    "mode-c": MODEC,
    "nsga2": NSGA2,
}
