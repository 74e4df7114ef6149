"""Scenario files: the built-in ones, and the user's."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cda.errors import InputError
from cda.registry import DESIGNS, builtin_files, design_names, hint
from cda.text import decode

MAX_FILE_BYTES = 10_000_000


def locate(source: str | os.PathLike[str]) -> Path | None:
    """The file of a built-in name or at this path; None for the name of a user's design."""
    builtin, text = builtin_files(), os.fspath(source)
    if isinstance(source, str) and text.strip().lower() in builtin:
        return builtin[text.strip().lower()]
    path = Path(text).expanduser() if text.startswith("~/") else Path(text)
    if path.suffix == ".py":
        raise InputError(f"{text} is code. Load it with --plugin {text}, and name its design.")
    if os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, never raises
        return path
    users = [name for name in design_names() if name not in DESIGNS]
    if text.strip().lower() in users:
        return None
    if text and os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{text} is a folder. Give a built-in scenario's name or a TOML file.")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no scenario file {text}.")
    raise InputError(f"There is no scenario named {text!r}. {hint(text, [*users, *builtin])}")


def read_text(path: Path) -> str:
    """A scenario file's text, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the {MAX_FILE_BYTES // 10**6} MB limit for a scenario.")
    text = decode(data, name=path.name).replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\xa0", " ").rstrip("\x1a")  # no-break spaces come with pasted text


def read_toml(path: Path) -> dict[str, Any]:
    """A scenario file's keys."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        curly = any(mark in text for mark in "“”‘’")
        hint = ' It has curly quotation marks; TOML needs straight ones (").' if curly else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def to_toml(data: Mapping[str, Any]) -> str:
    """A scenario's keys as a file that a person can edit, with each list on one line."""
    import tomlkit

    return tomlkit.dumps(_tidy(data))


def _tidy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _tidy(item) for key, item in value.items() if item not in ({}, [])}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
