"""``cda tournament``."""

from typing import Annotated

import typer

from cda import plots
from cda.cli import batches, figures, options
from cda.cli.output import note, print_result, printing

Strategies = Annotated[
    list[str] | None,
    typer.Argument(metavar="[STRATEGY]...", help="The entrants. Default: zic zip gd aa kaplan."),
]
Scenarios = Annotated[
    list[str] | None,
    typer.Option(
        "--scenario",
        metavar="NAME",
        help="A built-in name or a TOML file. Repeatable. Default: smith.",
    ),
]


def command(
    strategies: Strategies = None,
    scenarios: Scenarios = None,
    contest: Annotated[
        str, typer.Option(metavar="KIND", help="balanced, one-against-many or both.")
    ] = "both",
    runs: Annotated[
        int, typer.Option(metavar="N", help="Seeds of each pairing; a tenth for one against many.")
    ] = 100,
    seed: options.Seed = None,
    settings: options.Set = None,
    level: Annotated[float, typer.Option(metavar="P", help="Confidence level.")] = 0.95,
    jobs: batches.Jobs = None,
    scheduler: batches.Scheduler = None,
    plot: figures.Plot = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Play strategies against each other, and print who earns more.

    In a balanced contest two strategies hold half of the seats each, and then swap. In one against
    many, a lone trader takes each seat in turn. Profits are in percent of equilibrium profit.
    With --out, the same command resumes an interrupted tournament.
    """
    from cda.experiments.resuming import WorkFolder
    from cda.experiments.tournament import USUAL_ENTRANTS, tournament

    work = WorkFolder(out, "tournament")
    if out is not None:
        work.check(work.chart)
        if plot is not None and plot.resolve() == (work.folder / work.chart).resolve():
            plot = None
    target = figures.Target("--plot", plot, force, scenarios)
    with printing(print_result, as_json) as hold:
        result = tournament(
            ",".join(strategies or USUAL_ENTRANTS),
            scenarios or "smith",
            contest=contest,
            runs=runs,
            seed=seed,
            overrides=options.overrides(settings),
            level=level,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            force=force,
        )
        hold(result)
        if out is not None:
            work.add_chart(figures.drawn(lambda: plots.tournament_chart(result)))
        target.plot(lambda: plots.tournament_chart(result))
    if out is not None:
        note(f"Saved in {out}")
