"""Orbits and relative motion. Knows nothing of optimizers."""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that reading input does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
