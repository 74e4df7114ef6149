"""Which column holds what: the names that people give to columns, and the words in them."""

import re
import unicodedata
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from cda.readers.columns import column_name, find_column, fold, words

# The usual names of each field's column, besides its own, best first. No column serves twice, so
# in a log with both "trade price" and "price", the second is the order's.
_USUAL = {
    "price": "trade_price transaction_price contract_price execution_price agreed_price "
    "sale_price traded_price price preis prix precio 価格",
    "order_price": "limit_price limit bid offer quote bid_ask price",
    "period": "round trading_period trading_round trading_day day periode runde tour ronda periodo "
    "ラウンド",
    "time": "seconds time_s timestamp datetime created_date elapsed t zeit temps 時間",
    "quantity": "qty units volume size shares menge quantité cantidad 数量",
    "asset": "security stock good symbol",
    "buyer": "buyer_id buyer_name käufer kaeufer acheteur comprador 買い手",
    "seller": "seller_id seller_name verkäufer verkaeufer vendeur vendedor 売り手",
    "buyer_value": "buyer_valuation buyer_limit buyer_wtp wtp redemption_value resale_value",
    "seller_cost": "seller_value seller_valuation seller_limit seller_wta wta unit_cost cost",
    "trader": "trader_id subject subject_id participant participant_id player player_id "
    "id_in_group participant_code user user_id agent agent_id student student_id trader_name "
    "name id",
    "side": "buy_sell direction order_side is_buyer is_bid",
    "value": "valuation induced_value private_value reservation_price reservation_value value_cost",
    "counterparty": "match_id partner partner_id matched_with",
    "trade_id": "trade_number transaction_id",
    "trade_time": "match_time closed",
    "status": "",
    "traded": "accepted executed matched is_traded",
    "filled": "",
    "aggressor": "",
    "role": "trader_type",
    "informed": "insider is_insider",
    "equilibrium_price": "p0 ce_price eq_price fundamental_value",
    "uninformed_value": "",
    "informed_value": "",
    "up_value": "",
    "down_value": "",
    "dividend": "",
    "interest_rate": "",
    "consumption": "",
    "unit": "",
    "start": "endowment initial",
    "end": "final holding holdings position",
    "state": "",
    "probability": "prob",
    "payoff": "",
    "risk_aversion": "",
}
_NUMBERED = ("period", "buyer", "seller", "trader", "unit")  # these may be followed by "number"
SERIES_NAMES = {
    "date": ("date", "quarter", "month", "yyyyq", "yyyymm", "year", "yyyy", "period"),
    "price": ("price", "prices", "p", "close", "closing price", "stock price"),
    "dividend": ("dividend", "dividends", "d", "div"),
    "risk_free": ("risk free", "rf", "rfree", "risk free return", "bond return"),
    "cpi": ("cpi", "consumer price index"),
}
PANEL_NAMES = {
    "period": ("period", "year", "quarter", "date", "time", "t", "wave"),
    "household": ("household", "household_id", "hhid", "id", "trader", "subject", "agent"),
    "age": ("age",),
}
_NOT_RETURNS = {"date", "year", "quarter", "month", "week", "day", "period", "time", "t", "state"}
ZERO_COST = {"mktrf", "smb", "hml", "rmw", "cma", "mom", "umd"}  # French's factors
MARKET_COLUMNS = {"idinsubsession"} | {
    f"{name}{suffix}"
    for name in (
        *("experiment", "session", "treatment", "condition", "game", "run", "cohort"),
        *("marketplace", "market", "group", "class", "section", "sitzung", "markt", "gruppe"),
    )
    for suffix in ("", "id", "number", "code", "name")
}
EVENT_COLUMNS = ("event", "type", "action", "kind", "eventtype", "ordertype")
PERIOD_TITLE = re.compile(r"\b(?:period|round|periode|runde)[ _#]*(\d+)", re.IGNORECASE)

_SIDES = {
    "buy": "buy buyer buyers bid b demand 1 käufer kauf acheteur achat comprador 買い手",
    "sell": "sell seller sellers ask offer s a supply -1 verkäufer verkauf vendeur vente vendedor "
    "売り手",
}
SIDE_WORDS = {word: side for side, words in _SIDES.items() for word in words.split()}
YES = dict.fromkeys(("1", "true", "yes", "y", "wahr", "vrai"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "falsch", "faux"), False
)
_STATUSES = {
    "filled": "filled accepted executed traded matched",
    "cancelled": "cancelled canceled replaced withdrawn deleted void",
    "expired": "expired open unfilled standing",
    "rejected": "rejected invalid",
}
STATUS = {word: status for status, words in _STATUSES.items() for word in words.split()}

_REWRITES = (
    (r"\s*[(\[][^\d)\]]+[)\]]$", ""),  # a unit
    (r"^(?:player|group|subsession)\.(?!id$)", ""),  # oTree's models
    (r"(?:#|[ _](?:no|nr|num)\.?)$", "number"),
    (r"['’]s\b|[./\u0300-\u036f]", ""),
)


def plain(name: object) -> str:
    """A column's name as it is looked up.

    >>> [plain(name) for name in ("Round No.", "Buyer's value ($)", "player.price", "Quantité")]
    ['roundnumber', 'buyervalue', 'price', 'quantite']
    """
    text = unicodedata.normalize("NFKD", str(name)).casefold()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return fold(text)


def _usual_names(field: str) -> list[str]:
    names = _USUAL[field].split() if field == "price" else [field, *_USUAL[field].split()]
    numbered = [f"{name}_number" for name in names] * (field in _NUMBERED)
    return [plain(name) for name in names + numbered]


NAMES = {field: _usual_names(field) for field in _USUAL}


def guess_column(table: pd.DataFrame, given: str | None, usual: Collection[str]) -> str | None:
    """The column that the user named, or else the first with one of the usual names."""
    return column_name(table, given) if given else find_column(table, *usual)


def guess_returns(table: pd.DataFrame, taken: Collection[str]) -> list[str]:
    """The columns of numbers, but for dates, counters and those that are ``taken``."""
    names = []
    for name, column in table.items():
        if name in taken or fold(name) in _NOT_RETURNS or column.dtype.kind in "Mmb":
            continue
        values = pd.to_numeric(column.dropna(), errors="coerce")
        counts = len(values) >= 10 and (np.diff(values) > 0).all()
        if values.notna().mean() > 0.1 and not counts:  # a stray text is then an error
            names.append(str(name))
    return names


def guess_fields(table: pd.DataFrame, chosen: Mapping[str, str]) -> dict[str, str]:
    """The column of each field of a session: the one ``chosen``, or else by its usual names."""
    found = {field: column_name(table, name) for field, name in chosen.items() if name}
    by_name: dict[str, str] = {}
    for name in table.columns:
        if table[name].notna().any() or plain(name) == "price":
            written = re.sub(r" \(\d+\)$", "", name)  # of a repeated name: refused when it is used
            key = plain(written)
            by_name[key] = by_name.get(key, written)
    either = by_name.get("bidask")  # a price, or which of the two it is
    if "side" not in chosen and _holds_sides(table, either) and _is_free(either, found):
        found["side"] = str(either)
    for field, usual in NAMES.items():
        beside_p = field == "quantity" and fold(found.get("price")) == "p"
        free = (by_name.get(name) for name in usual + ["q"] * beside_p)
        name = next((n for n in free if _is_free(n, found)), None)
        if name and field not in chosen:
            found.setdefault(field, name)
    if "side" not in found | dict(chosen) and not _holds_sides(table, found.get("role")):
        events = (by_name.get(name) for name in EVENT_COLUMNS)
        if name := next((n for n in events if _is_free(n, found) and _holds_sides(table, n)), None):
            found["side"] = name
    return found


def _holds_sides(table: pd.DataFrame, name: str | None) -> bool:
    """Whether a column says buy or sell in so many words: types A and B are no sides."""
    if name is None or name not in table:
        return False
    held = set(words(table[name].drop_duplicates()))
    return held == {"b", "s"} or held <= {word for word in SIDE_WORDS if len(word) > 2}


def _is_free(name: str | None, found: Mapping[str, str]) -> bool:
    return name is not None and name not in found.values()
