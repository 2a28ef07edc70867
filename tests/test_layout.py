"""A reader and a type checker can follow every import: each is plain, public and part of no cycle."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A lazy package's imports are in its stub.
FILES = sorted(path for pattern in ("*.py", "*.pyi") for path in (ROOT / "jaxreconf").rglob(pattern))
# A result's `plot` and its like look up to `report` when they are called.
UPWARD = ("jaxreconf._display", "jaxreconf.report")


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path) for path in FILES}
NODES = [(path, node) for path in FILES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def imports():
    """Each importer and imported module, deferred or only for the type checker too."""
    for path, node in NODES:
        if isinstance(node, ast.Import):
            targets = {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), name_of(path.parent))
            targets = {name if (name := f"{base}.{alias.name}") in MODULES else base for alias in node.names}
        else:
            continue
        yield from ((name_of(path), target) for target in sorted(targets & MODULES))


def test_no_module_imports_a_private_module_of_another_package():
    def is_hidden(importer, target):
        owner, underscore, _ = target.rpartition("._")
        return underscore and not f"{importer}.".startswith(f"{owner}.")

    assert [edge for edge in imports() if is_hidden(*edge)] == []


def test_no_module_is_imported_by_its_name_in_a_string():
    assert [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path, node in NODES
        if {getattr(node, field, None) for field in ("id", "attr", "name")} & {"import_module", "__import__"}
    ] == []


def test_the_only_cycle_is_one_import_of_the_report():
    edges, graph = list(imports()), TopologicalSorter()
    assert edges.count(UPWARD) == 1
    for edge in edges:
        if edge != UPWARD:
            graph.add(*edge)
    try:
        graph.prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))
