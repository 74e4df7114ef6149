"""``cda.run_many``: replications of a scenario, alone or at each point of a grid of keys."""

import dataclasses
import itertools
import math
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cda.analysis.result import keeps_warnings
from cda.checks import check_type
from cda.errors import InputError
from cda.experiments.batch.folder import (
    BatchFolder,
    Manifest,
    SavedSessions,
    Setting,
    as_batch,
    load_batch,
)
from cda.experiments.batch.result import Batch
from cda.experiments.runner import Execution, Variant, check_size, run_variants
from cda.experiments.runner.collect import label_text
from cda.experiments.runner.serialization import fingerprint
from cda.scenario import ScenarioSource, checked_overrides, load_scenario
from cda.seeds import resolve_seed
from cda.session.tablefile import check_format
from cda.settings import fold
from cda.simulation import Player

_MOST_VALUES = 100_000


@keeps_warnings
def run_many(
    scenario: ScenarioSource,
    runs: int = 100,
    seed: int | None = None,
    *,
    strategy: Player | None = None,
    overrides: Mapping[str, Any] | None = None,
    traders: Mapping[int, Player] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    format: str = "parquet",
    force: bool = False,
    logs: bool = False,
    progress: bool = True,
) -> Batch:
    """Run a scenario ``runs`` times, or that often at each point of a grid.

    ``scenario``, ``strategy``, ``overrides`` and ``traders`` are as for ``cda.run``, which repeats
    any run from its recorded seed. ``sweep`` maps scenario keys, or ``"strategy"``, to lists of
    values; every combination is run on the same seeds.

    ``jobs`` is the number of worker processes (default: all cores, unless the batch is over in a
    moment). ``scheduler`` is a Dask address, cluster or client to use instead. Neither changes the
    results.

    ``out`` is a folder to which work is saved as it is done, in ``format``; the same call resumes
    it, and ``force`` starts it again. If saving fails, the error's ``result`` is the batch.
    ``logs`` keeps every run's full session.
    """
    overrides = checked_overrides(overrides)
    grid = checked_grid(sweep, [*overrides, *["strategy"] * (strategy is not None)], runs)
    variants = grid_variants(scenario, grid, strategy, overrides, traders)
    execution = Execution(jobs, scheduler, progress)
    manifest = Manifest(
        name=variants[0].scenario.name,
        design=variants[0].scenario.design,
        seed=resolve_seed(seed),
        runs=int(runs),
        sweep={key: [label(value) for value in values] for key, values in grid.items()},
        logs=bool(logs),
        format=check_format(format),  # type: ignore[arg-type]
        settings=[_describe(variant) for variant in variants if out is not None],
    )
    work = BatchFolder(out, variants)
    with work.working(manifest.model_dump(mode="json"), seed, force, scenario) as manifest.seed:
        if work.finished:
            if progress:
                print(f"{out} holds this batch, finished, so nothing was run.", file=sys.stderr)
            return load_batch(work.folder)
        store = work.store()
        results = run_variants(
            variants, manifest.runs, manifest.seed, execution=execution, logs=logs, store=store
        )
        kept = work.place if work.begun else None
        work.finish(batch := as_batch(manifest, results, kept))
    if work.place != work.folder:  # the logs have moved
        return dataclasses.replace(batch, sessions=SavedSessions(work.folder, manifest.logged))
    return batch


def _describe(variant: Variant) -> Setting:
    plan = variant.plan()
    seats: dict[str, Any] = {
        "all": variant.strategy,
        **{str(n): who for n, who in (variant.traders or {}).items()},
    }
    seats |= {f"code {n}": each for n, each in enumerate(plan.scenario.users_code(), 1)}
    return Setting(
        labels=dict(variant.labels),
        scenario=plan.resolved,
        seating={
            seat: who if isinstance(who, str) else fingerprint(who)
            for seat, who in seats.items()
            if who is not None
        },
    )


def checked_grid(
    sweep: Mapping[str, Iterable[Any]] | None, fixed: Iterable[str], runs: int
) -> dict[str, list[Any]]:
    """Each swept key's values as a list. ``fixed`` names the keys that are set elsewhere."""
    check_type(sweep, Mapping | None, 'a dict of lists for sweep, such as {"periods": [5, 10]}')
    taken = {fold(str(key)) for key in fixed}
    grid: dict[str, list[Any]] = {}
    for typed, values in (sweep or {}).items():
        if (key := fold(str(typed))) in taken or key in grid:
            raise InputError(f"{key} is both set and swept, or swept twice. Choose one.")
        grid[key] = _values(key, values)
    check_size(math.prod(map(len, grid.values())), runs)
    return grid


def label(value: Any) -> Any:
    """A swept value as it stands in the tables."""
    return value if isinstance(value, int | float) else label_text(value)


def grid_variants(
    source: ScenarioSource,
    grid: Mapping[str, list[Any]],
    strategy: Player | None,
    overrides: Mapping[str, Any],
    traders: Mapping[int, Player] | None,
) -> list[Variant]:
    """Every combination, with the last key changing fastest."""
    variants = []
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        labels = {key: label(value) for key, value in point.items()}
        everyone = point.pop("strategy", strategy)
        name, python = (everyone, None) if isinstance(everyone, str) else (None, everyone)
        scenario = load_scenario(source, strategy=name, overrides={**overrides, **point})
        variants.append(Variant(scenario, labels, python, traders))
    return variants


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The sweep of {key} needs a list of values, but got {values!r}.")
    listed = [
        value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for value in itertools.islice(values, _MOST_VALUES)
    ]
    if not listed:
        raise InputError(f"The sweep of {key} has no values.")
    seen = set()
    for each in map(label, listed):
        if each in seen:
            raise InputError(f"The sweep of {key} has {each!r} twice.")
        seen.add(each)
    return listed
