"""The `jaxreconf` command: argument parsing and terminal output, nothing else."""

from ._commands import main

__all__ = ["main"]
