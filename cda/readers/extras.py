"""What a second file or an option adds to a session: values, holdings, payoffs and the like."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cda.errors import InputError, list_names
from cda.readers.columns import find_column, fold, numbers, source
from cda.readers.draft import PERIOD_FIELDS, Draft, read_insiders, read_periods
from cda.readers.fields import Fields, as_names
from cda.readers.order_log import number_orders, read_orders
from cda.readers.portfolios import add_holdings, add_payoffs
from cda.readers.schedules import check_units

_ROLES_WITHOUT_SIDE = ("trader", "insider", "uninformed")
_NUMBERED_VALUE = re.compile(r"(?:value|valuation|cost|unit)\d+")


def add_equilibrium_price(draft: Draft, price: float | Sequence[float] | str) -> None:
    """One price, or one for each period."""
    periods = draft.periods()
    try:
        prices = np.array(price.split(",") if isinstance(price, str) else price, float, ndmin=1)
    except (TypeError, ValueError):
        prices = np.array([np.nan])
    if prices.shape not in ((1,), periods.shape) or not (np.isfinite(prices) & (prices > 0)).all():
        raise InputError(
            f"--equilibrium-price takes one positive number, or one for each of the {len(periods)} "
            f"periods with commas between them, but got {price!r}."
        )
    table = pd.DataFrame({"period": periods, "equilibrium_price": np.resize(prices, len(periods))})
    draft.merge("periods", table, ["period"])


def _add_periods(fields: Fields, draft: Draft) -> None:
    fields.name("period")
    read_periods(fields, draft, (*PERIOD_FIELDS, "start", "end"))


def _add_orders(fields: Fields, draft: Draft) -> None:
    draft.tables["orders"] = number_orders(read_orders(fields, draft), draft)
    read_periods(fields, draft)
    read_insiders(fields, draft)


def _add_traders(fields: Fields, draft: Draft) -> None:
    table = pd.DataFrame({"trader": fields.labels("trader")})
    fields.require("trader", ~table["trader"].duplicated().to_numpy(), "{} is listed twice")
    if "role" in fields:
        table["role"] = fields.words("role").replace({"informed": "insider"})
    if "risk_aversion" in fields:
        table["risk_aversion"] = fields.numbers("risk_aversion", allow_missing=True)
    draft.merge("traders", table, ["trader"])


def _add_values(fields: Fields, draft: Draft) -> None:
    """A row a unit or a trader; or two bare columns, of buyers' values and of sellers' costs."""
    named = pd.DataFrame({"row": np.arange(len(fields)), "period": fields.whole("period")})
    either_side = _is_two_sided(fields, draft)
    columns = {fields.name("value"): "trader"} if either_side else _value_columns(fields)
    pieces = [
        _with_owners(fields, draft, named.assign(role=role), column)
        for column, role in columns.items()
    ]
    values = pd.concat(pieces).dropna(subset="value")
    if "unit" in fields:
        values["row"] = fields.whole("unit")[values["row"]]
    values = values.sort_values("row", kind="stable", ignore_index=True).drop(columns="row")
    values["unit"] = values.groupby(["period", "trader", "role"]).cumcount() + 1
    periods = draft.periods()
    if "period" not in fields:
        check_units(len(values) * len(periods))
        values = pd.DataFrame({"period": periods}).merge(values.drop(columns="period"), how="cross")
    elif len(lacking := np.setdiff1d(periods, values["period"])):
        draft.cautions.append(f"{source(fields.table)} has no values for period {lacking[0]}.")
    draft.tables["values"] = values[["period", "trader", "role", "unit", "value"]]
    if either_side:
        del draft.tables["values"]["role"]
        (draft.notes if draft.has("traders", "role") else draft.cautions).append(
            "Each trader has one value and no fixed side, so anyone may buy or sell. If there were "
            "buyers and sellers, give the values a column role."
        )
    draft.merge("periods", values[["period"]].drop_duplicates(), ["period"])
    if "informed" in fields:
        read_insiders(fields, draft)


def _is_two_sided(fields: Fields, draft: Draft) -> bool:
    """One value a trader and no side, where the roles are no sides or traders are seen on both."""
    if any(name in fields for name in ("side", "role", "buyer_value", "seller_cost")):
        return False
    if "value" not in fields or "trader" not in fields:
        return False
    if fields.table.duplicated([fields.name(n) for n in ("period", "trader") if n in fields]).any():
        return False
    if draft.has("traders", "role"):
        return draft.tables["traders"]["role"].isin(_ROLES_WITHOUT_SIDE).all()
    return _sides_seen(draft)["trader"].duplicated().any()


def _value_columns(fields: Fields) -> dict[str, str | None]:
    """The columns of values, each with the role that its name implies."""
    table = fields.table
    roles = {"value": None, "buyer_value": "buyer", "seller_cost": "seller"}
    if "seller_cost" in fields and "buyer_value" not in fields and "role" not in fields:
        roles["value"] = "buyer"
    found = {fields.name(field): role for field, role in roles.items() if field in fields}
    if not found and "trader" not in fields:
        bare = {"buyer": ("buyers", "demand", "buyer"), "seller": ("sellers", "supply", "seller")}
        found = {name: role for role, names in bare.items() if (name := find_column(table, *names))}
    if not found:
        found = {name: None for name in table if _NUMBERED_VALUE.fullmatch(fold(name))}
    return found or {fields.name("value"): None}


def _with_owners(fields: Fields, draft: Draft, piece: pd.DataFrame, column: str) -> pd.DataFrame:
    """A column's values, each with its trader and role. Nobody owns a bare schedule's units."""
    piece["value"] = numbers(fields.table, column, allow_missing=True)
    role = piece["role"].iloc[0]
    owner = next((field for field in (role, "trader") if field in fields), None)
    if owner is not None and fields.name(owner) == column:
        owner = None
    if owner is not None:
        held = piece["value"].notna().to_numpy()
        piece = piece[held].assign(trader=fields.rows(held).labels(owner).to_numpy())
    if role is None:
        side = next((field for field in ("side", "role") if field in fields), None)
        if side is None:
            piece["role"] = _known_roles(fields, draft, piece)
        else:
            piece["role"] = np.where(
                fields.rows(piece["row"].to_numpy()).buys(side), "buyer", "seller"
            )
    if owner is None:
        piece["trader"] = piece["role"] + " unit " + (piece["row"] + 1).astype(str)
    return piece


def _sides_seen(draft: Draft) -> pd.DataFrame:
    """Each trader with each side that the traders table gives her, or that she was seen on."""
    seen = [pd.DataFrame({"trader": [], "role": []})]
    if draft.has("traders", "role"):
        seen.append(draft.tables["traders"][["trader", "role"]])
    if draft.has("orders"):
        orders = draft.tables["orders"]
        seen.append(orders[["trader"]].assign(role=orders["side"] + "er"))
    for role in ("buyer", "seller"):
        if draft.has("trades", role):
            seen.append(
                pd.DataFrame({"trader": draft.tables["trades"][role].unique(), "role": role})
            )
    known = pd.concat([each.assign(trader=as_names(each["trader"])) for each in seen])
    return known[known["role"].isin(["buyer", "seller"])].drop_duplicates()


def _known_roles(fields: Fields, draft: Draft, piece: pd.DataFrame) -> np.ndarray:
    """The roles, for a file that has no column of them."""
    fields.name("trader")
    roles = _sides_seen(draft).drop_duplicates("trader", keep=False).set_index("trader")["role"]
    role = as_names(piece["trader"]).map(roles)
    if role.isna().any():
        raise InputError(
            f"{source(fields.table)} has no column of roles, and the trades do not show which side "
            f"these traders are on: {list_names(piece['trader'][role.isna()].unique())}. "
            "Add a column role (buyer or seller), or give the roles with --add traders=FILE."
        )
    return role.to_numpy()


# In the order in which they must be added.
ADDITIONS: dict[str, Callable[[Fields, Draft], None]] = {
    "periods": _add_periods,
    "orders": _add_orders,
    "traders": _add_traders,
    "values": _add_values,
    "payoffs": add_payoffs,
    "holdings": add_holdings,
}
