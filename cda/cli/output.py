"""Results go to standard output, as text or strict JSON; all else goes to standard error."""

import contextlib
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cda.output import SaveError
from cda.text import printable

if TYPE_CHECKING:
    from cda.analysis.result import Result

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "") -> None:
    """Print a result. Control characters in a user's text never reach the terminal."""
    print(_CONTROL.sub("?", text), flush=True)  # a closed pipe must show now, and not at exit


def note(text: str) -> None:
    """Print progress, a warning or an error."""
    print(_CONTROL.sub("?", text), file=sys.stderr)


def print_json(data: Any) -> None:
    """Print one JSON object, with null for whatever is missing."""
    from cda.analysis.result import plain

    print(json.dumps(plain(data), allow_nan=False), flush=True)


def print_result(result: "Result", as_json: bool) -> None:
    """Print what a test or an estimator returned."""
    if as_json:
        print_json(result)
    else:
        say(result.summary())


@contextlib.contextmanager
def printing(show: Callable[[Any, bool], None], as_json: bool) -> Iterator[Callable[[Any], Any]]:
    """Print the result that the block hands over, at its end, even if saving it has failed."""
    held: list[Any] = []

    def hold(result: Any) -> Any:
        held.append(result)
        return result

    try:
        yield hold
    except SaveError as error:
        held = held or [error.result]
        raise
    finally:
        if held and held[0] is not None:
            show(held[0], as_json)


def print_table(columns: Mapping[str, Sequence[str]]) -> None:
    """Print right-aligned columns under their headings, which may take two lines."""
    depth = max(heading.count("\n") for heading in columns) + 1
    blocks = []
    for heading, cells in columns.items():
        lines = ([""] * depth + printable(heading).split("\n"))[-depth:]
        cells = list(map(printable, cells))
        width = max(map(len, [*lines, *cells]))
        blocks.append([text.rjust(width) for text in [*lines, "-" * width, *cells]])
    say("\n".join("  ".join(row) for row in zip(*blocks, strict=True)))
