"""``cda analyze``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from cda.cli import figures, options
from cda.cli.output import printing
from cda.cli.reading import Reading, session_options
from cda.cli.sessions import print_analysis, print_markets
from cda.errors import InputError


@session_options
def command(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A data file, or a session or batch folder.")
    ],
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write the tables and figures to one web page."),
    ] = None,
    twin: Annotated[
        str | None,
        typer.Option(metavar="zic,zip", help="Compare with robots in the same market."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Runs of each twin.")] = 200,
    seed: options.Seed = None,
    settings: options.Set = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Print the statistics of a session of people or robots, a row a period.

    A trade list, an order log, a z-Tree file and a Flex-E-Markets export are known by their
    content, in CSV, TSV, Excel or Parquet. A file with several markets gets a row for each;
    --where picks one. --runs, --seed and --set apply to the twins.
    """
    from cda.readers.sessions import Source, read_session, session_folder

    if twin is None and (settings or seed is not None):
        raise InputError("--seed and --set apply to the twins. Add --twin zic,zip.")
    mark = ""
    if report is not None:
        from cda.plots.report import MARK as mark
        from cda.plots.report import batch_report, session_report
    target = figures.Target("--report", report, force, [path, reading], mark)
    if os.path.isfile(path / "batch.json"):  # noqa: PTH113 (is_file raises on a name too long)
        if twin is not None or reading:
            raise InputError(f"{path} is a batch: --twin and the reading options do not apply.")
        from cda.cli.batches import print_batch
        from cda.experiments.batch.folder import load_batch

        with printing(print_batch, as_json) as hold:
            batch = hold(load_batch(path))
            target.page(lambda: batch_report(batch))
        return
    if session_folder(path) is not None:
        session = read_session(path, **reading)
    else:
        source = Source(path, **reading)
        if len(source.markets) > 1 and report is None and twin is None:
            print_markets(source, as_json)
            return
        session = source.only_session()
        del source  # its table may be large
    twins = None
    if twin is not None:
        from cda.experiments.twin import twin as run_twins

        twins = run_twins(
            session, twin, runs=runs, seed=seed, overrides=options.overrides(settings)
        )
    try:
        target.page(lambda: session_report(session, twins))
    finally:
        print_analysis(session, twins, as_json)
