"""Install the package as a user would, and use it outside the checkout."""

import json
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SET_UP = "".join(json.loads((ROOT / "notebooks/1-formation.ipynb").read_text())["cells"][0]["source"])
PROGRESS = re.compile(r"[A-Z][a-z ]+\.\.\.( \d+%)?|(Wrote|Using) .*")
# The paper's own orbit does, and the example keeps it.
EXPECTED = "warning: the chief's perigee is 188 km below Earth's surface"


def blocks(language):
    for page in PAGES:
        found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
        yield from (pytest.param(text, id=f"{page.stem}-{k}") for k, text in enumerate(found))


def commands_in(block):
    """Those that need other hosts have their test in `tests/study`."""
    lines = block.replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith("jaxreconf ") and "--coordinator" not in line]


def shell_in(environment):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables |= {
        "PATH": f"{environment / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(environment / "cache"),
    }
    venv.create(environment, with_pip=True)
    return lambda command, folder: subprocess.run(
        command, shell=True, cwd=folder, env=variables, capture_output=True, text=True, check=False
    )


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """With the wheel, built from the source distribution, and nothing that it does not ask for."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, capture_output=True)
    run = shell_in(folder / "environment")
    assert (installed := run("pip install *.whl", folder)).returncode == 0, installed.stderr
    return run


def assert_clean(process):
    assert process.returncode == 0, process.stdout + process.stderr
    assert {line for line in process.stderr.splitlines() if not PROGRESS.fullmatch(line)} <= {EXPECTED}


def test_the_wheel_solves_draws_and_verifies(shell, tmp_path):
    assert_clean(shell("jaxreconf solve train-reverse --out out", tmp_path))
    assert_clean(verified := shell("jaxreconf verify train-reverse out/result.json", tmp_path))
    assert "Verified feasible" in verified.stdout
    (tmp_path / "draw.py").write_text(
        """import jaxreconf
result = jaxreconf.load_result("out/result.json")
result.plot().savefig("paths.pdf"), result.animate(3).save("flight.gif"), result._repr_html_()
print(jaxreconf.__file__)"""
    )
    assert_clean(drawn := shell("python draw.py", tmp_path))
    assert not Path(drawn.stdout.strip()).is_relative_to(ROOT)
    assert all((tmp_path / name).stat().st_size for name in ("out/report.html", "paths.pdf", "flight.gif"))


@pytest.mark.parametrize("block", [block for block in blocks("sh") if commands_in(*block.values)])
def test_the_manuals_commands_work(shell, tmp_path, block):
    for command in commands_in(block):
        assert_clean(shell(command, tmp_path))


@pytest.mark.parametrize("text", [block for block in blocks("toml") if "file =" not in block.values[0]])
def test_the_manuals_scenarios_have_plans(shell, tmp_path, text):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    assert_clean(solved := shell("jaxreconf solve mine.toml", tmp_path))
    assert "warning" not in solved.stderr


def test_a_notebook_installs_from_a_git_address_only_if_it_must(tmp_path):
    run = shell_in(tmp_path / "environment")
    (tmp_path / "jaxreconf").mkdir()  # as a clone would be, which Python could take for the package

    def set_up(source):
        (tmp_path / "cell.py").write_text(SET_UP.replace('SOURCE = ""', f"SOURCE = {source!r}"))
        return run("python cell.py", tmp_path)

    assert "not installed. Set SOURCE" in set_up("").stderr
    assert "pip could not install ./absent.whl" in set_up("./absent.whl").stderr
    assert_clean(set_up(f"git+{ROOT.as_uri()}"))
    assert_clean(run("python -m jaxreconf solve pentagon --out out", tmp_path))
    assert_clean(set_up("./absent.whl"))
