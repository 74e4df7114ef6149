"""Options that several commands share."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from cda.errors import InputError

Scenario = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A built-in name (see cda list) or a TOML file."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Seed = Annotated[
    int | None,
    typer.Option(metavar="N", help="Random seed. Without it, one is drawn and reported."),
]
Strategy = Annotated[
    str | None, typer.Option(metavar="NAME", help="Put every trader on this strategy.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key, such as periods=20. Repeatable."
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save to this new folder.")]
Format = Annotated[str, typer.Option(metavar="parquet|csv", help="File format of saved tables.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what was saved there before.")]

_PAIR = re.compile(
    r"""((?:(?<![^.])"[^"]*"|(?<![^.])'[^']*'|[^=])*+)=(.*)""", re.DOTALL
)  # a quoted key may hold =


def pairs(items: Iterable[str] | None, option: str) -> dict[str, str]:
    """Split each ``KEY=VALUE`` given to a repeatable option."""
    found: dict[str, str] = {}
    for item in items or ():
        split = _PAIR.fullmatch(item)
        key, value = (part.strip() for part in split.groups()) if split else ("", "")
        if not key:
            raise InputError(f"{option} takes KEY=VALUE, but got {item!r}.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{option} gives {key} twice: {found[key]!r} and {value!r}.")
    return found


def overrides(items: Iterable[str] | None) -> dict[str, Any]:
    """What ``--set`` gave, as ``cda.run`` takes it."""
    from cda.scenario.overrides import parse_value

    return {key: parse_value(text) for key, text in pairs(items, "--set").items()}
