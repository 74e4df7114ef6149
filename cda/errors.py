"""Errors and warnings that the user can act on, and the wording that they share."""

import contextlib
import difflib
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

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


def place_in_users_code(error: BaseException) -> str | None:
    """The last line that ran in the folder of the user's code, to which we had passed control."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}"
    ours, frames = Path(__file__).parent, traceback.extract_tb(error.__traceback__)
    skipped = {ours, *(Path(os.__file__).with_name(name) for name in ("asyncio", "concurrent"))}
    outside = [
        f
        for f in frames
        if skipped.isdisjoint(Path(f.filename).parents) and "<frozen" not in f.filename
    ]
    near = [f for f in outside if Path(f.filename).parent == Path(outside[0].filename).parent]
    return f"{near[-1].filename}, line {near[-1].lineno}" if near else None


def fault_in(error: BaseException, otherwise: str) -> str:
    """A message for an exception from the user's code, which starts with its place."""
    kind = "" if type(error) in (ValueError, InputError) else f"{type(error).__name__}: "
    what = error.msg if isinstance(error, SyntaxError) else error
    return f"{place_in_users_code(error) or otherwise}: {kind}{what}"


def blame(error: Exception, circumstances: str) -> None:
    """Note where and when the user's code raised this. The shell prints it as a message."""
    place = place_in_users_code(error)
    error.add_note(note := f"At {place}. {circumstances}" if place else circumstances)
    vars(error)["in_users_code"] = note
