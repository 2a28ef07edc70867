"""A result as files: JSON, CSV tables, CCSDS messages, and an HTML report with figures."""

import lazy_loader

# The names are in __init__.pyi, and load on first use. Those not in `__all__` are for sibling packages.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["write", "write_ccsds"]
