"""What ``analyze`` and ``import`` print about the sessions that they read."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from cda.cli.output import note, print_json, print_table, say
from cda.cli.periods import print_periods
from cda.errors import InputError

if TYPE_CHECKING:
    from cda.experiments.twin import Twin
    from cda.readers.markets import Market
    from cda.readers.sessions import Source
    from cda.session import Session


def describe(session: "Session") -> dict[str, Any]:
    """A session's statistics, how it was read and what is lacking, for JSON."""
    from cda.analysis.summary import summarize, unsupported

    summary = summarize(session)
    return {
        "name": session.name,
        "design": session.design,
        "seed": session.seed,
        "reading": session.metadata.get("reading"),
        "unsupported": unsupported(session, summary),
        "periods": summary,
    }


def print_analysis(session: "Session", twin: "Twin | None", as_json: bool) -> None:
    """Print one market."""
    from cda.analysis.periods import unfinished_note
    from cda.analysis.summary import by_reason
    from cda.readers.account import how_it_was_read

    found = describe(session)
    if as_json:
        print_json(found if twin is None else found | {"twin": twin})
        return
    say(session.name if session.seed is None else f"{session.name}, seed {session.seed}")
    say()
    print_periods(found["periods"])
    if stopped := unfinished_note(session):
        say(f"\n{stopped}")
    if lines := how_it_was_read(session):
        say()
        print_lines(lines)
        if found["unsupported"]:
            say("\nThe data cannot support:")
            print_lines(by_reason(found["unsupported"]), "  ")
    if twin is not None:
        say()
        say(twin.summary())


def print_lines(lines: Iterable[str], indent: str = "") -> None:
    """Print sentences, wrapped."""
    for line in lines:
        say(textwrap.fill(line, 100, initial_indent=indent, subsequent_indent=indent + "  "))


def print_markets(source: "Source", as_json: bool) -> None:
    """Analyse each market of a file by itself. One that cannot be read gives its reason."""
    markets = [_describe_market(source, market) for market in source.markets]
    if all("error" in market for market in markets):
        raise InputError(f"No market can be read. {markets[0]['name']}: {markets[0]['error']}")
    if as_json:
        print_json({"name": source.name, "markets": markets})
        return
    say(f"{source.name} holds {len(markets):,} markets, each analysed by itself.\n")
    print_table(_overview(markets))
    say()
    print_lines(
        f"{each['name']} is refused. {each['error']}" for each in markets if "error" in each
    )
    say(f"For one market's periods, and how it was read, add: {source.markets[0].options}")
    if warned := sum(bool(each["reading"]["warnings"]) for each in markets if "reading" in each):
        note(f"Warning: {warned:,} of the markets have warnings. Pick one to read them.")


def _describe_market(source: "Source", market: "Market") -> dict[str, Any]:
    head = {"name": source.title(market), "where": market.key}
    try:
        return head | describe(source.session(market))
    except InputError as error:
        return head | {"error": str(error)}


def _overview(markets: list[dict[str, Any]]) -> dict[str, list[str]]:
    """A row a market; the statistics are means over its periods."""
    keys = dict.fromkeys(name for market in markets for name in market["where"])
    columns = {name: [market["where"].get(name, "-") for market in markets] for name in keys}
    rows = [_overview_row(market) for market in markets]
    for heading in dict.fromkeys(heading for row in rows for heading in row):
        columns[heading] = [row.get(heading, "-") for row in rows]
    return columns


def _overview_row(market: dict[str, Any]) -> dict[str, str]:
    if "error" in market:
        return {"\nperiods": "refused"}
    from cda.analysis.surplus import efficiency_to_average

    summary = market["periods"].assign(efficiency=efficiency_to_average(market["periods"]))
    row = {"\nperiods": f"{len(summary):,}", "\ntrades": f"{summary['trades'].sum():,}"}
    means = {
        "mean_price": "mean\nprice",
        "alpha": "mean\nalpha %",
        "efficiency": "mean\nefficiency %",
    }
    row |= {head: f"{summary[n].mean():.2f}" for n, head in means.items() if summary[n].count()}
    for name in ("alpha", "efficiency"):
        if 0 < summary[name].count() < len(summary):
            row[f"periods without\n{name}"] = f"{summary[name].isna().sum():,}"
    warnings = market["reading"]["warnings"]
    return row | ({"\nwarnings": str(len(warnings))} if warnings else {})
