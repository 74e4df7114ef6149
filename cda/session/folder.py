"""The session folder: ``session.json`` and one file for each table. It may come as a zip file."""

import contextlib
import functools
import io
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from cda import output
from cda._version import __version__
from cda.errors import InputError, wrong_type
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
MAX_UNPACKED_BYTES = 2_000_000_000

_HEADER: dict[str, Any] = {
    "name": str,
    "design": str | None,
    "seed": int | None,
    "scenario": dict | None,
    "metadata": dict,
    "environment": dict,
}
_TABLE_ENTRY = {"file": str, "rows": int, "columns": dict}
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
    if not isinstance(attachments, Mapping) or not all(map(callable, attachments.values())):
        raise wrong_type(attachments, 'attachments such as {"chart.png": figure.savefig}')
    tables, format = numbered(session.tables), check_format(format)
    names = [*table_files(tables, format), *attachments, MANIFEST]
    if len({_inside(Path(), name).name.casefold() for name in names}) < len(names):
        raise InputError(f"Two of a session's files would share a name: {', '.join(names)}.")
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        **{key: getattr(session, key) for key in _HEADER},
        "tables": {
            name: {"file": file, **describe(table, format)}
            for file, (name, table) in zip(names, tables.items(), strict=False)
        },
        "attachments": list(attachments),
    }
    try:
        described = output.json_file(_checked(manifest))
    except (TypeError, ValueError) as error:
        raise InputError(f"The session cannot be described in {MANIFEST}: {error}.") from error
    writers = [functools.partial(write_table, table) for table in tables.values()]
    return dict(zip(names, [*writers, *attachments.values(), described], strict=True))


def write(
    folder: Path, writers: Mapping[str, output.Writer], force: bool, inputs: Any = ()
) -> Path:
    """Save what ``files`` gave, in the place of any session that is there."""
    with output.occupied(folder) if output.contents(folder) else contextlib.nullcontext():
        output.write(folder, writers, check_destination(folder, force, writers, inputs))
    return folder


def read(path: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The header and the tables of a saved session: its folder, its manifest or its zip file."""
    with _unpacked(path) if is_archive(path) else contextlib.nullcontext(path) as place:
        manifest = _read_manifest(folder := place.parent if place.name == MANIFEST else place)
        tables = {
            name: read_saved_table(_inside(folder, entry["file"]), entry)
            for name, entry in manifest["tables"].items()
        }
    restore_order(tables, manifest)
    return {key: manifest[key] for key in _HEADER}, tables


def pack(folder: Path) -> bytes:
    """The folder's files, zipped."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
    return packed.getvalue()


def is_archive(path: Path) -> bool:
    """Whether this is a zip file with a session in it. An Excel workbook is a zip file too."""
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_homes(archive))
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """The archive's session, in a temporary folder."""
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as scratch:
        if len(homes := _homes(archive)) > 1:
            raise InputError(f"{path} holds {len(homes)} sessions. Unzip it, and name one folder.")
        members = {
            name.name: member
            for member in archive.infolist()
            if (name := PurePosixPath(member.filename)).parent == homes[0]
            and name.suffix in (".json", ".csv", ".parquet")
            and not name.name.startswith(".")
        }
        if sum(member.file_size for member in members.values()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**9} GB. Unzip it.")
        try:
            for file, member in members.items():
                with (
                    archive.open(member) as source,
                    _inside(Path(scratch), file).open("wb") as copy,
                ):
                    shutil.copyfileobj(source, copy)
            yield Path(scratch)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"Cannot unzip {path}: {error}.") from error
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(path))) from error


def _homes(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    names = map(PurePosixPath, archive.namelist())
    return [name.parent for name in names if name.name == MANIFEST]


def _inside(folder: Path, name: str) -> Path:
    """The path of a session's file, whose name must not lead out of the folder."""
    if not isinstance(name, str) or not _FILE_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not a plain file name, so it cannot be part of a session.")
    return folder / name


def _read_manifest(folder: Path) -> dict[str, Any]:
    return output.read_manifest(folder / MANIFEST, FORMAT_VERSION, _checked)


def _checked(manifest: dict[str, Any]) -> dict[str, Any]:
    manifest.setdefault("environment", {})  # version 0.1 recorded none
    parts: list[tuple[Any, dict[str, Any]]] = [(manifest, _HEADER | {"attachments": list})]
    parts += [(entry, _TABLE_ENTRY) for entry in manifest["tables"].values()]
    for part, kinds in parts:
        for key, kind in kinds.items():
            if not isinstance(part[key], kind):
                raise TypeError(f"{key!r} has the wrong type")
    return manifest
