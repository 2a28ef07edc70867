"""Fly a result again with NumPy and SciPy, sharing no dynamics with the search. Only this sets `feasible`.

Siblings write `from ..verify import name`. The attribute `jaxreconf.verify` is the public function.
"""

import lazy_loader

# The names are in __init__.pyi, and load on first use. All are for sibling packages.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
__all__: list[str] = []
