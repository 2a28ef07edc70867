"""The command gives the same runs on any devices, in any processes, and after a kill."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from studies import HOP

import jaxreconf

RUNS = 3001  # which neither two nor three divides
OPTIONS = f"--algorithms pso --runs {RUNS} --population 8 --generations 6 --seed 3 --no-polish --json"


@pytest.fixture(scope="module")
def hop(tmp_path_factory):
    (path := tmp_path_factory.mktemp("scenario") / "hop.toml").write_text(HOP)
    return path


@pytest.fixture(scope="module")
def expected(hop):
    study = jaxreconf.compare(hop, "pso", runs=RUNS, population=8, generations=6, seed=3, polish=False)
    assert study.device == "1 CPU device"
    return study.rows[0].values


@pytest.fixture
def start(hop):
    started = []

    def start(*options, devices=1):
        command = [sys.executable, "-m", "jaxreconf", "compare", hop, *OPTIONS.split(), *map(str, options)]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, env=environment, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def finished(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output and json.loads(output)


def for_two_processes():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", 2]


def test_a_study_killed_on_three_devices_is_resumed_by_two_processes_with_the_same_runs(
    start, expected, tmp_path
):
    killed = start("--out", tmp_path, "--batch", 3, devices=3)
    while not list(tmp_path.glob("batches/runs-*")) and killed.poll() is None:
        time.sleep(0.005)
    killed.kill()
    assert "Using 3 CPU devices" in killed.communicate()[1]

    shared = for_two_processes()
    pair = [
        start(*shared, "--process-id", k, "--out", tmp_path / ("other" * k), devices=k + 1) for k in (0, 1)
    ]
    study, silence = map(finished, pair)
    assert (study["device"], silence) == ("3 CPU devices in 2 processes", "")
    assert 3 <= study["resumed"] <= RUNS - 2
    np.testing.assert_allclose(study["rows"][0]["values"], expected, rtol=1e-9)
    assert not (tmp_path / "other").exists()


def test_only_the_first_process_needs_a_folder(start, expected, tmp_path):
    shared = for_two_processes()
    pair = [start(*shared, "--process-id", 0, "--out", tmp_path), start(*shared, "--process-id", 1)]
    study, _ = map(finished, pair)
    np.testing.assert_allclose(study["rows"][0]["values"], expected, rtol=1e-9)
    assert list(tmp_path.glob("batches/runs-*"))


def test_solve_gives_a_run_alone(run, hop, expected):
    options = ["--algorithm", "pso", "--population", "8", "--generations", "6", "--seed", "3", "--no-polish"]
    status, output, _ = run("solve", str(hop), *options, "--run", "3000", "--json")
    assert (status, json.loads(output)["total_dv_m_s"]) == (0, pytest.approx(expected[3000], rel=1e-9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--processes 2", "together"),
        ("--coordinator nowhere --processes 2 --process-id 0", "must be HOST:PORT"),
        ("--coordinator 127.0.0.1:1 --processes 2 --process-id 2", "from 0 to 1, not 2"),
    ],
)
def test_a_bad_launch_line_is_refused(run, options, message):
    status, _, errors = run("compare", "gains", "--algorithms", "pso", *options.split())
    assert status == 2
    assert message in errors


@pytest.mark.parametrize(("flags", "count"), [("", "6"), ("--xla_force_host_platform_device_count=3", None)])
def test_the_command_asks_for_all_cores_unless_the_user_has_chosen(monkeypatch, flags, count):
    from jaxreconf.cli._runtime import ask_for_cores

    monkeypatch.setattr(os, "environ", {"XLA_FLAGS": flags})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.delitem(sys.modules, "jax")
    ask_for_cores(even=False)
    assert os.environ.get("JAX_NUM_CPU_DEVICES") == count
