"""Read a session of people from a laboratory's export."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields as dataclass_fields
from typing import Any, TypeAlias

import pandas as pd

from cda.checks import check_type
from cda.errors import InputError, list_names, suggest, warn
from cda.output import as_path
from cda.readers.columns import find_column, select_rows, source
from cda.readers.draft import Draft, check_calendar, check_spelling, check_unused
from cda.readers.extras import ADDITIONS, add_equilibrium_price
from cda.readers.fields import FIELDS, Fields, check_field
from cda.readers.files import DataFile
from cda.readers.flexemarkets import is_flexemarkets, read_flexemarkets
from cda.readers.markets import Finder, Market
from cda.readers.order_log import is_order_log, read_order_log
from cda.readers.schedules import separate_sides
from cda.readers.tables import FilePath, TableOptions, by_name, read_table
from cda.readers.trade_list import is_contracts, read_contracts, read_trade_list
from cda.registry import DESIGNS, design_profile
from cda.session import Session, is_saved, load

Data: TypeAlias = FilePath | pd.DataFrame

_MARKETS_LISTED = 100


def read_session(
    path: Data,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    values: Data | None = None,
    equilibrium_price: float | Sequence[float] | None = None,
    shifts: Sequence[int] | None = None,
    holdings: Data | None = None,
    payoffs: Data | None = None,
    add: Mapping[str, Data] | None = None,
    **table_options: Any,
) -> Session:
    """Read one market from a data file or a DataFrame, or open a session folder.

    A trade list, a log of bids and asks, z-Tree's contracts and a Flex-E-Markets export are known
    by their content. ``columns`` names the column of a field that has an unusual name, as in
    ``{"price": "p"}``. ``where`` picks one market of several: ``{"treatment": "Full", "game": 1}``.

    ``values``, ``holdings`` and ``payoffs`` are second files (``"book.xlsx:Sheet"`` for a sheet) or
    DataFrames; ``add`` gives the tables ``traders``, ``periods`` and ``orders`` in the same way.
    ``shifts`` lists the periods in which new traders or units replace old ones. The other options
    are those of ``read_table``.

    ``session.metadata["reading"]`` says how the file was read.
    """
    given: dict[str, Any] = {
        "columns": columns,
        "where": where,
        "values": values,
        "equilibrium_price": equilibrium_price,
        "shifts": shifts,
        "holdings": holdings,
        "payoffs": payoffs,
        "add": add,
    }
    reading = {name: value for name, value in (given | table_options).items() if value is not None}
    if isinstance(path, str | os.PathLike) and is_saved(path):
        if reading:
            raise InputError(f"{path} is a saved session, so no reading option applies to it.")
        return load(path)
    return Source(path, **reading).only_session()


class Source:
    """A file's markets, each of which becomes a session on demand. Options as ``read_session``."""

    def __init__(self, path: Data, **reading: Any) -> None:
        self._columns = _checked_columns(by_name(reading.pop("columns", None), "columns"))
        self._price = reading.pop("equilibrium_price", None)
        self._shifts = _checked_shifts(reading.pop("shifts", None))
        where = by_name(reading.pop("where", None), "where")
        seconds = by_name(reading.pop("add", None), "add")
        seconds |= {n: reading.pop(n) for n in ("values", "payoffs", "holdings") if n in reading}
        _check_names(seconds, ADDITIONS, "--add has no table")
        _check_names(reading, [f.name for f in dataclass_fields(TableOptions)], "No such option as")
        for name, data in {"the session": path, **seconds}.items():
            check_type(data, str | os.PathLike | pd.DataFrame, f"a file or a DataFrame for {name}")
        # Absolute, since the working folder may change before the session is saved.
        self._inputs = [
            as_path(data).absolute()
            for data in (path, *seconds.values())
            if not isinstance(data, pd.DataFrame)
        ]
        portfolio = "payoffs" in seconds or "holdings" in seconds
        finder = Finder(TableOptions(**reading), self._columns, where, portfolio)
        if isinstance(path, pd.DataFrame):
            self.name, self.markets = "table", finder.in_table(_from_frame(path))
        else:
            file = DataFile(path)
            self.name, self.markets = file.name, finder.in_file(file)
        shared = {n: reading[n] for n in ("decimal", "encoding", "missing") if n in reading}
        self._seconds = {n: _second(seconds[n], shared) for n in ADDITIONS if n in seconds}

    def only_session(self) -> Session:
        """The file's one market. Several are never pooled, so they are an error that lists them."""
        if len(self.markets) == 1:
            session = self.session(self.markets[0])
            for caution in session.metadata["reading"]["warnings"]:
                warn(caution)
            return session
        lines = [f"  {each.options}  ({len(each.fields):,} rows)" for each in self.markets]
        raise InputError(
            f"{self.name} holds {len(lines):,} markets. Pick one (where= in Python), or pool "
            "them on purpose with --map market=\n" + list_names(lines, _MARKETS_LISTED, "\n")
        )

    def title(self, market: Market) -> str:
        """A market's name: the file's, and what tells it from the others."""
        return ", ".join([self.name, *(f"{name} {value}" for name, value in market.key.items())])

    def session(self, market: Market) -> Session:
        """Read one market."""
        fields, draft = market.fields, Draft(notes=list(market.notes), shifts=self._shifts)
        kind, read = _recognise(fields)
        fields.used.clear()
        if "values" in self._seconds:
            fields.ignore("value", "buyer_value", "seller_cost")
        read(fields, draft)
        check_unused(fields, draft)
        for name, table in self._seconds.items():
            ADDITIONS[name](self._second_fields(name, table, market), draft)
            draft.notes.append(f"The {name} are from {source(table)}.")
        if self._price is not None:
            add_equilibrium_price(draft, self._price)
        _finish(draft)
        check_calendar(draft)
        reading = {
            "file": source(fields.table),
            "kind": kind,
            "rows": len(fields),
            "where": market.key,
            "columns": dict(fields.used),
            "unused_columns": [name for name in fields.spare() if name not in market.key],
            "notes": draft.notes,
            "warnings": draft.cautions,
        }
        name, metadata = self.title(market), {"reading": reading}
        session = Session(draft.tables, name=name, design=draft.design, metadata=metadata)
        session._inputs = self._inputs
        return session

    def _second_fields(self, name: str, table: pd.DataFrame, market: Market) -> Fields:
        """A second file may cover several markets too, if it has the same columns for them."""
        key = {column: value for column, value in market.key.items() if find_column(table, column)}
        prefix = f"{name}."
        chosen = {
            f.removeprefix(prefix): c for f, c in self._columns.items() if f.startswith(prefix)
        }
        return Fields(
            select_rows(table, key).drop(columns=[find_column(table, c) for c in key]),
            chosen,
            prefix,
        )


def _recognise(fields: Fields) -> tuple[str, Callable[[Fields, Draft], None]]:
    if is_flexemarkets(fields.table):
        return "Flex-E-Markets export", read_flexemarkets
    if is_contracts(fields):
        return "z-Tree contracts table", read_contracts
    if is_order_log(fields):
        return "order log", read_order_log
    return "trade list", read_trade_list


def _finish(draft: Draft) -> None:
    """Settle the traders' names and table, and name the design that the data can support."""
    draft.agree_on_names()
    check_spelling(draft)
    if draft.has("values", "role"):
        separate_sides(draft)
        roles = draft.tables["values"][["trader", "role"]].drop_duplicates()
        if roles["trader"].is_unique:
            draft.merge("traders", roles, ["trader"])
    if names := [table[name].dropna().drop_duplicates() for table, name in draft.parties()]:
        everyone = pd.concat(names).drop_duplicates()
        draft.merge("traders", everyone.to_frame("trader"), ["trader"])
    for table in draft.tables.values():
        for name in {"role", "side", "status", "aggressor"} & set(table):
            table[name] = table[name].astype("category")
    data = Session(draft.tables)
    draft.design = next((name for name in DESIGNS if design_profile(name).fits(data)), None)


def _checked_columns(columns: Mapping[str, str]) -> dict[str, str]:
    checked = {}
    for key, name in columns.items():
        table, dot, field = key.rpartition(".")
        if dot:
            _check_names([table], ADDITIONS, "--map has no table")
        checked[table + dot + check_field(field, (*FIELDS, "market"))] = str(name or "")
    return checked


def _checked_shifts(shifts: Any) -> list[int] | None:
    if isinstance(shifts, str):
        shifts = [] if shifts.strip().lower() in ("none", "") else shifts.split(",")
    try:
        return None if shifts is None else [int(period) for period in shifts]
    except (TypeError, ValueError):
        raise InputError(f"--shifts takes periods, such as 6,11, or none; not {shifts}.") from None


def _check_names(given: Any, known: Any, fault: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{fault} {name!r}. {suggest(name, known)}")


def _from_frame(table: pd.DataFrame) -> pd.DataFrame:
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=str)
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"The table has these columns twice: {list_names(repeated)}.")
    table.attrs = {"source": "the table"}
    return table


def _second(data: Data, options: Mapping[Any, Any]) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    path, colon, sheet = str(data).rpartition(":")
    if colon and not os.path.exists(data) and os.path.isfile(path):  # noqa: PTH110, PTH113
        if DataFile(path).sheets:
            return read_table(path, sheet=sheet, **options)
        return read_table(path, table=sheet, **options)
    return read_table(data, **options)


def how_it_was_read(session: Session) -> list[str]:
    """The kind of file, the columns used and the notes; nothing for a simulated session."""
    if not isinstance(reading := session.metadata.get("reading"), dict):
        return []
    sizes = [
        f"{len(session[table]):,} {table if len(session[table]) != 1 else table[:-1]}"
        for table in ("orders", "trades", "traders", "periods")
        if table in session
    ]
    kind, rows = reading["kind"], f"{reading['rows']:,} row{'s' * (reading['rows'] != 1)}"
    article = "an" if kind[0] in "aeiou" else "a"
    lines = [
        f"Read {rows} of {reading['file']} as {article} {kind}: {', '.join(sizes)}.",
        f"Columns: {', '.join(f'{field}={name}' for field, name in reading['columns'].items())}.",
    ]
    if reading["unused_columns"]:
        lines.append(f"Not used: {list_names(reading['unused_columns'], 12)}.")
    return lines + reading["notes"]
