"""``cda batch``."""

from typing import Annotated

import typer

from cda import plots
from cda.cli import batches, figures, options
from cda.cli.output import note, printing
from cda.errors import InputError

Runs = Annotated[int, typer.Option(metavar="N", help="Runs, of each setting if there is a sweep.")]
Sweep = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B,C",
        help="Try each value of a scenario key, or of strategy. Repeat it for a grid.",
    ),
]
Logs = Annotated[bool, typer.Option("--logs", help="Also save every run's full session.")]


def command(
    scenario: options.Scenario,
    runs: Runs = 100,
    seed: options.Seed = None,
    strategy: options.Strategy = None,
    settings: options.Set = None,
    sweep: Sweep = None,
    jobs: batches.Jobs = None,
    scheduler: batches.Scheduler = None,
    out: options.Out = None,
    format: options.Format = "parquet",
    force: options.Force = False,
    logs: Logs = False,
    as_json: options.Json = False,
) -> None:
    """Run a scenario many times, and print the means by period.

    With --out, runs are saved as they finish, and the same command resumes an interrupted batch.
    """
    from cda.experiments.batch import run_many
    from cda.experiments.batch.folder import BatchFolder
    from cda.scenario.overrides import parse_value

    if logs and out is None:
        raise InputError("--logs needs a folder to save them in. Add --out DIR.")
    swept = options.pairs(sweep, "--sweep")
    work = BatchFolder(out)
    if out is not None:
        work.check(work.chart)
    with printing(batches.print_batch, as_json) as hold:
        batch = run_many(
            scenario,
            runs,
            seed,
            strategy=strategy,
            overrides=options.overrides(settings),
            sweep={key: [parse_value(item) for item in _items(key, swept[key])] for key in swept},
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            format=format,
            force=force,
            logs=logs,
        )
        hold(batch)
        if out is not None:
            work.add_chart(figures.drawn(lambda: plots.batch_chart(batch)))
    if out is not None:
        note(f"Saved in {out}")


def _items(key: str, text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes.

    >>> _items("key", "[1, 2], 'a,b', c")
    ['[1, 2]', "'a,b'", 'c']
    """
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        elif character in "[{]}":
            depth += 1 if character in "[{" else -1
        elif character == "," and not depth:
            items.append("")
            continue
        items[-1] += character
    if depth or quote or not all(item.strip() for item in items):
        raise InputError(f"--sweep {key} takes values between commas, as in 1,2,3, not {text!r}.")
    return [item.strip() for item in items]
