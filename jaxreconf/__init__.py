"""A differentiable, batched JAX toolkit for reconfiguring groups of spacecraft."""

import lazy_loader

# A subpackage's first import binds its name here. Having that done now, and undoing it, leaves the name to
# the function `verify`.
from . import verify

del verify

# The names are in __init__.pyi. They load on first use, so that reading input does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
