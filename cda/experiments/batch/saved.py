"""Opens a batch folder."""

import os
import warnings
from pathlib import Path

from cda.errors import InputError
from cda.experiments.batch import folder as storage
from cda.experiments.batch.folder import Manifest
from cda.experiments.batch.result import Batch
from cda.experiments.parts import Parts, SavedSessions
from cda.experiments.runner import Results
from cda.experiments.runner.collect import Collector
from cda.output import as_path


def is_batch(folder: str | os.PathLike[str]) -> bool:
    """Whether this is a batch folder, finished or not."""
    return (as_path(folder) / storage.MANIFEST).is_file()


def load_batch(folder: str | os.PathLike[str]) -> Batch:
    """Open a folder written by ``run_many(out=...)`` or ``cda batch --out``.

    An unfinished batch gives the runs done so far, with a warning.
    """
    path = as_path(folder)
    manifest = storage.read_manifest(path)
    if manifest.tables is None:
        return as_batch(manifest, _so_far(path, manifest), path, finished=False)
    runs, failures = (storage.read_table(path, manifest, name) for name in ("runs", "failures"))
    return as_batch(manifest, Results(runs, failures, {}), path)


def as_batch(
    manifest: Manifest, results: Results, folder: Path | None, finished: bool = True
) -> Batch:
    """The results under the manifest's description."""
    return Batch(
        name=manifest.name,
        design=manifest.design,
        seed=manifest.seed,
        replications=manifest.runs,
        sweep=manifest.sweep,
        runs=results.table,
        failures=results.failures,
        sessions=SavedSessions(folder, manifest.logged) if folder else results.sessions,
        finished=finished,
    )


def _so_far(folder: Path, manifest: Manifest) -> Results:
    labels = [setting.labels for setting in manifest.settings]
    collector = Collector(labels, manifest.runs, Parts(folder, manifest.format))
    results = collector.results()
    done = sum(map(len, collector.stored))
    state = (
        f"The batch in {folder} is unfinished: {done:,} of {len(labels) * manifest.runs:,} runs "
        "are done. Repeat its command to resume it."
    )
    if results.table.empty:
        raise InputError(state)
    warnings.warn(state, stacklevel=3)
    return results
