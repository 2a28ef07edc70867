"""The command line's compilation cache, in processes of their own."""

import os
import subprocess
import sys

import pytest

from jaxreconf.cli._runtime import trim

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs XDG folders and resource limits")

# Prints an answer, and how many programs came from the cache.
PROGRAM = """
from jaxreconf.cli._runtime import compilation_cache
with compilation_cache():
    import jax
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    print(jax.jit(lambda x: x * 6)(7), events.count("/jax/compilation_cache/cache_hits"))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


@pytest.fixture
def python(tmp_path):
    def python(*arguments, **variables):
        environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
        environment |= {"XDG_CACHE_HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        return subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
        )

    return python


@pytest.fixture
def hits(python):
    def hits(prelude="", **variables):
        process = python("-c", prelude + PROGRAM, **variables)
        answer, found = process.stdout.split()
        assert (answer, process.stderr) == ("42", "")
        return int(found)

    return hits


def test_a_damaged_entry_is_replaced_and_then_hits_even_if_read_only(hits, tmp_path):
    assert hits() == 0
    (entry,) = tmp_path.glob("jaxreconf/*/*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert [hits(), hits()] == [0, 1]
    entry.parent.chmod(0o500)
    assert hits(FULL_DISK) == 1
    entry.parent.chmod(0o777)
    assert hits() == 0, "others can write there, so it is not to be trusted"


def test_a_folder_that_cannot_be_written_or_made_does_no_harm(hits, tmp_path):
    assert hits(FULL_DISK) == 0
    (tmp_path / "file").touch()
    assert hits(XDG_CACHE_HOME=str(tmp_path / "file")) == 0


def test_it_can_be_turned_off(python, tmp_path):
    for switch, is_made in (("false", False), ("true", True)):
        python("-m", "jaxreconf", "solve", "pentagon", JAX_ENABLE_COMPILATION_CACHE=switch)
        assert (tmp_path / "jaxreconf").exists() == is_made


def test_a_command_compiles_nothing_the_second_time_and_gives_the_same_plan(python, tmp_path):
    command = "-m", "jaxreconf", "solve", "triangle-expand", "--no-polish"
    first = python(*command).stdout
    entries = set(tmp_path.glob("jaxreconf/*/*-cache"))
    assert entries
    assert python(*command).stdout == first
    assert set(tmp_path.glob("jaxreconf/*/*-cache")) == entries


def test_trimming_keeps_the_newest_entries_and_other_files(tmp_path):
    (tmp_path / "cpu").mkdir()
    for age, name in enumerate(["new-cache", "older-cache", "oldest-cache", "notes"]):
        (tmp_path / "cpu" / name).write_bytes(bytes(100))
        os.utime(tmp_path / "cpu" / name, (1000 - age, 1000 - age))
    trim(tmp_path, 250)
    assert {path.name for path in (tmp_path / "cpu").iterdir()} == {"new-cache", "older-cache", "notes"}
