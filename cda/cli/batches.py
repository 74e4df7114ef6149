"""What the commands that make many runs share: their options, and the table of a batch."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cda.cli.output import print_json, say
from cda.cli.periods import print_periods

if TYPE_CHECKING:
    import pandas as pd

    from cda.experiments.batch.result import Batch

Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Worker processes. Default: all cores, if the work is long."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://HOST:8786."),
]

_WITH_INTERVAL = ("mean_price", "alpha", "efficiency")
_FAILURES_LISTED = 10


def print_batch(batch: "Batch", as_json: bool) -> None:
    """Print the means by period, with a table for each setting of a sweep, and the failed runs."""
    if as_json:
        print_json(batch)
        return
    count = f"{batch.replications:,} run{'s' * (batch.replications != 1)}"
    each = " of each setting" if batch.sweep else ""
    say(f"{batch.name}, {count}{each}, seed {batch.seed}{'' if batch.finished else ', unfinished'}")
    say("Means over runs, ± the half-width of a 95% confidence interval.")
    means, swept = _with_intervals(batch), list(batch.sweep)
    settings: Any = means.groupby(swept, sort=False, observed=True) if swept else [((), means)]
    for values, table in settings:
        say()
        if swept:
            say(", ".join(f"{key} = {value}" for key, value in zip(swept, values, strict=True)))
        print_periods(table.drop(columns=swept))
    for note in batch.notes:
        say(f"\n{note}")
    if len(batch.failures):
        say(f"\nFailed runs, left out of the means: {len(batch.failures):,}")
    for failure in batch.failures.head(_FAILURES_LISTED).to_dict("records"):
        say(f"  run {failure['run']}, seed {failure['seed']}: {failure['error']}")


def _with_intervals(batch: "Batch") -> "pd.DataFrame":
    means, intervals, keys = batch.periods.copy(), batch.intervals(), [*batch.sweep, "period"]
    for metric in _WITH_INTERVAL:
        found = means[keys].merge(intervals[intervals["metric"] == metric], how="left", on=keys)
        half = (found["high"] - found["low"]) / 2
        if half.notna().any():
            width = len(f"{half.max():.2f}")
            texts = found["mean"].map("{:.2f}".format) + half.map(f" ± {{:{width}.2f}}".format)
            means[metric] = texts.str.replace("nan", "  -").where(found["mean"].notna(), None)
        if metric == "alpha" and any("α" in note for note in batch.notes):
            means["alpha_runs"] = found["runs"].fillna(0).astype(int)
    for name in means.filter(like="outcome."):
        means[name] = means[name].map("{:.1%}".format, na_action="ignore")
    return means
