"""Many runs: batches, devices, resuming and statistics. `jaxreconf.compare` is the way in."""

from ._result import Row, Study

__all__ = ["Row", "Study"]
