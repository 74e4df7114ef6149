"""The session folder: ``session.json`` and one file a table."""

import contextlib
import functools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cda import output
from cda._version import __version__
from cda.errors import InputError
from cda.session.tablefile import (
    check_format,
    describe,
    numbered,
    read_saved_table,
    restore_order,
    write_table,
)

FORMAT_VERSION = 1
MANIFEST = "session.json"
HEADER_KEYS = ("name", "design", "seed", "scenario", "metadata")

_FILE_NAME = re.compile(r"\w[\w.\- ]*")


def check_destination(
    folder: Path, force: bool, names: Iterable[str] = (), inputs: Any = ()
) -> list[str]:
    """Refuse a place where these files of a session cannot go. Returns those to be replaced."""
    with output.trusting_manifest():
        old = listed(folder)[1]
    output.check(folder, [*names, MANIFEST], old, kind="session", force=force, inputs=inputs)
    return old


def listed(folder: Path) -> tuple[int | None, list[str]]:
    """The seed of the session in a folder, and the files there that its manifest lists."""
    if MANIFEST not in (present := output.contents(folder)):
        return None, []
    manifest = _read_manifest(folder)
    names = [MANIFEST, *manifest["attachments"], *(e["file"] for e in manifest["tables"].values())]
    return manifest["seed"], [name for name in present if name in names]


def table_files(tables: Iterable[str], format: str) -> list[str]:
    """The names under which these tables are saved."""
    return [f"{name}.{check_format(format)}" for name in tables]


def files(
    session: Any, format: str, attachments: Mapping[str, output.Writer]
) -> dict[str, output.Writer]:
    """A writer for each of a session's files."""
    tables, format = numbered(session.tables), check_format(format)
    names = [*table_files(tables, format), *attachments, MANIFEST]
    if len({inside(Path(), name).name.casefold() for name in names}) < len(names):
        raise InputError(f"Two of a session's files would share a name: {', '.join(names)}.")
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        **{key: getattr(session, key) for key in HEADER_KEYS},
        "tables": {
            name: {"file": file, **describe(table, format)}
            for file, (name, table) in zip(names, tables.items(), strict=False)
        },
        "attachments": list(attachments),
    }
    writers = [functools.partial(write_table, table) for table in tables.values()]
    return dict(
        zip(names, [*writers, *attachments.values(), output.json_file(manifest)], strict=True)
    )


def write(folder: Path, writers: Mapping[str, output.Writer], force: bool) -> Path:
    """Save what ``files`` gave, in the place of any session that is there."""
    with output.occupied(folder) if output.contents(folder) else contextlib.nullcontext():
        output.write(folder, writers, check_destination(folder, force, writers))
    return folder


def read(folder: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The header and the tables of a saved session."""
    manifest = _read_manifest(folder)
    tables = {}
    for name, entry in manifest["tables"].items():
        path = inside(folder, entry["file"])
        tables[name] = table = read_saved_table(path, entry["columns"], entry.get("totals"))
        if len(table) != entry["rows"]:
            raise InputError(
                f"{path} has {len(table):,} rows, but {entry['rows']:,} were saved. "
                "It has been cut short or changed."
            )
    restore_order(tables, manifest)
    return {key: manifest[key] for key in HEADER_KEYS}, tables


def inside(folder: Path, name: str) -> Path:
    """The path of a session's file, whose name must not lead out of the folder."""
    if not _FILE_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not a plain file name, so it cannot be part of a session.")
    return folder / name


def _read_manifest(folder: Path) -> dict[str, Any]:
    return output.read_manifest(folder / MANIFEST, FORMAT_VERSION, _checked)


def _checked(manifest: dict[str, Any]) -> dict[str, Any]:
    header = {
        "name": str,
        "design": str | None,
        "seed": int | None,
        "scenario": dict | None,
        "metadata": dict,
        "attachments": list,
    }
    table = {"file": str, "rows": int, "columns": dict}
    parts: list[tuple[Any, dict[str, Any]]] = [(manifest, header)]
    parts += [(entry, table) for entry in manifest["tables"].values()]
    for part, kinds in parts:
        for key, kind in kinds.items():
            if not isinstance(part[key], kind):
                raise TypeError(f"{key!r} has the wrong type")
    return manifest
