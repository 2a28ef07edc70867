import pytest


@pytest.fixture(scope="module", autouse=True)
def _tiny_problems(quick_compilation):
    """Every test here has one."""
