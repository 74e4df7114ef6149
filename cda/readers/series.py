"""Long series of prices and dividends: Goyal and Welch's, Shiller's, and plain tables."""

import datetime
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cda.checks import refuse_options
from cda.errors import InputError, list_names
from cda.readers.columns import column_name, find_column, fold, label, numbers, require, source
from cda.readers.files import DataFile
from cda.readers.guessing import SERIES_NAMES, guess_column
from cda.readers.sessions import read_session
from cda.readers.tables import FilePath, TableOptions, read_table
from cda.session import Session, is_saved, load

_REAL_NAMES = {"price": "real price", "dividend": "real dividend"}
_GOYAL_WELCH_DATES = ("yyyyq", "yyyymm", "yyyy")  # the first is the sheet that is preferred
_HEADER_ROWS = 20
MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
CODES = {"monthly": "M", "quarterly": "Q", "annual": "Y"}

_YEAR = r"([12]\d{3})"
_QUARTER = re.compile(rf"{_YEAR}(?:[-\s:./]?q|:)?([1-4])|q([1-4])[-\s:./]?{_YEAR}")
_MONTH = re.compile(rf"{_YEAR}(?:[-:/m]|(?=\d\d$))(0?[1-9]|1[0-2])")
_DAY = re.compile(r"\d+\D+\d+\D+\d+.*|\d{8}|\d\d?\D[12]\d{3}|.*[a-z]{3}.*")


@dataclass(frozen=True)
class LongSeries:
    """``table`` has price and dividend, and may have cpi and risk_free; a row a period, in order.

    ``no_bond`` is what to say if risk_free is absent. ``annual_dividends`` means that each row
    holds twelve months' dividends. A ``published`` series' risk-free return is known to be gross.
    """

    table: pd.DataFrame
    name: str
    no_bond: str = ""
    annual_dividends: bool = False
    published: bool = False
    notes: tuple[str, ...] = ()

    @property
    def frequency(self) -> str | None:
        """As the dates show it; None without dates."""
        code = getattr(self.table.index, "freqstr", "-")[0]
        return next((name for name in CODES if CODES[name] == code), None)


class _Layout(NamedTuple):
    """Where a published table stands in a file, and how to read it. The lowest rank is taken."""

    rank: int
    sheet: str | int | None
    header_row: int
    read: Callable[[pd.DataFrame], LongSeries]


def read_series(
    path: FilePath,
    named: Mapping[str, str | None] | None = None,
    annual_dividends: bool = False,
    **reading: Any,
) -> LongSeries | Session:
    """A saved session; a published workbook, known by its columns; a trade log; or a plain table.

    ``named`` gives the file's date, price, dividend, risk_free or cpi column, and makes it a plain
    table. ``reading`` goes to ``read_table``.
    """
    columns = {field: name for field, name in (named or {}).items() if name is not None}
    if is_saved(path):
        refuse_options("a session", **columns, annual_dividends=annual_dividends, **reading)
        return load(path)
    layout = None if columns else _recognise(path, reading)
    if layout is None:
        table = read_table(path, **reading)
        if _is_trade_log(table) and set(columns) <= {"price", "dividend"}:
            refuse_options("a list of trades", annual_dividends=annual_dividends)
            return read_session(path, columns=columns, **reading)
        series = series_from_table(table, Path(path).name, columns)
        return replace(series, annual_dividends=annual_dividends)
    with warnings.catch_warnings():
        if layout.read in (_shiller_monthly, _shiller_annual):
            warnings.simplefilter("ignore")  # about Shiller's headings and footnotes
        place: dict[str, Any] = {"sheet": layout.sheet, "header_row": layout.header_row}
        table = read_table(path, **(reading | place))
    return replace(layout.read(table), name=source(table), annual_dividends=True, published=True)


def series_from_table(
    table: pd.DataFrame, name: str, columns: Mapping[str, str] | None = None
) -> LongSeries:
    """A table's columns, by the names in ``columns`` or else by their usual names."""
    if isinstance(table.index, pd.PeriodIndex | pd.DatetimeIndex):
        table = table.assign(date=table.index).reset_index(drop=True)
    given = columns or {}
    found = {f: guess_column(table, given.get(f), usual) for f, usual in SERIES_NAMES.items()}
    if not (found["price"] and found["dividend"]) or any(_is_real(found[f]) for f in _REAL_NAMES):
        found |= _real_pair(table, found, given)
    for field in ("price", "dividend"):
        if found[field] is None:
            raise InputError(_no_column(table, field, bool(given)))
    date, notes = found.pop("date"), []
    if found["cpi"] and _is_real(found["price"]):
        notes.append(f"The prices are real, so nothing was deflated by {found.pop('cpi')!r}.")
    elif found["cpi"]:
        notes.append(f"Prices, dividends and returns were deflated by {found['cpi']!r}.")
    values = _columns(table, date, **{field: column for field, column in found.items() if column})
    no_bond = f"{name} has no risk-free return. Name its column with --risk-free."
    return LongSeries(values, name, no_bond, notes=tuple(notes))


def _is_real(column: str | None) -> bool:
    return fold(column).startswith("real")


def _real_pair(
    table: pd.DataFrame, found: Mapping[str, str | None], given: Mapping[str, str]
) -> dict[str, str]:
    """The real price and dividend, for those not given: a real one never goes with a nominal."""
    real = {f: find_column(table, name) for f, name in _REAL_NAMES.items() if f not in given}
    pair = {field: real.get(field) or found[field] for field in _REAL_NAMES}
    if real and all(pair.values()) and _is_real(pair["price"]) != _is_real(pair["dividend"]):
        raise InputError(
            f"In {source(table)}, only one of {pair['price']!r} and {pair['dividend']!r} seems to "
            "be real. Name a pair in the same terms with --price and --dividend (in Python, "
            "rename them)."
        )
    return {field: column for field, column in pair.items() if column}


def _no_column(table: pd.DataFrame, field: str, named: bool) -> str:
    why = "It was not recognised as Goyal and Welch's or Shiller's"
    if named:
        why = "Once a column is named, even a published file is read as a plain table"
    return (
        f"{source(table)} has no {field} column. {why}: name it with --{field} (in Python, rename "
        f"it). The columns are: {list_names(table.columns, 30)}."
    )


def _columns(table: pd.DataFrame, date: str | None, **columns: str) -> pd.DataFrame:
    """These columns as numbers, in the order of their dates."""
    values = {field: numbers(table, name, allow_missing=True) for field, name in columns.items()}
    if date is None or table.empty:
        return pd.DataFrame(values, pd.RangeIndex(1, len(table) + 1))
    require(table, date, table[date].notna().to_numpy(), "the date is missing")
    labels, year = table[date].tolist(), find_column(table, "year")
    if year and fold(date) in ("quarter", "month") and len(label(labels[0])) <= 2:
        mark = fold(date)[0]
        parts = (label(part).casefold().removeprefix(mark) for part in labels)
        labels = [f"{label(y)}{mark}{part}" for y, part in zip(table[year], parts, strict=True)]
    dates = parse_dates(labels, f"column {date!r} of {source(table)}")
    return pd.DataFrame(values, dates).sort_index()


def _is_trade_log(table: pd.DataFrame) -> bool:
    """Whether numbered periods have several rows each."""
    period = find_column(table, "period", "round")
    if period is None or table[period].dtype.kind not in "iuf":
        return False
    return bool(table[period].max() < 10_000 and table[period].duplicated().mean() > 0.25)


def _recognise(path: FilePath, reading: Mapping[str, Any]) -> _Layout | None:
    file = DataFile(path)
    options = TableOptions(**{key: value for key, value in reading.items() if key != "where"})
    if file.kind == "parquet":
        names = list(map(fold, file.parquet().columns))
        return _layout(names, options.sheet, 1)
    sheets = file.sheets if options.sheet is None and file.sheets else [options.sheet]
    found = (
        _layout(list(map(fold, grid.row(row))), sheet, row + 1)
        for sheet, grid in zip(sheets, options.grids(file), strict=True)
        for row in range(min(len(grid), _HEADER_ROWS))
    )
    return min(filter(None, found), key=lambda layout: layout.rank, default=None)


def _layout(names: list[str], sheet: str | int | None, row: int) -> _Layout | None:
    if "d12" in names and {"index", "price"} & set(names):
        for rank, date in enumerate(_GOYAL_WELCH_DATES):
            if date in names:
                return _Layout(rank, sheet, row, _goyal_welch)
    if {"p", "d", "e", "r", "rlong", "cpi"} <= set(names):
        return _Layout(0, sheet, row, _shiller_annual)
    if {"date", "p", "d", "e", "cpi"} <= set(names):
        return _Layout(0, sheet, row, _shiller_monthly)
    if {"date", "sp500", "dividend", "earnings", "consumerpriceindex"} <= set(names):
        return _Layout(0, sheet, row, _shiller_datahub)
    return None


def _goyal_welch(table: pd.DataFrame) -> LongSeries:
    """Rfree and infl are net, over the row's own period."""
    wanted = {"risk_free": "Rfree", "cpi": "infl"}
    values = _columns(
        table,
        find_column(table, *_GOYAL_WELCH_DATES),
        price=find_column(table, "Index") or "price",
        dividend="D12",
        **{field: name for field, name in wanted.items() if find_column(table, name)},
    )
    if "risk_free" in values:
        values["risk_free"] += 1
    if "cpi" in values:
        values["cpi"] = (1 + values["cpi"]).cumprod()
    terms = "deflated by infl" if "cpi" in values else "not deflated, for want of infl"
    note = f"Goyal and Welch's data, {terms}. A period's dividend is its share of D12."
    return LongSeries(values, "", "The table has no Rfree column.", notes=(note,))


def _shiller_rows(table: pd.DataFrame, date: str) -> pd.DataFrame:
    """Without the headings above the figures and the notes below them."""
    return table[table[date].astype(str).str.match(r".{0,7}\d{4}[-\d.,:/ QM]*$", na=False)]


def _shiller_monthly(table: pd.DataFrame) -> LongSeries:
    date = column_name(table, "Date")
    rows = _shiller_rows(table, date)
    return _shiller_months(_columns(rows, date, price="P", dividend="D", cpi="CPI"))


def _shiller_datahub(table: pd.DataFrame) -> LongSeries:
    """DataHub's copy of the monthly data, which has 0 for what is not yet published."""
    names = {"price": "SP500", "dividend": "Dividend", "cpi": "Consumer Price Index"}
    values = _columns(table, column_name(table, "Date"), **names)
    return _shiller_months(values.where(values != 0))


def _shiller_months(values: pd.DataFrame) -> LongSeries:
    note = (
        "Shiller's monthly data, deflated by the CPI. His prices are monthly averages, and his "
        "dividends are twelve-month totals."
    )
    no_bond = "Shiller's monthly data have a ten-year yield, but no short interest rate."
    return LongSeries(values, "", no_bond, notes=(note,))


def _shiller_annual(table: pd.DataFrame) -> LongSeries:
    """P and CPI are January's, so they close the year before; D and R belong to the row's year."""
    date = table.columns[0]
    rows = _shiller_rows(table, date)
    values = _columns(rows, date, price="P", dividend="D", risk_free="R", cpi="CPI")
    values[["price", "cpi"]] = values[["price", "cpi"]].shift(-1)
    values["risk_free"] = 1 + values["risk_free"] / 100
    note = "Shiller's annual data, deflated by the CPI. A year ends at the next January's price."
    return LongSeries(values, "", "The column R is empty.", notes=(note,))


def parse_label(label: object) -> pd.Period | None:
    """A year, a quarter or a month that can be read in one way only.

    >>> [str(parse_label(text)) for text in (1927, "1927q2", "1927:2", 19272, 192706, "1927-06")]
    ['1927', '1927Q2', '1927Q2', '1927Q2', '1927-06', '1927-06']
    """
    text = _text(label)
    if re.fullmatch(_YEAR, text):
        return pd.Period(year=int(text), freq="Y")
    if found := _QUARTER.fullmatch(text):
        year, quarter = found[1] or found[4], found[2] or found[3]
        return pd.Period(year=int(year), quarter=int(quarter), freq="Q")
    if found := _MONTH.fullmatch(text):
        return pd.Period(year=int(found[1]), month=int(found[2]), freq="M")
    return None


def parse_dates(labels: Sequence[object], name: str) -> pd.Index:
    """Periods without a gap, in the order given; or whole numbers, if the rows are only counted.

    Where a form has several readings (01/04/1990; 1871.1), the one that leaves no gap is taken.
    """
    texts = [_text(label) for label in labels]
    if all(text.isdecimal() and len(text) < 10 for text in texts) and min(map(int, texts)) < 1000:
        counts = np.array(list(map(int, texts)))
        if flaw := _flaw(counts, texts, 1):
            raise InputError(f"{name} must count the periods one by one, but {flaw}.")
        return pd.Index(counts)
    flaws = []
    for months in _readings(texts):
        step = int(np.median(np.diff(np.sort(months)))) if len(months) > 1 else 3
        frequency = next((key for key, value in MONTHS.items() if value == step), None)
        if frequency is None:
            flaws.append((1, "they are not a month, a quarter or a year apart"))
        elif flaw := _flaw(months, texts, step):
            flaws.append((0, flaw))
        else:
            return pd.PeriodIndex.from_ordinals(months - 1970 * 12, freq="M").asfreq(
                CODES[frequency]
            )
    if flaws:
        raise InputError(
            f"The dates in {name} must be monthly, quarterly or annual, each once and without a "
            f"gap, but {min(flaws, key=lambda each: each[0])[1]}."
        )
    odd = next((text for text in texts if not list(_readings([text]))), texts[0])
    raise InputError(
        f"{name} holds {odd[:40]!r}, which is not a date like the others. "
        "Write dates as 1927Q2, 1927-06, 1927-06-30 or 1927."
    )


def _text(label: object) -> str:
    if isinstance(label, datetime.date):
        return f"{label.year:04}-{label.month:02}"
    return re.sub(r"\.0+$", "", str(label).strip().casefold())


def _flaw(places: np.ndarray, texts: Sequence[str], step: int) -> str | None:
    order = np.argsort(places, kind="stable")
    for at in np.flatnonzero(np.diff(places[order]) != step)[:1]:
        before, after = order[at], order[at + 1]
        if places[before] == places[after]:
            return f"{texts[after].upper()} comes twice"
        return f"{texts[before].upper()} is followed by {texts[after].upper()}"
    return None


def _readings(texts: Sequence[str]) -> Iterator[np.ndarray]:
    """Each way to read all of the texts, as months since the year 0."""
    for reading in _READINGS:
        try:
            yield np.array(reading(texts))
        except (ValueError, OverflowError):
            continue


def _labelled(texts: Sequence[str]) -> list[int]:
    periods = [parse_label(text) for text in texts]
    if None in periods:
        raise ValueError
    return [12 * period.year + period.month - 1 for period in periods if period is not None]


def _decimal(per_unit: int, months: int) -> Callable[[Sequence[str]], list[int]]:
    """The digits after the point count months (1871.1 is October) or quarters (1927.2)."""

    def read(texts: Sequence[str]) -> list[int]:
        pairs = [divmod(round(_year(text) * per_unit), per_unit) for text in texts]
        if not all(1 <= part <= 12 // months for _, part in pairs):
            raise ValueError
        return [12 * year + part * months - 1 for year, part in pairs]

    return read


def _fractional(texts: Sequence[str]) -> list[int]:
    """Years with a fraction, as R writes them: 1927.25 is April."""
    return [int(_year(text) * 12 + 0.1) for text in texts]


def _year(text: str) -> float:
    if not 1000 <= (year := float(text.replace(",", "."))) < 3000:
        raise ValueError
    return year


def _serial(texts: Sequence[str]) -> list[int]:
    """A spreadsheet's count of days, where a cell has lost its date format."""
    if not all(text.isdecimal() and len(text) <= 5 for text in texts):
        raise ValueError
    days = pd.to_datetime(list(map(int, texts)), unit="D", origin="1899-12-30")
    return list(12 * days.year + days.month - 1)


def _calendar(day_first: bool) -> Callable[[Sequence[str]], list[int]]:
    def read(texts: Sequence[str]) -> list[int]:
        if not all(len(text) < 40 and _DAY.fullmatch(text) for text in texts):
            raise ValueError
        year_first = re.match(_YEAR, texts[0])  # and then the month always follows
        days = pd.to_datetime(texts, dayfirst=day_first and not year_first, format="mixed")
        return list(12 * days.year + days.month - 1)

    return read


_READINGS = (
    _labelled,
    _decimal(100, 1),
    _decimal(10, 3),
    _fractional,
    _serial,
    _calendar(day_first=False),
    _calendar(day_first=True),
)
