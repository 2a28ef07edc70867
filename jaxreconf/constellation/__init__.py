"""Access windows, coverage, and the re-phasing of a constellation."""

import lazy_loader

# The names are in __init__.pyi, and load on first use. Those not in `__all__` are for sibling packages.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [
    "Access", "ElementSet", "Engine", "Phasing", "Point", "Result", "Satellite", "Scenario", "Sensor",
    "Target", "Verdict",
]  # fmt: skip
