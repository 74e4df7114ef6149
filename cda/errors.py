"""Errors and warnings that the user can act on, and the wording that they share."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_NAMES_LISTED = 20
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("warnings", default=())


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class MissingDataError(InputError, AttributeError):
    """The session does not record what was asked for."""


def warn(message: str) -> None:
    """Give a warning that points at the user's own line, and keep it for the call's result."""
    for record in _RECORDS.get():
        record.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "cda":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The list of what ``warn`` says in this block and thread, whatever Python's filters show."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them if none is near.

    >>> suggest("perods", ["periods", "design"])
    "Did you mean 'periods'?"
    """
    by_folded = {str(option).casefold(): str(option) for option in known}
    if near := difflib.get_close_matches(name.casefold()[:100], by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    if not by_folded:
        return "There are none to choose from."
    return f"Choose from: {list_names(by_folded.values(), _NAMES_LISTED)}."


def list_names(names: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """The names in a row, cut short if there are many.

    >>> list_names("abcde", 3)
    'a, b, c and 2 more'
    """
    texts = [str(name) for name in names]
    return separator.join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)


def wrong_type(value: object, expected: str, remedy: str = "") -> InputError:
    """The error of ``cda.checks.check_type``, which the layers below it raise too."""
    found = "None" if value is None else f"a value of type {type(value).__name__}"
    return InputError(f"Expected {expected}, but got {found}. {remedy}".strip())
