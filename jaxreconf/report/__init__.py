"""A result as files: JSON, CSV tables, and an HTML report with figures."""

from ._files import write

__all__ = ["write"]
