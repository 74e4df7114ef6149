"""One self-contained HTML page of a session's tables and figures."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from cda import analysis, plots
from cda._version import __version__
from cda.analysis.periods import unfinished_note
from cda.analysis.result import Result, cell
from cda.analysis.summary import by_reason, remarks, unsupported
from cda.errors import InputError
from cda.plots.batch import batch_chart
from cda.readers.sessions import how_it_was_read
from cda.registry import profile_of
from cda.session import Session

if TYPE_CHECKING:
    from cda.experiments.batch.result import Batch
    from cda.experiments.twin import Twin

_ROWS_SHOWN = 500
MARK = '<meta name="generator" content="cda-lab">'
_HEAD = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">{MARK}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 76rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h1 {{ font-size: 1.6rem }} h2 {{ font-size: 1.2rem; margin-top: 2rem }}
img {{ max-width: 100% }} figure {{ margin: 1rem 0 }} section {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-size: .8rem; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .35rem; text-align: right; border-bottom: 1px solid #e3e3e3 }}
thead th {{ border-bottom: 2px solid #222; vertical-align: bottom }}
footer, .aside {{ color: #666; font-size: .9rem }} footer {{ margin-top: 3rem }}
</style>"""


def session_report(session: Session, twin: "Twin | None" = None) -> str:
    """The page for any session. What the data cannot support is named, with the reason."""
    summary = analysis.summarize(session)
    reading = how_it_was_read(session)
    cautions = session.metadata["reading"]["warnings"] if reading else []
    profile, remarked = profile_of(session), remarks(summary, session.design)
    charts = [getattr(plots, name) for name in profile.charts_for(session).values()]
    figures = [attempt(_name(draw), partial(draw, session)) for draw in charts]
    sections = {
        "Warnings": _list(filter(None, [unfinished_note(session), *cautions, *remarked])),
        "How the file was read": _list(reading),
        "Figures": "".join(figures),
        "Periods": table_html(summary.dropna(axis=1, how="all")),
        "What the data cannot support": _list(by_reason(unsupported(session, summary))),
    }
    for heading, name in profile.analyses.items():
        sections[heading] = attempt(heading, partial(getattr(analysis, name), session))
    if twin is not None:
        from cda.plots.comparisons import twin_chart

        sections["Robot twins"] = _shown(twin_chart(twin), "Twin chart") + _shown(twin)
    sections["Traders"] = table_html(_traders(session, summary))
    sections["Final holdings, before any last dividend"] = table_html(_final_holdings(session))
    seed = "" if session.seed is None else f", seed {session.seed}"
    return page(session.name + seed, sections)


def batch_report(batch: "Batch") -> str:
    """The page for a batch: its chart, its means by period and its failed runs."""
    sections = {
        "Figures": attempt("Batch chart", partial(batch_chart, batch)),
        "Means over runs": table_html(batch.periods.dropna(axis=1, how="all")) + _list(batch.notes),
        "Bubble measures": "" if batch.bubble is None else table_html(batch.bubble),
        "Failed runs": table_html(batch.failures),
    }
    state = "" if batch.finished else ", unfinished"
    return page(f"{batch.name}, {batch.replications:,} runs, seed {batch.seed}{state}", sections)


def page(title: str, sections: dict[str, str]) -> str:
    """A page with a heading for each section that has anything in it. The sections are HTML."""
    body = "".join(
        f"\n<h2>{escape(heading)}</h2>\n<section>{content}</section>"
        for heading, content in sections.items()
        if content
    )
    return (
        f"{_HEAD}<title>{escape(title)}</title></head>\n<body><h1>{escape(title)}</h1>{body}\n"
        "<footer>α, efficiency and the losses are in percent. "
        f"Made with cda-lab {__version__}.</footer></body></html>\n"
    )


def attempt(what: str, make: Callable[[], Any]) -> str:
    """A figure, table or result with its warnings; or else why the data cannot give it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", UserWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        try:
            shown = _shown(make(), what)
        except InputError as error:
            return _aside(f"{what}: left out. {error}")
    return shown + "".join(_aside(str(warning.message)) for warning in caught)


def table_html(table: pd.DataFrame) -> str:
    """A table, cut short if it is very long."""
    if table.empty:
        return ""
    shown = table.head(_ROWS_SHOWN).apply(_cells).rename(columns=lambda c: str(c).replace("_", " "))
    rest = f"The first {_ROWS_SHOWN:,} of {len(table):,} rows."
    with pd.option_context("display.max_colwidth", None):
        return shown.to_html(index=False, border=0) + _aside(rest) * (len(table) > _ROWS_SHOWN)


def _cells(column: pd.Series) -> pd.Series:
    """A column's figures, all with the same number of decimals."""
    if column.dtype.kind != "f":
        return column.astype(object).map(cell)
    digits = 0 if (column.dropna() % 1 == 0).all() else 2 if column.abs().max() >= 1 else 4
    return column.map(lambda value: "-" if pd.isna(value) else f"{value:z.{digits}f}")


def _shown(thing: Figure | Result | pd.DataFrame, what: str = "") -> str:
    if isinstance(thing, Result):
        return thing._repr_html_()
    if isinstance(thing, pd.DataFrame):
        return table_html(thing)
    image = io.BytesIO()
    thing.savefig(image, format="png")
    data = base64.b64encode(image.getvalue()).decode()
    return f'<figure><img alt="{escape(what)}" src="data:image/png;base64,{data}"></figure>'


def _name(draw: Callable[..., Figure]) -> str:
    return draw.__name__.replace("_", " ").capitalize()


def _aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>'


def _list(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return items and f"<ul>{items}</ul>"


def _traders(session: Session, summary: pd.DataFrame) -> pd.DataFrame:
    """A row a trader: units bought and sold and, with induced values, the profit."""
    if not session.has("trades", "buyer", "seller"):
        return pd.DataFrame()
    trades = session.trades.assign(quantity=session.trades.get("quantity", 1))
    table = pd.DataFrame(
        {
            name: trades.groupby(party, observed=True)["quantity"].sum()
            for name, party in (("bought", "buyer"), ("sold", "seller"))
        }
    )
    if "traders" in session:
        listed = session.traders.set_index("trader").filter(["role", "strategy"])
        table = listed.join(table, how="outer")
    table[["bought", "sold"]] = table[["bought", "sold"]].fillna(0)
    if "profit_dispersion" in summary:
        profits = analysis.trader_profits(session)
        totals = profits.groupby("trader")[["profit", "equilibrium_profit"]]
        table = table.join(totals.sum().where(totals.count().eq(totals.size(), axis=0)))
    if session.has("earnings", "trader", "earnings"):
        table = table.join(session.earnings.groupby("trader")["earnings"].sum())
    return table.rename_axis("trader").reset_index()


def _final_holdings(session: Session) -> pd.DataFrame:
    if not session.has("holdings", "end") or profile_of(session).schedules(session) is not None:
        return pd.DataFrame()
    last = session.holdings[session.holdings["period"] == session.holdings["period"].max()]
    table = last.pivot_table("end", "trader", "asset", observed=True)
    return table.rename_axis(columns=None).reset_index(allow_duplicates=True)
