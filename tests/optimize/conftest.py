import jax
import pytest


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """These problems are tiny, so nearly all their time would go on optimising the code."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
