"""The table with a row a period that ``run`` and ``analyze`` print."""

from typing import TYPE_CHECKING, Any

from cda.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    import pandas as pd

    from cda.session import Session

# The columns that the text table shows, in order; --json has them all.
_HEADINGS = {
    "period": "period",
    "trades": "trades",
    "mean_price": "mean\nprice",
    "closing_price": "closing\nprice",
    "closing_prices": "closing",
    "uninformed_value": "uninformed\nvalue",
    "equilibrium_price": "equilibrium\nprice",
    "equilibrium_prices": "CAPM",
    "price_dividend": "price /\ndividend",
    "alpha": "alpha\n%",
    "alpha_runs": "runs with\nan alpha",
    "efficiency": "efficiency\n%",
    "loss_missed": "missed\n%",
    "loss_extramarginal": "extra-\nmarginal %",
    "profit_dispersion": "profit\ndispersion",
    "outcome": "outcome",
}


def print_session(session: "Session", as_json: bool, **extra: Any) -> None:
    """Print a session's summary; ``extra`` adds keys to the JSON."""
    from cda.analysis.summary import summarize

    summary = summarize(session)
    if as_json:
        head = {"name": session.name, "design": session.design, "seed": session.seed}
        print_json(head | extra | {"periods": summary})
    else:
        say(session.name if session.seed is None else f"{session.name}, seed {session.seed}")
        say()
        print_periods(summary)


def print_periods(summary: "pd.DataFrame") -> None:
    """Print the main columns, leaving out those with nothing in them."""
    columns = {}
    for key, heading in _HEADINGS.items():
        for name, column in summary.items():
            group, _, part = str(name).partition(".")
            if group == key and (key == "period" or column.notna().any()):
                columns[f"{heading}\n{part}" if part else heading] = _cells(column)
    if "unfinished" in summary:
        columns[" "] = ["unfinished" * flag for flag in summary["unfinished"]]
    print_table(columns)


def _cells(column: "pd.Series") -> list[str]:
    from cda.analysis.result import cell

    if column.dtype.kind != "f":
        return [cell(value) for value in column]
    digits = 4 if 0 < column.abs().max() < 0.1 else 2
    return [f"{value:.{digits}f}" if value == value else "-" for value in column]
