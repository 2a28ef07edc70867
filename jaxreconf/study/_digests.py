"""Digests of computations, data and source, which are the same in every process.

None depends on an address, a line number, a comment or the name of a variable.
"""

import dataclasses
import hashlib
import itertools
import json
import re
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

_ROOT = Path(__file__).parents[1]
_PLACE = re.compile(r" at (0x[0-9a-fA-F]+|\S+:\d+)")
# A docstring, a string (which is kept, and may hold a #), or a comment. Parsing is far slower.
_PROSE = re.compile(r'^ *r?"""[\s\S]*?"""|("""[\s\S]*?"""|"(?:\\.|[^"\\\n])*")|#.*', re.MULTILINE)
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def digest(values: Any) -> str:
    """Of what JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def data_digest(tree: Any) -> str:
    """Of a pytree's arrays and numbers, to the last bit."""
    hashed = hashlib.sha256()
    for leaf in filter(eqx.is_array_like, jax.tree.leaves(tree)):
        is_key = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(leaf) if is_key else leaf)
        hashed.update(f"{array.dtype.name}{array.shape}".encode())
        hashed.update(repr(leaf).encode() if array.dtype == object else array.tobytes())
    return hashed.hexdigest()[:16]


def jaxpr_digest(jaxpr: Any, known: dict[int, str] | None = None) -> str:
    """Of its operations and its constants. Its printed form would leave out those of the jaxprs inside it."""
    known = {} if known is None else known
    if id(jaxpr) in known:
        return known[id(jaxpr)]
    constants = zip(jaxpr.constvars, getattr(jaxpr, "consts", ()), strict=False)
    names: dict[Any, Any] = {variable: data_digest(value) for variable, value in constants}

    def named(atoms: Any) -> list[Any]:
        return [data_digest(a.val) if hasattr(a, "val") else names.setdefault(a, len(names)) for a in atoms]

    def described(value: Any) -> Any:
        if hasattr(value, "eqns"):
            return jaxpr_digest(value, known)
        if isinstance(value, tuple | list):
            return list(map(described, value))
        if isinstance(value, set | frozenset):
            return sorted(map(described, value), key=repr)
        if isinstance(parameters := getattr(value, "params", value), Mapping):
            return [
                type(value).__name__,
                {str(k): described(v) for k, v in parameters.items() if k != "name"},
            ]
        return data_digest(value) if eqx.is_array(value) else _PLACE.sub("", repr(value))

    lines = [named([*jaxpr.constvars, *jaxpr.invars])]
    # An operation with no result, such as printing, changes no run.
    for eqn in (eqn for eqn in jaxpr.eqns if eqn.outvars):
        on_host = list(_python_code(eqn.params.get("callback"), set()))
        lines.append([eqn.primitive.name, named([*eqn.invars, *eqn.outvars]), described(eqn.params), on_host])
    known[id(jaxpr)] = digest([lines, named(jaxpr.outvars)])
    return known[id(jaxpr)]


def _python_code(value: Any, seen: set[int]) -> Iterator[str]:
    """A callback cannot be traced, so its bytecode stands for it, with the functions and numbers it names.

    Lists and other objects are passed over, since they mostly hold logs and caches.
    """
    parts: list[Any] = []
    if eqx.is_array_like(value):
        yield data_digest(value)
    elif isinstance(value, str):
        yield value
    elif isinstance(value, tuple):
        parts = list(value)
    elif isinstance(value, CodeType):
        yield from (value.co_code.hex(), *value.co_names)
        parts = list(value.co_consts)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        parts = _parts_of(value)
    for part in parts:
        yield from _python_code(part, seen)


def _parts_of(function: Any) -> list[Any]:
    if isinstance(function, partial):
        return [function.func, *function.args, *function.keywords.values()]
    if isinstance(function, MethodType):
        return [function.__func__]
    if not isinstance(function, FunctionType):
        fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
        return [type(function).__call__, *(getattr(function, field.name, None) for field in fields)]
    closed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            closed.append(cell.cell_contents)
    if function.__code__.co_filename.startswith(_INSTALLED):
        return [function.__qualname__, *filter(callable, closed)]
    names = _names_in(function.__code__)
    named = [function.__globals__.get(name) for name in names]
    modules = set[ModuleType]()
    for value in itertools.chain(closed, named):  # which grows, for `package.module.function`
        if isinstance(value, ModuleType) and value not in modules and not _is_installed(value):
            modules.add(value)
            named += [vars(value).get(name) for name in names]
    return [
        function.__code__,
        function.__defaults__,
        *(function.__kwdefaults__ or {}).values(),
        *closed,
        *named,
    ]


def _is_installed(module: ModuleType) -> bool:
    return (vars(module).get("__file__") or _INSTALLED[0]).startswith(_INSTALLED)


def _names_in(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each))
    return [*code.co_names, *inner]


@cache
def source_digest(package: str) -> str:
    """Of one of our own packages, without its comments and docstrings."""
    sources = (path.read_text(encoding="utf-8") for path in sorted((_ROOT / package).glob("*.py")))
    lines = (line.rstrip() for source in sources for line in _PROSE.sub(r"\1", source).splitlines())
    return digest(list(filter(None, lines)))
