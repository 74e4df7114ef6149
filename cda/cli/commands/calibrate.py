"""``cda calibrate``."""

import os
from typing import Annotated, Any

import typer

from cda.cli import batches, options
from cda.cli.output import note, print_result, printing
from cda.cli.reading import Reading, session_options
from cda.errors import InputError


def _repeatable(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{help} Repeatable.")


Scenario = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A built-in name, a TOML file, or twin for the data's own schedules and calendar.",
    ),
]
To = Annotated[list[str], _repeatable("DATA", "A data file, a session, or a batch with logs.")]
Fit = Annotated[list[str] | None, _repeatable("KEY=LOW:HIGH", "A scenario key, and its range.")]
MoreFit = Annotated[
    list[str] | None, typer.Argument(metavar="RANGE", help="Further ranges after one --fit.")
]
Markets = Annotated[
    list[str] | None, _repeatable("COLUMN=A,B|all", "Which of the data's markets to fit together.")
]
Holdout = Annotated[
    list[str] | None, _repeatable("COLUMN=A,B|DATA", "Markets, or further data, to score on.")
]
Moments = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Some of alpha, efficiency, volume and autocorrelation."),
]
Runs = Annotated[int | None, typer.Option(metavar="N", help="Runs at each point of the search.")]
Points = Annotated[int | None, typer.Option(metavar="N", help="Points to try. Default: 30 a key.")]


@session_options
def command(
    scenario: Scenario,
    to: To,
    more_fit: MoreFit = None,
    fit: Fit = None,
    strategy: options.Strategy = None,
    settings: options.Set = None,
    markets: Markets = None,
    holdout: Holdout = None,
    moments: Moments = None,
    runs: Runs = None,
    points: Points = None,
    seed: options.Seed = None,
    level: Annotated[float, typer.Option(metavar="P", help="Confidence level.")] = 0.95,
    jobs: batches.Jobs = None,
    scheduler: batches.Scheduler = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Fit scenario keys so that robots trade like the data.

    The method is simulated moments, on alpha, efficiency, volume and price autocorrelation: those
    that the data support. Without --fit, the scenario is scored as it stands. With --out, the
    same command resumes an interrupted calibration.
    """
    from cda.experiments.calibration import calibrate

    everything = [item.lower() for item in markets or ()] == ["all"]
    with printing(print_result, as_json) as hold:
        result = calibrate(
            scenario,
            to,
            _ranges(fit or [], more_fit or []),
            strategy=strategy,
            overrides=options.overrides(settings),
            markets="all" if everything else _selection(markets, "--markets"),
            holdout=_held_out(holdout or []),
            moments=moments,
            runs=runs,
            points=points,
            seed=seed,
            level=level,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            force=force,
            **reading,
        )
        hold(result)
    if out is not None:
        note(f"Saved in {out}")


def _held_out(items: list[str]) -> list[str] | dict[str, list[str]] | None:
    missing = [item for item in items if not os.path.exists(os.path.expanduser(item))]  # noqa: PTH110, PTH111
    if unclear := [item for item in missing if "=" not in item]:
        raise InputError(
            f"--holdout takes data, or a column's values such as run=9,10, but {unclear[0]} does "
            "not exist."
        )
    return _selection(items, "--holdout") if missing else items or None


def _ranges(fit: list[str], more: list[str]) -> dict[str, tuple[float, float]]:
    """One ``--fit`` may be followed by several ranges, which arrive as further arguments."""
    if stray := [item for item in more if not (fit and ":" in item.partition("=")[2])]:
        raise InputError(
            f"{stray[0]!r} belongs to no option. Give each value its own, as in --to A --to B."
        )
    return {key: _range(key, text) for key, text in options.pairs(fit + more, "--fit").items()}


def _range(key: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--fit {key} takes LOW:HIGH, such as 0.05:0.5, not {text!r}.") from None
    return low, high


def _selection(items: list[str] | None, option: str) -> dict[str, list[str]] | None:
    return {name: text.split(",") for name, text in options.pairs(items, option).items()} or None
