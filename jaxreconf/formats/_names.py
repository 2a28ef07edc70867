"""Names as people type them."""

import difflib
import unicodedata
from collections.abc import Sequence

from .._errors import InputError

_MOST_NAMED = 5
_MOST_COMPARED = 50_000


def folded(name: str) -> str:
    """The same for any letter case, spacing, and way of composing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def not_found(wanted: object, noun: str, names: Sequence[str]) -> InputError:
    known, key = {folded(name): name for name in names}, folded(str(wanted))
    near = [name for name in known if name.startswith(key)]
    near = near or difflib.get_close_matches(key, list(known)[:_MOST_COMPARED], n=1)
    hint = f"did you mean {known[near[0]]!r}?" if near else f"it has {some_of(list(known.values()))}"
    return InputError(f"has no {noun} {wanted!r}; {hint}")


def some_of(names: Sequence[str]) -> str:
    listed, others = ", ".join(names[:_MOST_NAMED]), len(names) - _MOST_NAMED
    return f"{listed} and {others:,} more" if others > 0 else listed
