"""Which statistics a session's data cannot support, and what is lacking."""

import pandas as pd

from cda.analysis.surplus import has_schedules
from cda.session import Session

_PERIODS_NAMED = 8


def unsupported(session: Session, summary: pd.DataFrame) -> dict[str, str]:
    """The reason for each column of ``summarize`` that is empty or has gaps, by column."""
    if session.design == "portfolio":
        reasons = _portfolio(session)
    elif has_schedules(session):
        reasons = _induced_values(session, summary)
    else:
        reasons = _without_schedules(session, summary)
    if not summary["trades"].any():
        return reasons | dict.fromkeys(("mean_price", "alpha"), "There is no trade.")
    return reasons


def _induced_values(session: Session, summary: pd.DataFrame) -> dict[str, str]:
    reasons: dict[str, str] = {}
    if (apart := summary["equilibrium_price"].isna()).any():
        reason = f"Supply and demand do not cross in {_periods(summary, apart)}."
        reasons |= dict.fromkeys(("equilibrium_price", "alpha"), reason)
    unknown = summary["efficiency"].isna() & (summary["trades"] > 0) & ~apart
    if not session.has("trades", "buyer", "seller"):
        reason = "The trades do not name the buyer and the seller (--map buyer=COLUMN)."
    elif unknown.any():
        reason = (
            f"In {_periods(summary, unknown)}, somebody trades a unit that has no value. The "
            "values must name their traders as the trades do, and list every unit."
        )
    else:
        return reasons
    return reasons | dict.fromkeys(("efficiency", "profit_dispersion"), reason)


def _without_schedules(session: Session, summary: pd.DataFrame) -> dict[str, str]:
    reasons: dict[str, str] = {}
    if (unknown := summary["equilibrium_price"].isna()).any():
        where = "" if unknown.all() else f" in {_periods(summary, unknown)}"
        reason = f"No equilibrium is known{where}. Give --equilibrium-price or --values."
        reasons |= dict.fromkeys(("equilibrium_price", "alpha"), reason)
    if summary["efficiency"].isna().all():
        reason = "They need buyers' values and sellers' costs (--values)."
        if session.design is not None:
            reason = "They are not defined where each trader may both buy and sell."
        reasons |= dict.fromkeys(("efficiency", "profit_dispersion"), reason)
    return reasons


def _portfolio(session: Session) -> dict[str, str]:
    has = {
        "the assets' payoffs (--payoffs)": "payoffs" in session,
        "closing holdings (--holdings)": session.has("holdings", "end"),
        "each trader's risk_aversion (--add traders=FILE)": session.has("traders", "risk_aversion"),
        "opening holdings": session.has("holdings", "start"),
    }
    needs = {"sharpe_gap": 2, "separation_distance": 2, "equilibrium_prices": 3, "alpha": 3}
    reasons: dict[str, str] = {}
    for statistic, count in (needs | {"efficiency": 4}).items():
        if lacking := [what for what in list(has)[:count] if not has[what]]:
            reasons[statistic] = f"The data lack {' and '.join(lacking)}."
    return reasons


def _periods(summary: pd.DataFrame, chosen: pd.Series) -> str:
    numbers = summary["period"][chosen].tolist()
    more = f" and {len(numbers) - _PERIODS_NAMED:,} more" * (len(numbers) > _PERIODS_NAMED)
    return f"period{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_PERIODS_NAMED]))}{more}"


def by_reason(reasons: dict[str, str]) -> list[str]:
    """A line for each reason, after the statistics that it affects."""
    names: dict[str, list[str]] = {}
    for statistic, reason in reasons.items():
        names.setdefault(reason, []).append(statistic.replace("_", " "))
    return [f"{', '.join(statistics)}: {reason}" for reason, statistics in names.items()]
