"""For the tests and the doctests alike."""

import pytest

PACKAGES = {"constellation", "control", "dynamics", "formation", "optimize", "planning", "study", "swarm"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A package's tests and examples share a worker, so that its programs compile once."""
    for item in items:
        path = item.path.relative_to(config.rootpath).with_suffix("")
        package = next((part for part in path.parts if part in PACKAGES), None)
        item.add_marker(pytest.mark.xdist_group(package or path.as_posix()))


@pytest.fixture(autouse=True)
def _examples_write_elsewhere(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
