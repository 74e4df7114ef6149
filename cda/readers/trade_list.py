"""A list with a row a trade, and z-Tree's contracts, where trades stand among offers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cda.readers.columns import find_column, fold, words
from cda.readers.draft import Draft, in_time_order, read_periods, restarts, seconds
from cda.readers.fields import Fields
from cda.readers.guessing import EVENT_COLUMNS, SIDE_WORDS, STATUS, plain
from cda.readers.schedules import schedules_from_trades

_PARTIES = ("buyer", "seller")
_CONTRACT_COLUMNS = ("maker", "creator", "traded", "contractid", "offerid")
_TRADE_EVENTS = ("trade", "transaction", "contract", "execution", "match", "fill")
_QUOTE_EVENTS = ("bid", "ask", "offer")
_OF_ONE_SIDE = ("role", "counterparty", "order_price", "value")
_SLIP = 5


def is_raw_contracts(table: pd.DataFrame) -> bool:
    """Whether the rows are z-Tree's own, with the table's name in each."""
    return "table" in table and str(table["table"].iloc[0]).casefold() == "contracts"


def is_contracts(fields: Fields) -> bool:
    """z-Tree programs put -1 or -2 where an offer has no buyer or no seller yet."""
    if "buyer" not in fields or "seller" not in fields:
        told = "traded" in fields or any(fields.chosen.get(party) == "" for party in _PARTIES)
        return is_raw_contracts(fields.table) and not told  # then the columns must be named
    parties = [fields.cells(party) for party in _PARTIES]
    if any(party.dtype.kind not in "if" for party in parties):
        return False
    name = find_column(fields.table, "table", "contracts")
    titles = [fields.table.attrs.get("title", ""), name and fields.table[name].iloc[0]]
    titled = any("contracts" in str(title).casefold() for title in titles)
    offers = all((party == 0).any() for party in parties) and any(
        fold(name) in _CONTRACT_COLUMNS for name in fields.table.columns
    )
    return titled or offers or any((party < 0).any() for party in parties)


def read_contracts(fields: Fields, draft: Draft) -> None:
    """The trades are the rows with both a buyer and a seller above 0."""
    buyer, seller = (fields.numbers(party, allow_missing=True) for party in _PARTIES)
    traded = (buyer > 0) & (seller > 0)
    if traded.any() and fields.cells("price")[traded].isna().all():
        fields.require("price", ~traded, "no trade has a price. Name it with --map price=COLUMN")
    draft.notes.append(
        f"{traded.sum():,} of {len(traded):,} rows have both a buyer and a seller above 0, and "
        "are trades. The others are offers."
    )
    _read(fields, draft, traded)


def read_trade_list(fields: Fields, draft: Draft) -> None:
    """Each row is a trade, unless a column tells the trades from offers."""
    traded = np.ones(len(fields), dtype=bool)
    for name, is_trade in _verdicts(fields):
        if not is_trade[traded].all():
            traded &= is_trade
            draft.cautions.append(
                f"Only the {is_trade.sum():,} of {len(fields):,} rows that column {name!r} calls "
                "a trade were counted. --where chooses the rows without this warning."
            )
    if "side" in fields and "buyer" not in fields:
        draft.cautions.append(
            "The rows have a side but no trader, and each was counted as a trade. If they are "
            "orders, pass --map trader=COLUMN; if they are trades, --map side="
        )
    elif "trader" in fields and "buyer" not in fields and any(f in fields for f in _OF_ONE_SIDE):
        draft.cautions.append(
            "The rows have a trader but no side, and each was counted as a trade. If a trade "
            "stands once for each side, pass --map side=COLUMN; if not, --map trader="
        )
    _read(fields, draft, traded)


def _verdicts(fields: Fields) -> Iterator[tuple[str, np.ndarray]]:
    """Each column that has a say in it, with the rows that it takes for trades."""
    for name in (name for name in fields.table if plain(name) in EVENT_COLUMNS):
        event = words(fields.table[name])
        trades, quotes = (event.isin(kind).to_numpy() for kind in (_TRADE_EVENTS, _QUOTE_EVENTS))
        if trades.any():
            yield name, trades
        elif not ("buyer" in fields and "seller" in fields) and not quotes.all():
            yield name, ~quotes
    if (traded := fields.traded()) is not None:
        yield fields.name("traded"), traded
    elif "status" in fields:
        status = fields.words("status").map(STATUS)
        yield fields.name("status"), (status.isna() | (status == "filled")).to_numpy()


def _read(fields: Fields, draft: Draft, traded: np.ndarray) -> None:
    read_periods(fields, draft)
    if "period" not in fields:
        draft.notes.append("No column gives the period, so all trades are in period 1.")
    if "quantity" not in fields:
        draft.notes.append("No column gives the quantity, so each trade is of one unit.")
    fields = fields.rows(traded)
    if (unpriced := np.isnan(fields.numbers("price", allow_missing=True))).any():
        draft.cautions.append(f"{fields.locate('price', unpriced)}: no price, so not a trade.")
        fields = fields.rows(~unpriced)
    trades = _columns(fields, draft)
    if (
        "time" not in trades
        and "trade_id" in fields
        and fields.cells("trade_id").dtype.kind in "if"
    ):
        trades = trades.iloc[np.argsort(fields.cells("trade_id").to_numpy(), kind="stable")]
    draft.tables["trades"] = in_time_order(trades, draft, "trades")
    _check(fields, draft)
    if draft.has("trades", "buyer_value", "seller_cost"):
        schedules_from_trades(draft)


def _columns(fields: Fields, draft: Draft) -> pd.DataFrame:
    columns = {"period": fields.whole("period")} | seconds(fields, draft, "time")
    if "asset" in fields:
        columns["asset"] = fields.labels("asset").astype(str)
    columns |= {"price": fields.numbers("price"), "quantity": fields.quantities()}
    for party in _PARTIES:
        if party in fields:
            columns[party] = fields.labels(party, allow_missing=True)
    if "aggressor" in fields:
        columns["aggressor"] = fields.words("aggressor").map(SIDE_WORDS)
    beside_cost = "seller_cost" in fields and "buyer_value" not in fields
    limits = {
        "buyer_value": "value" if beside_cost else "buyer_value",
        "seller_cost": "seller_cost",
    }
    for name, field in limits.items():
        if field in fields:
            columns[name] = fields.numbers(field, allow_missing=True)
    return pd.DataFrame(columns, copy=False)


def _slips(fields: Fields) -> np.ndarray:
    """Prices far above or below both of their neighbours, as a misplaced decimal mark puts them."""
    price = fields.numbers("price")
    several = "asset" in fields and fields.cells("asset").nunique() > 1
    if len(price) < 3 or several or (price <= 0).any():
        return np.zeros(len(price), dtype=bool)
    before, after = np.r_[price[2], price[:-1]], np.r_[price[1:], price[-3]]
    high = price >= _SLIP * np.maximum(before, after)
    return high | (_SLIP * price <= np.minimum(before, after))


def _check(fields: Fields, draft: Draft) -> None:
    """Warn of rows that may not be trades of this market."""
    if (free := fields.numbers("price") <= 0).any():
        draft.cautions.append(
            f"{fields.locate('price', free)}: the price is not above 0. "
            "If that marks a missing price, name the mark with --missing."
        )
    for party in _PARTIES:
        if party in fields and (nobody := fields.cells(party).isna().to_numpy()).any():
            draft.cautions.append(f"{fields.locate(party, nobody)}: a trade with no {party}.")
    if "buyer" in fields and "seller" in fields:
        zero = [(fields.cells(party) == 0).to_numpy(bool, na_value=False) for party in _PARTIES]
        if zero[0].any() and zero[1].any():
            draft.cautions.append(
                f"{fields.locate('buyer', zero[0])}: 0 was taken for a trader. If it means that "
                "nobody took the offer, put the title 'contracts' above the table."
            )
    if (slips := _slips(fields)).any():
        draft.cautions.append(
            f"{fields.locate('price', slips)}: the price differs {_SLIP}-fold or more from those "
            "beside it. It counts; if it is a slip of the pen, correct it."
        )
    if (again := restarts(fields.whole("period"))).any():
        draft.cautions.append(
            f"{fields.locate('period', again)}: the periods start again. If another market "
            "begins there, name the column that tells them apart: --map market=COLUMN."
        )
