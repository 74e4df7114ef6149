import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cda
from cda.analysis import competitive_equilibrium, smith_alpha, summarize, trader_profits

schedule = st.lists(st.integers(0, 12), max_size=7)


@given(schedule, schedule)
def test_equilibrium_against_a_search_over_prices(buyers, sellers):
    found = competitive_equilibrium(buyers, sellers)
    v, c, prices = np.array(buyers), np.array(sellers), range(13)
    volume = max(min((v >= p).sum(), (c <= p).sum()) for p in prices)
    assert found.quantity == volume
    # The dual of the allocation problem: the least total rent over all prices.
    rents = [np.maximum(v - p, 0).sum() + np.maximum(p - c, 0).sum() for p in prices]
    assert found.surplus == min(rents)
    if volume == 0:
        assert math.isnan(found.price)
    else:
        clearing = [p for p in prices if rents[p] == min(rents)]
        assert (found.low, found.high) == (clearing[0], clearing[-1])
        assert found.price == np.mean(clearing)


def test_alpha_is_about_the_equilibrium_and_not_the_mean():
    assert smith_alpha([220, 220, 220], 200) == pytest.approx(10)
    assert math.isnan(smith_alpha([], 200))
    with pytest.raises(cda.InputError, match=r"prices\[1\] is nan"):
        smith_alpha([1, math.nan], 200)


def market(trades, periods=(1,)):
    """Ann values 100 and 80, Bo 40; Cy's costs are 20 and 50, Di's 90. P0 = 65; surplus 110."""
    units = [
        ("Ann", 1, 100),
        ("Ann", 2, 80),
        ("Bo", 1, 40),
        ("Cy", 1, 20),
        ("Cy", 2, 50),
        ("Di", 1, 90),
    ]
    rows = [(period, *unit) for period in periods for unit in units]
    roles = {"trader": ["Ann", "Bo", "Cy", "Di"], "role": ["buyer"] * 2 + ["seller"] * 2}
    return cda.Session(
        {
            "trades": pd.DataFrame(
                trades, columns=["period", "buyer", "seller", "price", "quantity"]
            ),
            "values": pd.DataFrame(rows, columns=["period", "trader", "unit", "value"]),
            "traders": pd.DataFrame(roles),
        }
    )


def test_a_period_worked_by_hand():
    session = market([(1, "Bo", "Cy", 30, 1), (1, "Ann", "Cy", 70, 1)])
    row = summarize(session).iloc[0]
    assert (row.equilibrium_price, row.maximum_surplus, row.surplus) == (65, 110, 70)
    assert row.alpha == pytest.approx(100 * math.sqrt((35**2 + 5**2) / 2) / 65)
    assert row.efficiency == pytest.approx(100 * 70 / 110)
    assert row.loss_missed == pytest.approx(100 * 15 / 110)  # Ann's second unit
    assert row.loss_extramarginal == pytest.approx(100 * 25 / 110)  # Bo's
    profits = trader_profits(session)
    assert profits.profit.tolist() == [30, 10, 30, 0]
    assert profits.equilibrium_profit.tolist() == [50, 0, 60, 0]
    assert row.profit_dispersion == pytest.approx(math.sqrt((20**2 + 10**2 + 30**2) / 4))


def test_a_trade_of_two_units_uses_two_values():
    row = summarize(market([(1, "Ann", "Cy", 65, 2)])).iloc[0]
    assert (row.trades, row.volume, row.efficiency, row.profit_dispersion) == (1, 2, 100, 0)


def test_alpha_and_the_mean_price_count_every_unit():
    row = summarize(market([(1, "Ann", "Cy", 70, 2), (1, "Bo", "Di", 40, 1)])).iloc[0]
    assert row.alpha == pytest.approx(100 * math.sqrt((5**2 + 5**2 + 25**2) / 3) / 65)
    assert row.mean_price == pytest.approx(60)


def test_what_cannot_be_known_is_missing():
    trades = [(2, "Bo", "Cy", 30, 2), (3, "Eve", "Cy", 30, 1)]  # no such unit; no such trader
    summary = summarize(market(trades, periods=(1, 2, 3)))
    assert summary.trades.tolist() == [0, 1, 1]
    assert summary.alpha.isna().tolist() == [True, False, False]
    assert summary[["efficiency", "loss_missed", "profit_dispersion"]][1:].isna().all(axis=None)


def test_a_period_without_a_trade_loses_the_whole_surplus():
    session = market([(2, "Ann", "Cy", 65, 2)], periods=(1, 2))
    idle = summarize(session).iloc[0]
    assert (idle.surplus, idle.efficiency, idle.loss_missed, idle.loss_extramarginal) == (
        0,
        0,
        100,
        0,
    )
    assert idle.profit_dispersion == pytest.approx(math.sqrt((50**2 + 60**2) / 4))
    unnamed = cda.Session(session.tables | {"trades": session.trades[["period", "price"]]})
    np.testing.assert_equal(summarize(unnamed).efficiency.to_numpy(), [0, np.nan])
    quiet = cda.run("bpz", 1, overrides={"period_seconds": 0.001, "periods": 2})
    assert summarize(quiet).efficiency.tolist() == [0, 0]


def test_a_batch_counts_idle_periods_and_says_what_it_leaves_out(cli):
    keys = {"strategy": "zic", "overrides": {"period_seconds": 10}}
    batch = cda.run_many("smith", 20, 1, logs=True, **keys)
    surplus, busy = 0, 0
    for session in batch.sessions.values():
        value = session.values.query("period == 1").set_index("trader").value
        surplus += value[session.trades.buyer].sum() - value[session.trades.seller].sum()
        busy += session.trades.period.nunique()
    assert batch.periods.efficiency.mean() == pytest.approx(100 * surplus / (200 * 750))
    said = f"leave out {200 - busy} of 200 periods"
    assert said in batch.summary()
    options = "--strategy zic --set period_seconds=10 --runs 20 --seed 1"
    assert said in cli("batch", "smith", *options.split()).out
    twin = cda.twin(batch.sessions[1], "zic", runs=20, seed=1)
    assert said in twin.summary()


def test_a_budget_lowers_the_equilibrium_but_not_the_surplus_to_gain():
    groups = [
        {"role": "buyer", "values": [[100, 90], 80], "budget": 60},  # pay 60, 30 each, and 60
        {"role": "seller", "values": [10, 20, 50]},
    ]
    scenario = {"design": "induced-values", "traders": groups, "periods": 3}
    row = summarize(cda.run(scenario, 1)).iloc[-1]
    assert (row.equilibrium_low, row.equilibrium_high, row.equilibrium_quantity) == (30, 50, 2)
    assert row.maximum_surplus == 190
    assert row.efficiency + row.loss_missed + row.loss_extramarginal == pytest.approx(100)
    assert (cda.run_many(scenario, 2, 1).runs.equilibrium_price == 40).all()


@pytest.mark.parametrize("strategy", ["zic", "ziu"])
def test_a_market_with_no_equilibrium(strategy):
    session = cda.run("smith", 1, strategy=strategy, overrides={"traders.1.values": [10, 20]})
    summary = summarize(session)
    assert summary[["equilibrium_price", "alpha", "efficiency"]].isna().all(axis=None)
    assert (summary.trades.sum() > 0) == (strategy == "ziu")


def test_the_losses_and_the_efficiency_add_up():
    session = cda.run(
        "gode-sunder", 1, traders={1: "ziu", 7: "ziu"}, overrides={"period_seconds": 20}
    )
    summary = summarize(session)
    assert (summary[["loss_missed", "loss_extramarginal"]].sum() > 0).all()
    np.testing.assert_allclose(
        summary.efficiency + summary.loss_missed + summary.loss_extramarginal, 100
    )
    np.testing.assert_allclose(
        trader_profits(session).groupby("period").profit.sum(), summary.surplus
    )
