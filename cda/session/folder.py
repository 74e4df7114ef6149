"""The session folder: ``session.json`` and one file a table."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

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


def check_destination(folder: Path, force: bool) -> None:
    """Refuse a place where a session cannot be saved. Call it before any long work."""
    try:
        if folder.exists():
            _check_existing(folder, force)
        parent = next(path for path in folder.resolve().parents if path.exists())
    except (OSError, RuntimeError) as error:  # the latter for a loop of links
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot save to {folder}: {cause}.") from error
    if not parent.is_dir():
        raise InputError(f"Cannot save to {folder}: {parent} is a file.")
    if not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"Cannot save to {folder}: you may not write in {parent}.")


def _check_existing(folder: Path, force: bool) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a new folder to save the session in.")
    if Path.cwd().is_relative_to(folder.resolve()):
        raise InputError(f"{folder} holds the current directory. Name a new folder instead.")
    if (folder / MANIFEST).exists():
        if not force:
            raise InputError(
                f"{folder} already holds a session. Name another folder, "
                "or replace it with --force (force=True in Python)."
            )
    elif any(folder.iterdir()):
        raise InputError(
            f"{folder} already holds files and is not a session, so even --force leaves it "
            f"alone. Name a new folder, such as {folder / 'session'}."
        )


def write(
    folder: Path,
    header: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    format: str,
    force: bool,
    attachments: Mapping[str, Callable[[Path], object]],
) -> Path:
    """Build the folder beside its destination, then rename it into place."""
    format = check_format(format)
    check_destination(folder, force)
    tables = numbered(tables)
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        **header,
        "tables": {
            name: {"file": f"{name}.{format}", **describe(table, format)}
            for name, table in tables.items()
        },
        "attachments": list(attachments),
    }
    target = folder.resolve()
    staging = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.saving")
    try:
        staging.mkdir(parents=True)
        for name, table in tables.items():
            write_table(table, inside(staging, f"{name}.{format}"))
        for name, write_file in attachments.items():
            write_file(inside(staging, name))
        text = json.dumps(manifest, indent=2, allow_nan=False, ensure_ascii=False)
        (staging / MANIFEST).write_text(text + "\n", encoding="utf-8")
        check_destination(folder, force)
        _move_into_place(staging, target)
    except OSError as error:
        raise InputError(f"Cannot save to {folder}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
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
    path = folder / MANIFEST
    try:
        if not folder.exists():
            raise InputError(f"{folder} does not exist.")
        if not path.is_file():
            raise InputError(f"{folder} is not a session folder: it has no {MANIFEST}.")
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} was saved in format {manifest['format_version']}, and this version of "
                f"cda-lab reads up to {FORMAT_VERSION}. Upgrade cda-lab."
            )
        _check_shape(manifest)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}.") from error
    return manifest


def _check_shape(manifest: dict[str, Any]) -> None:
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


def _move_into_place(staging: Path, target: Path) -> None:
    if not target.exists():
        staging.rename(target)
        return
    _keep_other_files(target, staging)
    previous = staging.with_suffix(".previous")
    target.rename(previous)
    try:
        staging.rename(target)
    except BaseException:
        previous.rename(target)
        raise
    shutil.rmtree(previous, ignore_errors=True)


def _keep_other_files(old: Path, new: Path) -> None:
    """Copy over what the user put beside the session that is being replaced."""
    try:
        manifest = _read_manifest(old)
        ours = [*manifest["attachments"], *(e["file"] for e in manifest["tables"].values())]
    except InputError:
        ours = []
    for path in old.iterdir():
        copy = new / path.name
        if path.name in ours or copy.exists():
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.copytree(path, copy, symlinks=True)
        else:
            shutil.copy2(path, copy, follow_symlinks=False)
