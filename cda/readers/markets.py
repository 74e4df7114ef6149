"""Find the markets in a file: by its sheets, its stacked tables and its columns.

A sheet kept by hand may have averages among the trades, and each period written only once.
"""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cda.errors import InputError, list_names, warn
from cda.readers.columns import (
    column_name,
    find_column,
    fold,
    label,
    numbers,
    require,
    row_number,
    select_rows,
    set_source,
    source,
)
from cda.readers.draft import restarts
from cda.readers.fields import Fields
from cda.readers.files import DataFile
from cda.readers.flexemarkets import flexemarkets_fields, is_flexemarkets
from cda.readers.guessing import MARKET_COLUMNS, PERIOD_TITLE, plain
from cda.readers.layout import Block, Part
from cda.readers.order_log import is_order_log
from cda.readers.tables import TableOptions, choose_table
from cda.readers.trade_list import is_raw_contracts

MAX_MARKETS = 10_000

_PIECE, _TITLED = "\0piece", "\0titled"
_SUMMARY = (
    r"(?i)(?:(?:grand )?totals?|subtotal|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?"
    r"|count|variance|sd|st(?:an)?d(?:ard)?\.? ?(?:dev(?:iation)?)?|summe|gesamt|mittelwert"
    r"|durchschnitt|moyenne|平均|合計)(?: price)?[.:]?"
)


@dataclass(frozen=True)
class Market:
    """One market's rows. ``key`` tells it from the file's other markets."""

    fields: Fields
    key: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def options(self) -> str:
        """The options that pick this market."""
        words = [
            ("--sheet", value) if name == "sheet" else ("--where", f"{name}={value}")
            for name, value in self.key.items()
        ]
        return shlex.join(word for pair in words for word in pair)


@dataclass(frozen=True)
class Finder:
    """``columns`` is the user's map of fields. ``portfolio`` keeps several assets together."""

    options: TableOptions
    columns: Mapping[str, str]
    where: Mapping[str, object]
    portfolio: bool

    def in_file(self, file: DataFile) -> list[Market]:
        """Every market that ``where`` admits."""
        if file.kind == "parquet":
            return self.in_table(self.options.parquet(file))
        tables, refusal = [], None
        sheets = file.sheets if self.options.sheet is None else [self.options.sheet]
        for sheet, grid in zip(sheets or [None], self.options.grids(file), strict=True):
            blocks = [block for block in self.options.blocks(grid) if len(block.rows)]
            if blocks and self.options.table is not None:
                blocks = [choose_table(blocks, self.options.table)]
            if priced := self._with_prices(blocks):
                tables.append((str(sheet), *self._joined(priced, blocks)))
            elif blocks and refusal is None:
                refusal = next((b for b in blocks if b.title.casefold() == "contracts"), blocks[0])
        if not tables and refusal is not None:
            table = self.options.frame(refusal)
            if "price" not in self.columns and (long := periods_across(table)) is not None:
                return self.in_table(long)
            Fields(table, self._own_columns()).name("price")
        if not tables:
            raise InputError(f"{file.name} has no rows of data.")
        by_sheet = {sheet: table for sheet, table, _ in tables}
        if (joined := periods_by_sheet(by_sheet, self._own_columns(), file.name)) is not None:
            return self.in_table(joined, ("The periods are from the sheets' names.",))
        return self._in_sheets(tables)

    def in_table(self, table: pd.DataFrame, notes: tuple[str, ...] = ()) -> list[Market]:
        """Split a table by its market columns, and then where stacked tables start afresh."""
        if not len(table):
            raise InputError(f"{table.attrs.get('source', 'The table')} has no rows of data.")
        where = dict(self.where)
        part = None if find_column(table, "part") else where.pop("part", None)
        flex = flexemarkets_fields(table) if is_flexemarkets(table) else {}
        fields = Fields(table, flex | self._own_columns())
        if self.portfolio and "asset" not in fields and "market" not in self.columns:
            fields = Fields(table, fields.chosen | {"asset": find_column(table, "market") or ""})
        fields.chosen = self._own_columns()
        if not is_order_log(fields):
            fields.name("price")
        fields = tidied(fields)
        where = {_column_for(fields, name): value for name, value in where.items()}
        fields.table = select_rows(fields.table, where)
        picked = {column_name(table, name): label(value) for name, value in where.items()}
        markets = [
            Market(_on_its_own(rows), picked | key | more, notes)
            for key, group in _groups(fields, self._key_columns(fields, bool(flex)))
            for more, rows in _fresh_starts(group)
            if part is None or more.get("part", "1") == label(part)
        ]
        if not markets:
            raise InputError(f"No market has part = {part}.")
        return markets

    def _in_sheets(self, tables: list[tuple[str, pd.DataFrame, tuple[str, ...]]]) -> list[Market]:
        if len(tables) == 1:
            return self.in_table(*tables[0][1:])
        markets, errors = [], []
        for sheet, table, notes in tables:
            try:
                found = self.in_table(table, notes)
                markets += [replace(each, key={"sheet": sheet} | each.key) for each in found]
            except InputError as error:  # --where may rule out a whole sheet
                if not self.where:
                    raise
                errors.append(error)
        if not markets:
            raise errors[0]
        return markets

    def _own_columns(self) -> dict[str, str]:
        return {f: name for f, name in self.columns.items() if f != "market" and "." not in f}

    def _with_prices(self, blocks: list[Block]) -> list[Block]:
        if contracts := [
            block for block in blocks if block.header_row is None and block.title == "contracts"
        ]:
            blocks = contracts
        return [block for block in blocks if self._has_prices(block)]

    def _has_prices(self, block: Block) -> bool:
        names = dict.fromkeys(
            name or f"column {n}" for p in block.parts for n, name in enumerate(p.header, 1)
        )
        if not names:
            return "price" in self.columns or block.grid.lengths[block.rows].max() == 1
        header = pd.DataFrame([dict.fromkeys(names, 0)])
        if wanted := self.columns.get("price") or self.columns.get("order_price"):
            return any(fold(wanted).startswith(fold(name)) for name in names)
        return any(name in Fields(header) for name in ("price", "order_price"))

    def _joined(
        self, blocks: list[Block], every: list[Block]
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The sheet's tables of prices as one, with each row's piece of the stack."""
        parts: list[Part] = [part for block in blocks for part in block.parts]
        joined = replace(
            blocks[0], parts=parts, doubts=[d for block in blocks for d in block.doubts]
        )
        table = self.options.frame(joined)
        if not blocks[0].header and len(table.columns) == 1:
            table.columns = ["price"]
        sizes = [len(part.rows) for part in parts]
        notes = [f"{joined.grid.name}: {doubt}" for doubt in joined.doubts[:5]]
        if len(parts) > 1:
            table[_PIECE] = np.repeat(np.arange(len(parts)), sizes)
            titled = [
                part is block.parts[0] and bool(block.title)
                for block in blocks
                for part in block.parts
            ]
            table[_TITLED] = np.repeat(titled, sizes)
        periods = [PERIOD_TITLE.search(block.title) for block in blocks]
        if len(blocks) > 1 and all(periods) and "period" not in Fields(table, self._own_columns()):
            numbers = [int(found[1]) for found in periods if found]
            table["period"] = np.repeat(numbers, [len(block.rows) for block in blocks])
            notes.append("The periods are from the tables' titles.")
        if others := [block for block in every if not any(block is used for used in blocks)]:
            notes.append(
                f"Not used: {len(others):,} more of the tables in {joined.grid.name}, the first "
                f"from row {others[0].rows[0] + 1}."
            )
            if others[0].header_row is not None:  # in a z-Tree file they are to be expected
                warn(notes[-1])
        return table, tuple(notes)

    def _key_columns(self, fields: Fields, is_flex: bool) -> list[str]:
        table = fields.table
        if "market" in self.columns:
            names = [name.strip() for name in self.columns["market"].split(",")]
            return [column_name(table, name) for name in names if name]
        taken = {column_name(table, name) for name in self._own_columns().values() if name}
        known = {"marketplace", "marketplaceid"} if is_flex else MARKET_COLUMNS
        names = [name for name in table if plain(name) in known and name not in taken]
        if "asset" in fields:
            names = [name for name in names if name != fields.name("asset")]
            names += [] if self.portfolio else [fields.name("asset")]
        names = [name for name in names if table[name].nunique(dropna=False) > 1]
        return names or _column_of_restarts(fields)


def _column_for(fields: Fields, name: str) -> str:
    """``where`` may call a column by its field."""
    return fields.name(name) if name in fields and not find_column(fields.table, name) else name


def _column_of_restarts(fields: Fields) -> list[str]:
    """A column of any name, such as a date, that changes just where the periods start again."""
    if "period" not in fields or fields.cells("period").dtype.kind not in "if":
        return []
    if not (again := restarts(fields.cells("period").to_numpy(float, na_value=np.nan))).any():
        return []
    for name in (name for name in fields.table if name not in (_PIECE, _TITLED)):
        codes = pd.factorize(fields.table[name])[0]
        if np.array_equal(codes, np.cumsum(again)) and not fields.holds_field(name):
            return [name]
    return []


def _on_its_own(fields: Fields) -> Fields:
    """Each market keeps its own record of the columns read."""
    fields = fields.rows(np.ones(len(fields), dtype=bool))
    fields.used = {}
    fields.table = fields.table.drop(columns=[_PIECE, _TITLED], errors="ignore")
    if is_raw_contracts(fields.table):  # each treatment is a program with variables of its own
        named = [find_column(fields.table, name) for name in fields.chosen.values() if name]
        empty = [n for n in fields.table if n not in named and fields.table[n].isna().all()]
        return Fields(fields.table.drop(columns=empty), fields.chosen)
    return fields


def _groups(fields: Fields, names: list[str]) -> Iterator[tuple[dict[str, str], Fields]]:
    table = fields.table
    if not names:
        yield {}, fields
        return
    for name in names:
        fault = "empty, so its market is unknown. Fill it in, or set --map market=COLUMN"
        require(table, name, table[name].notna().to_numpy(), fault)
    groups = table.groupby(names, observed=True).indices
    if len(groups) > MAX_MARKETS:
        raise InputError(
            f"These columns make {len(groups):,} markets, over the limit of {MAX_MARKETS:,}: "
            f"{list_names(names)}. Pick some with --where, or set --map market=COLUMN."
        )
    for values, rows in groups.items():
        values = values if isinstance(values, tuple) else (values,)
        yield dict(zip(names, map(label, values), strict=True)), fields.rows(rows)


def _fresh_starts(fields: Fields) -> Iterator[tuple[dict[str, str], Fields]]:
    """Stacked tables are one market as long as each carries on from the periods of the last."""
    table = fields.table
    starts = np.zeros(len(table), dtype=bool)
    if _PIECE in table:
        heads = np.flatnonzero(np.diff(table[_PIECE])) + 1
        period = np.ones(len(table))
        if "period" in fields:
            period = pd.to_numeric(fields.cells("period"), errors="coerce").to_numpy(float)
        step = period[heads] - period[heads - 1]
        starts[heads] = (step < 0) | ((step == 0) & table[_TITLED].to_numpy()[heads])
    if not starts.any():
        yield {}, fields
        return
    for number, rows in enumerate(np.split(np.arange(len(table)), np.flatnonzero(starts)), 1):
        yield {"part": str(number)}, fields.rows(rows)


def tidied(fields: Fields) -> Fields:
    """Without its rows of totals and averages, and with the period in every row."""
    fields = fields.rows(~_summary_rows(fields))
    if "period" in fields and _is_written_once(period := fields.cells("period")):
        warn(f"{fields.locate('period', period.isna().to_numpy())}: took the period from above.")
        fields.table = fields.table.assign(**{fields.name("period"): period.ffill()})
    return fields


def _summary_rows(fields: Fields) -> np.ndarray:
    """Max may be a trader, so the word must stand for the period, or a party must be lacking."""
    table, found = fields.table, np.zeros(len(fields), dtype=bool)
    parties = [fields.name(party) for party in ("buyer", "seller") if party in fields]
    lacking = table[parties].isna().any(axis=1).to_numpy()
    period = [fields.name("period")] if "period" in fields else []
    for name in dict.fromkeys([*period, *parties, table.columns[0]]):
        if table[name].dtype.kind == "O":
            rows = np.ones(len(table), dtype=bool) if name in period else lacking
            found[rows] |= table[name][rows].astype(str).str.fullmatch(_SUMMARY).to_numpy(bool)
    if found.any():
        more = f" and {found.sum() - 1:,} more" if found.sum() > 1 else ""
        row = row_number(table, int(np.argmax(found)))
        warn(f"{source(table)}: row {row}{more}: taken for a total or an average, not a trade.")
    return found


def _is_written_once(period: pd.Series) -> bool:
    """As merged cells are saved: each period in its first row, and empty cells below."""
    blank = period.isna().to_numpy()
    if not (blank[:-1] & ~blank[1:]).any() or blank[0]:
        return False
    written = period.to_numpy()[~blank]
    return bool((written[1:] != written[:-1]).all())


def periods_across(table: pd.DataFrame) -> pd.DataFrame | None:
    """A trade list from a column of prices for each period, if that is what the table holds."""
    found = {name: int(m[1]) for name in table if (m := PERIOD_TITLE.search(name))}
    others = Fields(table.drop(columns=list(found)))
    if len(set(found.values())) < max(len(found), 2) or len(others.table.columns) > 1:
        return None
    if any(field in others for field in ("trader", "buyer", "seller", "side", "role")):
        return None
    pieces = [
        pd.DataFrame({"period": period, "price": numbers(table, name, allow_missing=True)})
        for name, period in found.items()
    ]
    long = pd.concat(pieces).dropna()
    long.attrs = table.attrs
    warn(f"{source(table)}: the columns {next(iter(found))!r} and so on were taken for prices.")
    return long


def periods_by_sheet(
    tables: Mapping[str, pd.DataFrame], columns: Mapping[str, str], name: str
) -> pd.DataFrame | None:
    """One table from sheets that are called "Round 1", "Round 2" and so on, if they all are."""
    periods = [int(m[1]) for sheet in tables if (m := PERIOD_TITLE.fullmatch(sheet.strip()))]
    first, *others = tables.values()
    if len(periods) < max(len(tables), 2) or "period" in Fields(first, columns):
        return None
    if not all(table.columns.equals(first.columns) for table in others):
        return None
    for fields in (Fields(table, columns) for table in tables.values()):
        if "price" in fields:  # while a fault can still be named by its sheet
            fields.numbers("price", allow_missing=True)
    joined = pd.concat(tables.values(), ignore_index=True)
    joined["period"] = np.repeat(periods, [len(table) for table in tables.values()])
    rows = [row_number(table, place) for table in tables.values() for place in range(len(table))]
    set_source(joined, name, np.array(rows))
    return joined
