"""What the package raises, and warns of, when the fault lies in the input."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, key or argument, and the cause."""


class ScenarioWarning(UserWarning):
    """The scenario can be solved, but perhaps not as its author expects."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the source's name before each line of an input error."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in str(error).split("\n"))) from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A hint for a mistyped word: the nearest choice, or all of them if none is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
