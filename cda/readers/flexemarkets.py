"""The order export of Flex-E-Markets.

An order that trades in part, or at a better price, is split: its ``consumer`` is 0, and its pieces
are further rows with the same ``original``. A trade is a pair of LIMIT rows that name each other
as ``consumer``. A LIMIT row consumed by a CANCEL row was withdrawn.
"""

import numpy as np
import pandas as pd

from cda.readers.columns import find_column, numbers, require
from cda.readers.draft import Draft, read_periods, seconds
from cda.readers.fields import Fields


def is_flexemarkets(table: pd.DataFrame) -> bool:
    """Whether the table has the columns that link Flex-E-Markets' orders."""
    linked = all(find_column(table, name) for name in ("original", "consumer", "side", "units"))
    return linked and bool(find_column(table, "order", "id"))


def flexemarkets_fields(table: pd.DataFrame) -> dict[str, str]:
    """The export's own columns. Those added in a spreadsheet, such as "trade price", are not."""
    usual = {
        "price": ("price",),
        "quantity": ("units",),
        "period": ("period", "session", "session id"),
        "time": ("createdDate",),
        "trader": ("email", "owner", "owner id"),
        "asset": ("symbol", "market", "market id"),
    }
    return {field: find_column(table, *names) or "" for field, names in usual.items()}


def read_flexemarkets(fields: Fields, draft: Draft) -> None:
    """The trades, and the orders as they were submitted."""
    read_periods(fields, draft)
    rows = _rows(fields, draft)
    partner = _partners(fields.table, rows)
    other = rows.iloc[partner].reset_index(drop=True)
    traded = (partner >= 0) & rows["limit"] & other["limit"]
    mutual = (other["consumer"] == rows["id"]) & (other["side"] != rows["side"])
    agreed = mutual & (other[["price", "quantity"]] == rows[["price", "quantity"]]).all(axis=1)
    fields.require("price", (agreed | ~traded).to_numpy(), "its consumer's row does not agree")
    bought = traded & (rows["side"] == "buy")
    draft.tables["trades"] = _trades(rows[bought], other[bought])
    draft.tables["orders"] = _orders(rows, traded)
    draft.notes.append(
        "A trade is a pair of LIMIT rows that name each other as consumer. The pieces of a split "
        "order count as one order."
    )
    if own := (traded & (rows["trader"] == other["trader"])).sum() // 2:
        draft.notes.append(f"Trades in which a trader is on both sides, and which count: {own}.")


def _rows(fields: Fields, draft: Draft) -> pd.DataFrame:
    table = fields.table
    kind = find_column(table, "type")
    columns = {
        "id": numbers(table, find_column(table, "order", "id") or "order"),
        "order": numbers(table, "original").astype(int),
        "consumer": numbers(table, "consumer", allow_missing=True),
        "limit": (table[kind].astype(str).str.upper() != "CANCEL").to_numpy() if kind else True,
        "period": fields.whole("period"),
        **seconds(fields, draft, "time"),
        "trader": fields.labels("trader"),
    }
    if "asset" in fields:
        columns["asset"] = fields.labels("asset").astype(str)
    columns["side"] = np.where(fields.buys(), "buy", "sell")
    return pd.DataFrame(
        columns | {"price": fields.numbers("price"), "quantity": fields.quantities()}
    )


def _partners(table: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """The place of each row's consumer, or −1."""
    name = find_column(table, "order", "id") or "order"
    require(table, name, ~rows["id"].duplicated().to_numpy(), "order {} is listed twice")
    partner = pd.Index(rows["id"]).get_indexer(rows["consumer"])
    lost = (partner < 0) & (rows["consumer"] > 0) & rows["limit"]
    require(
        table,
        find_column(table, "consumer") or "",
        ~lost.to_numpy(),
        "order {} is not among the rows read. Read the whole export",
    )
    return partner


def _trades(buy: pd.DataFrame, sell: pd.DataFrame) -> pd.DataFrame:
    trades = buy[[name for name in ("period", "time", "asset", "price", "quantity") if name in buy]]
    if "time" in buy:
        trades = trades.assign(time=np.maximum(buy["time"], sell["time"]))
    trades = trades.assign(
        buyer=buy["trader"],
        seller=sell["trader"],
        buy_order=buy["order"],
        sell_order=sell["order"],
        aggressor=np.where(buy["order"] > sell["order"], "buy", "sell"),
    )
    order = np.lexsort((np.maximum(buy["id"], sell["id"]), buy["period"]))
    return trades.iloc[order].reset_index(drop=True)


def _orders(rows: pd.DataFrame, traded: pd.Series) -> pd.DataFrame:
    submitted = rows[rows["limit"] & (rows["id"] == rows["order"])].sort_values("order")
    orders = submitted.drop(columns=["id", "consumer", "limit"]).reset_index(drop=True)
    filled = rows[traded].groupby("order")["quantity"].sum()
    orders["filled"] = filled.reindex(orders["order"], fill_value=0).to_numpy()
    withdrawn = orders["order"].isin(rows.loc[~rows["limit"], "order"])
    whole = orders["filled"] >= orders["quantity"]
    orders["status"] = np.select([whole, withdrawn], ["filled", "cancelled"], "expired")
    return orders
