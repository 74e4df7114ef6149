"""The work so far in a folder: a file for each finished chunk, and any full logs."""

import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from cda import output
from cda.experiments.runner.work import Chunk, Failure
from cda.session import Session, load
from cda.session import folder as session_folder

PARTS, SESSIONS = "parts", "sessions"

_PART = re.compile(r"([0-9a-f]{16}-|)(\d+)-(\d+)\.npz")


def part_files(folder: Path) -> list[str]:
    """The files in a folder that are named as parts are."""
    names = output.contents(folder / PARTS) if PARTS in output.contents(folder, True) else []
    return [f"{PARTS}/{name}" for name in names if _PART.fullmatch(name)]


def log_folders(folder: Path, total: int) -> dict[int, str]:
    """The folders that are named as the logs of a batch of ``total`` runs are, by run."""
    has_logs = SESSIONS in output.contents(folder, True)
    names = output.contents(folder / SESSIONS, True) if has_logs else []
    runs = sorted(int(name) for name in names if re.fullmatch("[1-9][0-9]*", name))
    return {run: f"{SESSIONS}/{run}" for run in runs if run <= total}


class Parts:
    """A part carries checksums, so one that a crash has damaged is simply done again.

    ``stage`` sets apart the parts of work that calls the runner several times.
    """

    def __init__(self, folder: Path, format: str = "parquet", stage: str = "") -> None:
        self.folder, self._format, self._stage = folder, format, stage

    def done(self) -> list[range]:
        """The spans of the sound parts, in order and without overlap."""
        found = (_PART.fullmatch(Path(name).name) for name in part_files(self.folder))
        names = (name for name in found if name and name[1] == self._stage)
        spans: list[range] = []
        for first, last in sorted((int(name[2]), int(name[3])) for name in names):
            span = range(first - 1, last)
            if (not spans or spans[-1].stop <= span.start) and is_sound(self._path(span)):
                spans.append(span)
        return spans

    def read(self, span: range) -> Chunk:
        """A chunk that ``done`` listed."""
        with np.load(self._path(span), allow_pickle=False) as part:
            names, failures = json.loads(part["header"].tobytes())
            columns = {name: part[f"arr_{index}"] for index, name in enumerate(names)}
        return Chunk(span, columns, [Failure(*failure) for failure in failures], {}, 0.0)

    def write(self, chunk: Chunk) -> None:
        """The logs go first, so that a chunk never counts as done without them."""
        for run, session in chunk.sessions.items():
            place = self.folder / SESSIONS / str(run)
            files = session_folder.files(session, self._format, {})
            output.write(place, files, session_folder.listed(place)[1], durable=False)
        header = np.frombuffer(json.dumps([list(chunk.columns), chunk.failures]).encode(), np.uint8)
        path = self._path(chunk.span)
        name = f"{PARTS}/{path.name}"
        part = {name: lambda draft: np.savez(draft, *chunk.columns.values(), header=header)}
        output.write(self.folder, part, [name] if path.is_file() else [], durable=False)

    def _path(self, span: range) -> Path:
        return self.folder / PARTS / f"{self._stage}{span.start + 1}-{span.stop}.npz"


class SavedSessions(Mapping[int, Session]):
    """The full logs in a batch folder, by run number. Each is read when it is asked for."""

    def __init__(self, folder: Path, total: int) -> None:
        paths = {run: folder.resolve() / name for run, name in log_folders(folder, total).items()}
        self._paths = {r: p for r, p in paths.items() if (p / session_folder.MANIFEST).is_file()}

    def __getitem__(self, run: int) -> Session:
        return load(self._paths[run])

    def __iter__(self) -> Iterator[int]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def is_sound(path: Path) -> bool:
    """Whether this is a part, and undamaged."""
    try:
        with zipfile.ZipFile(path) as part:
            return part.testzip() is None and "header.npy" in part.namelist()
    except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
