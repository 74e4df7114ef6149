"""The batch folder: ``batch.json``, the work so far and, at the end, one file a table."""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pydantic

from cda._version import __version__
from cda.errors import InputError
from cda.experiments.batch.parts import PARTS, SESSIONS, UNFINISHED, Parts, replacing
from cda.experiments.runner.work import Chunk, run_seeds
from cda.session.tablefile import FORMATS, describe, read_saved_table, write_table

FORMAT_VERSION = 1
MANIFEST = "batch.json"
CHART = "batch.png"
TABLES = ("runs", "periods", "intervals", "failures")


class Setting(pydantic.BaseModel):
    """One point of the sweep. ``seating`` holds the fingerprints of Python traders, never code."""

    labels: dict[str, Any]
    scenario: dict[str, Any]
    seating: dict[str, str]


class SavedTable(pydantic.BaseModel):
    rows: int
    columns: dict[str, Any]
    totals: dict[str, float] = {}


class Manifest(pydantic.BaseModel):
    """What was asked for and, once the batch is finished, its tables."""

    format_version: int = FORMAT_VERSION
    package_version: str = __version__
    name: str
    design: str
    seed: int
    runs: pydantic.PositiveInt
    sweep: dict[str, list[Any]]
    logs: bool
    format: Literal["parquet", "csv"]
    settings: list[Setting]
    tables: dict[str, SavedTable] | None = None


class NewParts(Parts):
    """Takes the folder over at the first result, so that a batch that cannot run loses nothing."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        super().__init__(folder, manifest.format)
        self._manifest = manifest
        self.begun = False

    def done(self) -> list[range]:
        return []

    def write(self, chunk: Chunk) -> None:
        if chunk.columns and not self.begun:
            _clear(self.folder)
            write_manifest(self.folder, self._manifest)
            self.begun = True
        if self.begun:
            super().write(chunk)


def read_manifest(folder: Path) -> Manifest:
    """The folder's ``batch.json``, checked."""
    path = folder / MANIFEST
    if not folder.exists():
        raise InputError(f"{folder} does not exist.")
    if not path.is_file():
        raise InputError(f"{folder} is not a batch folder: it has no {MANIFEST}.")
    try:
        saved = json.loads(path.read_bytes())
        if (version := saved["format_version"]) <= FORMAT_VERSION:
            return Manifest.model_validate(saved)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        raise InputError(f"{path} is damaged at {key!r}: {fault['msg']}.") from error
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}.") from error
    raise InputError(
        f"{folder} was saved in format {version}, and this version of cda-lab reads up to "
        f"{FORMAT_VERSION}. Upgrade cda-lab."
    )


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Replace ``batch.json`` in one step."""
    with replacing(folder / MANIFEST) as path:
        path.write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")


@contextlib.contextmanager
def occupy(folder: Path) -> Iterator[None]:
    """Create the folder if need be, and keep other batches out of it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a new folder to save the batch in.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = [path for path in folder.iterdir() if not path.name.startswith(UNFINISHED)]
    except OSError as error:
        raise InputError(f"Cannot save to {folder}: {error.strerror or error}.") from error
    if others and not (folder / MANIFEST).exists():
        raise InputError(
            f"{folder} already holds files and is not a batch, so even --force leaves it alone. "
            f"Name a new folder, such as {folder / 'batch'}."
        )
    with _locked(folder):
        yield


def check_same(folder: Path, saved: Manifest, wanted: Manifest) -> None:
    """Refuse to mix the runs of two different batches."""
    ignored = {"name", "tables", "format_version", *(["package_version"] if saved.tables else [])}
    before, now = (json.loads(each.model_dump_json(exclude=ignored)) for each in (saved, wanted))
    for key, old, new in _differences(before, now, ()):
        name = ".".join(key[3:] if key[:3:2] == ("settings", "scenario") else key)
        raise InputError(
            f"{folder} holds a different batch: its {name} is {old!r:.80}, not {new!r:.80}. "
            "Repeat the first command to resume it, name another folder, or start again "
            "with --force (force=True in Python)."
        )


def _clear(folder: Path) -> None:
    """Remove a batch's results, and keep ``batch.json`` and the user's own files."""
    try:
        for name in (PARTS, SESSIONS):
            if (folder / name).exists():
                shutil.rmtree(folder / name)
        for name in [CHART, *(f"{table}.{format}" for table in TABLES for format in FORMATS)]:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot clear {folder}: {error.strerror or error}.") from error


def finish(folder: Path, manifest: Manifest, tables: dict[str, pd.DataFrame]) -> None:
    """Write the tables, then list them in the manifest, and only then drop the parts."""
    for name, table in tables.items():
        with replacing(folder / f"{name}.{manifest.format}") as path:
            write_table(table, path)
    listed = {name: SavedTable(**describe(t, manifest.format)) for name, t in tables.items()}
    write_manifest(folder, manifest.model_copy(update={"tables": listed}))
    shutil.rmtree(folder / PARTS, ignore_errors=True)


def read_table(folder: Path, manifest: Manifest, name: str) -> pd.DataFrame:
    """One table of a finished batch."""
    if not manifest.tables or name not in manifest.tables:
        raise InputError(f"{folder / MANIFEST} is damaged: it lists no {name} table.")
    path, saved = folder / f"{name}.{manifest.format}", manifest.tables[name]
    # A spreadsheet cuts a seed to six digits, so each is drawn again from the batch's.
    types = {column: kind for column, kind in saved.columns.items() if column != "seed"}
    table = read_saved_table(path, types, saved.totals)
    if len(table) != saved.rows:
        raise InputError(
            f"{path} has {len(table):,} rows, not the {saved.rows:,} that were saved. "
            "Restore it, or run the batch again with --force."
        )
    seeds = pd.Series(run_seeds(manifest.seed, 0, manifest.runs), dtype="int64")
    table["seed"] = ((table["run"] - 1) % manifest.runs).map(seeds)
    keys = [key for key in ("run", "period") if key in types]
    return table[list(saved.columns)].sort_values(keys, ignore_index=True)


def _differences(old: Any, new: Any, key: tuple[str, ...]) -> Iterator[tuple[Any, Any, Any]]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, str(name)))
    elif old != new:
        yield key, old, new


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when the process ends, however it ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another batch is running in {folder}. Let it finish.") from None
        except OSError:  # some network file systems have no locks
            pass
        yield
    finally:
        os.close(handle)
