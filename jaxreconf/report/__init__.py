"""A result as files: JSON, CSV tables, CCSDS messages, and an HTML report with figures."""

from ._ccsds import write_ccsds
from ._files import write

__all__ = ["write", "write_ccsds"]
