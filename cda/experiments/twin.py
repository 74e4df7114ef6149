"""A session's twin: the same schedules and calendar, traded by robots."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cda.analysis.insiders.tables import period_starts
from cda.analysis.periods import finished_periods, period_column, period_trades
from cda.analysis.result import Display, Result, keeps_warnings
from cda.analysis.summary import left_out, summarize
from cda.analysis.surplus import efficiency_to_average, has_schedules, is_buyers_unit
from cda.checks import check_session, check_type
from cda.designs.custom import REDEALT
from cda.designs.settings import Scenario
from cda.errors import InputError, MissingDataError
from cda.experiments.runner import Execution, Variant, run_variants
from cda.registry import DESIGNS
from cda.scenario import load_scenario
from cda.seeds import resolve_seed
from cda.session import Session
from cda.settings import fold

STATISTICS = ("alpha", "efficiency")
BAND = {"low": 0.05, "median": 0.5, "high": 0.95}

_ZIP_STEP = 5 / 200  # Cliff and Bruten's largest absolute step: 5 cents, at a price of $2
_FINEST_TICK = 4  # decimal places


@dataclass(frozen=True, repr=False, eq=False)
class Twin(Result):
    """The people's α and efficiency beside those of robots in the same market.

    ``periods`` has the people's ``alpha`` and ``efficiency`` and, for each strategy, the 5%, 50%
    and 95% points over runs: ``zip.alpha_low``, ``zip.alpha_median``, ``zip.alpha_high`` and so on.
    ``overall`` has the means over periods, and the share of periods in which the people are inside
    each band. ``notes`` say how many periods a mean leaves out.
    ``scenario`` can be passed to ``cda.run``.
    """

    name: str
    strategies: tuple[str, ...]
    runs: int
    seed: int
    scenario: dict[str, Any]
    periods: pd.DataFrame
    overall: pd.DataFrame
    notes: list[str]

    @property
    def observations(self) -> int:
        """The number of periods compared."""
        return len(self.periods)

    @property
    def _who(self) -> str:
        return self.overall["traders"].iloc[0]

    def _display(self) -> Display:
        facts = {
            "runs of each strategy": self.runs,
            "seed": self.seed,
            "seconds a period": self.scenario["period_seconds"],
            "seconds between a trader's orders": self.scenario["wake_interval"],
        }
        tables = {
            f"{name.capitalize()}, %: median (5% to 95%)": self._bands(name) for name in STATISTICS
        }
        means = f"Means over periods, and the share of periods with the {self._who} inside the band"
        tables[means] = self.overall.round(2)
        return Display(f"Twins of {self.name}", facts, tables, self.notes)

    def _bands(self, name: str) -> pd.DataFrame:
        people = [f"{value:.1f}" if np.isfinite(value) else "-" for value in self.periods[name]]
        table = pd.DataFrame({"period": self.periods["period"], self._who: people})
        for strategy in self.strategies:
            band = self.periods[[f"{strategy}.{name}_{point}" for point in BAND]].to_numpy()
            table[strategy] = [
                f"{median:.1f} ({low:.1f} to {high:.1f})" if np.isfinite(median) else "-"
                for low, median, high in band
            ]
        return table


@keeps_warnings
def twin(
    session: Session,
    strategies: Sequence[str] | str = ("zic", "zip"),
    *,
    runs: int = 200,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> Twin:
    """Run the session's own market ``runs`` times with each strategy, and compare.

    The robots get the people's units in each period, periods of the same length, and order as
    often as the people did. ``overrides`` sets scenario keys, such as ``{"wake_interval": 2}``.
    ``jobs`` and ``progress`` are as for ``cda.run_many``.
    """
    check_session(session)
    check_type(strategies, Iterable, 'names of strategies, such as ["zic", "zip"]')
    given = strategies.split(",") if isinstance(strategies, str) else list(strategies)
    for name in given:
        check_type(name, str, "the name of a built-in strategy")
    names = tuple(dict.fromkeys(fold(name) for name in given if name.strip()))
    if not names:
        raise InputError("Name at least one strategy for the twin, such as zic,zip.")
    session = finished_periods(session)
    own = scenario_from_session(session)
    scenarios = {name: load_scenario(own, strategy=name, overrides=overrides) for name in names}
    people = summarize(_on_its_schedules(session))
    people["efficiency"] = efficiency_to_average(people)
    if any(scenario.periods != len(people) for scenario in scenarios.values()):
        raise InputError(f"A twin must have the session's own {len(people)} periods.")
    seed = resolve_seed(seed)
    periods = people[["period", *STATISTICS]].copy()
    who = "people" if session.scenario is None else "session"
    overall = [{"traders": who, **people[list(STATISTICS)].mean()}]
    notes = [f"{who}: {note}" for note in left_out(people)]
    if session.scenario is not None and session.design not in DESIGNS:
        notes.append("The twins have the session's values, but not its design's rules or payments.")
    variants = [Variant(scenario, {"strategy": name}) for name, scenario in scenarios.items()]
    table = run_variants(variants, runs, seed, execution=Execution(jobs, None, progress)).table
    for name in names:
        robots = table[table["strategy"] == name]
        notes += [f"{name}: {note}" for note in left_out(robots)]
        overall.append({"traders": name, **robots[list(STATISTICS)].mean()})
        for statistic in STATISTICS:
            band = robots.groupby("period")[statistic].quantile(list(BAND.values())).unstack()
            periods[[f"{name}.{statistic}_{point}" for point in BAND]] = band.to_numpy()
            overall[-1][f"{statistic}_inside"] = _share_inside(people[statistic], band.to_numpy())
    described = scenarios[names[0]].to_dict()
    return Twin(session.name, names, runs, seed, described, periods, pd.DataFrame(overall), notes)


def _on_its_schedules(session: Session) -> Session:
    """The robots' α is about the schedules' equilibrium, so no other price may stand for it."""
    if not session.has("periods", "equilibrium_price"):
        return session
    tables = {name: session[name] for name in ("trades", "traders", "values") if name in session}
    return Session(
        tables | {"periods": session.periods.filter(["period", REDEALT])},
        design=session.design,
        metadata=session.metadata,
    )


def _share_inside(values: pd.Series, band: np.ndarray) -> float:
    rounding = 1e-9
    inside = (values >= band[:, 0] - rounding) & (values <= band[:, -1] + rounding)
    return inside[values.notna()].mean()


def scenario_from_session(session: Session) -> Scenario:
    """The scenario with this session's schedules, calendar and price grid.

    Its periods count from 1, whatever the session's are called. A session of a built-in design
    gives the scenario that it ran.
    """
    periods = period_trades(session).periods
    if not has_schedules(session):
        raise MissingDataError(
            "A twin needs buyers' values and sellers' costs, and this session has none. "
            "For a data file, give them with --values (values= in Python)."
        )
    if session.scenario is not None and session.design in DESIGNS:
        return load_scenario(session.scenario, overrides={"periods": len(periods)})
    (_, first), *later = _schedules(session, periods)
    tick = _tick(session)
    keys = {
        "design": "induced-values",
        "name": "twin",
        "periods": len(periods),
        **_calendar(session, periods),
        "market": {"tick": tick},
        "traders": [{"role": role, "values": values} for role, values in first.items()],
        "shifts": [
            {"period": at, "buyers": each["buyer"], "sellers": each["seller"]} for at, each in later
        ],
    }
    if (price := summarize(session)["equilibrium_price"].mean()) > 0:
        keys["strategies"] = {"zip": {"absolute_step": round(_ZIP_STEP * price / tick, 3)}}
    return load_scenario(keys)


def _schedules(session: Session, periods: np.ndarray) -> list[tuple[int, dict[str, list]]]:
    """Each new schedule with its period's number from 1. Someone absent has no units."""
    values = session.values.assign(role=np.where(is_buyers_unit(session), "buyer", "seller"))
    cast = {r: values["trader"][values["role"] == r].unique() for r in ("buyer", "seller")}
    if lacking := [role for role, traders in cast.items() if not len(traders)]:
        raise MissingDataError(f"A twin needs both sides, and the values have no {lacking[0]}.")
    units: dict[tuple, list[float]] = {}
    for *key, value in values[["period", "role", "trader", "value"]].itertuples(index=False):
        units.setdefault(tuple(key), []).append(value)
    found: list[tuple[int, dict[str, list]]] = []
    for number, period in enumerate(periods, 1):
        schedule = {
            role: [sorted(units.get((period, role, trader), [])) for trader in traders]
            for role, traders in cast.items()
        }
        if not found or schedule != found[-1][1]:
            found.append((number, schedule))
    return found


def _tick(session: Session) -> float:
    """The largest of 1, 0.1, 0.01, ... of which all values and prices are multiples."""
    table = "orders" if session.has("orders", "price") else "trades"
    amounts = np.concatenate([session.column("values", "value"), session.column(table, "price")])
    amounts = amounts[np.isfinite(amounts)]
    exact = (n for n in range(_FINEST_TICK) if np.allclose(amounts, amounts.round(n), 0, 1e-9))
    return 10.0 ** -next(exact, _FINEST_TICK)


def _calendar(session: Session, periods: np.ndarray) -> dict[str, float]:
    """The length of a period, and the mean time between the orders of a trader with units left.

    Without a log of timed orders, a robot has as many turns as in Smith's market.
    """
    logs = [t for t in ("orders", "trades") if session.has(t, "time", "period")]
    if not logs:
        return {}
    starts = period_starts(session, periods)
    elapsed = {
        t: session[t]["time"] - starts[np.searchsorted(periods, session[t]["period"])] for t in logs
    }
    given = period_column(session, "end", periods) - starts
    seconds = float(given.max() if np.isfinite(given).all() else pd.concat(elapsed).max())
    if not seconds > 0:
        return {}
    usual = (
        Scenario.model_fields["wake_interval"].default
        / Scenario.model_fields["period_seconds"].default
    )
    interval = seconds * usual
    if len(logs) == 2 and session.has("trades", "buyer", "seller") and len(session.orders):
        interval = _time_in_market(session, elapsed["trades"], seconds) / len(session.orders)
    return {"period_seconds": round(seconds, 3), "wake_interval": float(f"{interval:.3g}")}


def _time_in_market(session: Session, elapsed: pd.Series, seconds: float) -> float:
    """Trader-seconds with a unit left: until her last unit is traded, or the period ends."""
    trades = session.trades.assign(elapsed=elapsed)
    sides = pd.concat([trades.assign(trader=trades[party]) for party in ("buyer", "seller")])
    done = sides.groupby(["period", "trader"]).agg({"quantity": "sum", "elapsed": "max"})
    units = session.values.groupby(["period", "trader"]).size()
    done = done.reindex(units.index)
    return float(done["elapsed"].where(done["quantity"] >= units).fillna(seconds).sum())
