"""A session in the making, and the steps that the readers of all formats share."""

import re
import shlex
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cda.errors import InputError
from cda.readers.columns import fold
from cda.readers.fields import Fields, as_names
from cda.registry import design_profile

PERIOD_FIELDS = (
    "equilibrium_price",
    "uninformed_value",
    "informed_value",
    "up_value",
    "down_value",
    "dividend",
    "interest_rate",
    "consumption",
)
_CLOCK = (
    r"^(?:(?P<date>\d\d?[./-]\d\d?[./-]\d{2,4}|\d{4}/\d\d?/\d\d?),? +)?"
    r"(?P<first>\d+):(?P<second>\d+(?:[.,]\d+)?)(?::(?P<third>\d\d(?:[.,]\d+)?))?"
    r"\s?(?P<half>[AP]M)?$"
)
_HINTS = {"period": "(?<!g)round|period", "quantity": "qty|quant|units|volume"}
_PARTIES = ("trader", "buyer", "seller")


@dataclass
class Draft:
    """``notes`` say how the file was read; ``cautions`` are notes that deserve a warning."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    design: str | None = None
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    shifts: list[int] | None = None  # the periods in which the user says new schedules start

    def has(self, table: str, *columns: str) -> bool:
        """Whether there is such a table, with all of these columns."""
        return table in self.tables and all(name in self.tables[table] for name in columns)

    def merge(self, name: str, table: pd.DataFrame, keys: list[str]) -> None:
        """Add rows and columns to a table. New columns replace old ones of the same name."""
        if name in self.tables:
            old = self.tables[name]
            old = old.drop(columns=[c for c in table if c in old and c not in keys])
            if "trader" in keys and old["trader"].dtype != table["trader"].dtype:
                old, table = (t.assign(trader=as_names(t["trader"])) for t in (old, table))
            table = old.merge(table, on=keys, how="outer")
        self.tables[name] = table.sort_values(keys, kind="stable", ignore_index=True)

    def periods(self) -> np.ndarray:
        """Every period that the main file mentions."""
        listed = [self.tables[t]["period"] for t in ("periods", "trades") if self.has(t, "period")]
        return np.unique(np.concatenate(listed)) if listed else np.array([1])

    def parties(self) -> list[tuple[pd.DataFrame, str]]:
        """Every column that names traders."""
        return [(t, name) for t in self.tables.values() for name in _PARTIES if name in t]

    def agree_on_names(self) -> None:
        """Trader 7 must be the same in every table, though one file may have her as text."""
        if not all(table[name].dtype.kind == "i" for table, name in self.parties()):
            for table, name in self.parties():
                table[name] = as_names(table[name])


def seconds(fields: Fields, draft: Draft, *names: str) -> dict[str, np.ndarray]:
    """Those of these time fields that can be read, on one clock. Timestamps count from 0."""
    times, stamped = {}, []
    for name in (name for name in names if name in fields):
        cells = fields.cells(name).reset_index(drop=True)
        if cells.dtype.kind == "m":
            times[name] = cells.dt.total_seconds().to_numpy()
        elif (stamps := _timestamps(cells)) is not None:
            times[name] = stamps
            stamped.append(name)
        elif (clock := _clock(cells)) is not None:
            times[name] = clock
        else:
            try:
                times[name] = fields.numbers(name, allow_missing=True)
            except InputError as error:
                if name in fields.chosen:
                    raise
                del fields.used[name]
                draft.cautions.append(
                    f"The {name} was left out. {error} A time is seconds, a clock's reading on "
                    "one day, or like 2024-03-01 10:15:00."
                )
    origin = min((np.nanmin(times[name]) for name in stamped), default=0)
    return {n: (t - origin).round(6) if n in stamped else t for n, t in times.items()}


def _first_text(cells: pd.Series) -> str:
    place = cells.first_valid_index()
    return "" if place is None else str(cells[place])


def _clock(cells: pd.Series) -> np.ndarray | None:
    """m:ss, or a time of day. A date before it may be in any order, if it is the only one."""
    if not re.match(_CLOCK, _first_text(cells).upper()):
        return None
    codes, texts = pd.factorize(cells)
    parts = pd.Series(texts).astype(str).str.upper().str.extract(_CLOCK)
    if parts["date"].nunique() > 1:
        return None
    first, second, third = (
        parts[name].str.replace(",", ".").astype(float) for name in ("first", "second", "third")
    )
    hours = first.where(parts["half"].isna(), first % 12 + 12 * (parts["half"] == "PM"))
    of_day = parts[["date", "third", "half"]].notna().any(axis=1)
    total = np.where(of_day, 3600 * hours + 60 * second + third.fillna(0), 60 * first + second)
    return None if np.isnan(total).any() else np.append(total, np.nan)[codes]


def _timestamps(cells: pd.Series) -> np.ndarray | None:
    """ISO timestamps only: 01/02/2024 can be read two ways."""
    if cells.dtype.kind != "M" and _first_text(cells)[4:5] not in ("-", "/"):
        return None
    stamps = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    if stamps.isna().sum() > cells.isna().sum():
        return None
    return (stamps - pd.Timestamp("2000-01-01", tz="UTC")).dt.total_seconds().to_numpy()


def in_time_order(table: pd.DataFrame, draft: Draft, what: str) -> pd.DataFrame:
    """Sort by period and then by time, keeping the file's order where they do not decide."""
    period = table["period"].to_numpy() if "period" in table else np.ones(len(table))
    keys = [period]
    if "time" in table and table["time"].notna().all():
        step = np.diff(table["time"])[np.diff(period) == 0]
        if (step <= 0).all() and (step < 0).sum() > 2 and (np.diff(period) >= 0).all():
            draft.cautions.append(
                f"The time falls from row to row, as z-Tree's count-down does. The {what} keep "
                "the file's order, and the time was left out."
            )
            return table.drop(columns="time").reset_index(drop=True)
        keys.insert(0, table["time"].to_numpy())
    order = np.lexsort(keys)
    if (np.diff(order) < 0).any():
        draft.notes.append(f"The {what} were put in order of period and time.")
        table = table.iloc[order]
    return table.reset_index(drop=True)


def read_periods(fields: Fields, draft: Draft, names: tuple[str, ...] = PERIOD_FIELDS) -> None:
    """List the periods, with each field that is the same throughout a period."""
    period = fields.whole("period")
    table = pd.DataFrame({"period": np.unique(period)})
    for name in (name for name in names if name in fields):
        values = pd.Series(fields.numbers(name, allow_missing=True))
        first = values.groupby(period).transform("first")
        if not (differs := (values.notna() & (values != first)).to_numpy()).any():
            table[name] = values.groupby(period).first().to_numpy()
        elif name in fields.chosen or fields.prefix:
            fields.require(name, ~differs, "{} is not what an earlier row gives for the period")
        else:
            where = fields.locate(name, differs)
            draft.cautions.append(f"{where}: the {name} changes within a period, and was left out.")
            del fields.used[name]
    draft.merge("periods", table, ["period"])


def read_insiders(fields: Fields, draft: Draft) -> None:
    """Who was an insider: period by period, or by a role."""
    if "informed" in fields:
        flags = {"period": fields.whole("period"), "trader": fields.labels("trader")}
        table = pd.DataFrame(flags | {"informed": fields.flags("informed")})
        draft.merge("values", table.groupby(list(flags), as_index=False).any(), list(flags))
    if "role" in fields and "role" not in fields.used:
        role = fields.words("role").replace({"informed": "insider", "": None})
        table = pd.DataFrame({"trader": fields.labels("trader"), "role": role}).drop_duplicates()
        if table["trader"].is_unique:
            draft.merge("traders", table, ["trader"])
        else:
            draft.cautions.append("Some traders change role, so the roles were left out.")


def restarts(period: np.ndarray) -> np.ndarray:
    """The rows at which the periods start again, unless they are in no order at all."""
    step = np.diff(period, prepend=-np.inf)
    return (step < 0) & ((step < 0).sum() < (step > 0).sum() / 2)


def check_unused(fields: Fields, draft: Draft) -> None:
    """Warn of a column that may be the period or the quantity, where those were assumed."""
    for name, hint in _HINTS.items():
        if name in fields or name in fields.chosen:
            continue
        for column in fields.spare():
            if re.search(hint, fold(column)) and fields.table[column].nunique() > 1:
                draft.cautions.append(
                    f"No column gives the {name}, and {column!r} was not used. Pass --map "
                    f"{shlex.quote(f'{name}={column}')} if it is that, or else --map {name}="
                )
                break


def check_calendar(draft: Draft) -> None:
    """A list of trades cannot show a period that had none."""
    periods = draft.periods()
    if len(gaps := periods[:-1][(np.diff(periods) > 1) & (periods[:-1] > 0)] + 1):
        lines = draft.cautions if design_profile(draft.design).separate_periods else draft.notes
        lines.append(
            f"No row is in period {gaps[0]}, so it is left out. If it ran without a trade, list "
            "all the periods with --add periods=FILE."
        )


def check_spelling(draft: Draft) -> None:
    """Warn of two traders whose names differ only in case or punctuation."""
    seen: dict[str, str] = {}
    for table, column in draft.parties():
        names = [] if table[column].dtype.kind == "i" else table[column].dropna().unique()[:10_000]
        for name in names:
            if (other := seen.setdefault(fold(name).rstrip("."), name)) != name:
                draft.cautions.append(
                    f"{other!r} and {name!r} count as two traders. If they are one, mend that."
                )
                return
