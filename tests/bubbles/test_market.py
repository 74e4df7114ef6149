"""The finite-lived asset and its traders."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cda
from cda.analysis import bubble_measures, summarize

ROBOTS = ["near-zero-intelligence", "fundamentalist", "momentum"]


def values(name="ssw", **keys):
    return cda.run(name, 1, overrides=keys).periods.fundamental_value.tolist()


def test_the_fundamental_value():
    assert values() == [24 * (16 - t) for t in range(1, 16)]
    assert values("ssw-constant") == [360] * 15
    assert values(interest_rate=0.1, buy_back=240) == pytest.approx([240] * 15)
    assert values(periods=2, probabilities=[0, 0, 0.5, 0.5], buy_back=6) == [94, 50]
    assert values(periods=2, interest_rate=0.2) == pytest.approx([24 / 1.2 + 24 / 1.44, 20])


def test_holding_is_worth_the_fundamental_value_in_cash():
    """With a sure dividend, one unit ends as rich as its value left to earn interest."""
    keys = {"dividends": [7], "buy_back": 30, "interest_rate": 0.05, "market.tick": 1e-4}
    worth = round(values(**keys)[0], 4)
    idle = [{"cash": worth, "units": 0}, {"cash": 0, "units": 1}]
    session = cda.run("ssw", 1, overrides=keys | {"traders": idle, "wake_interval": 1e9})
    saver, holder = session.earnings.cash.tail(2)
    assert saver == pytest.approx(holder, abs=15 * 2e-4)


def test_dividends_have_their_probabilities():
    chances = [0.1, 0.2, 0.3, 0.4]
    keys = {"periods": 2000, "probabilities": chances, "wake_interval": 1e6}
    counts = cda.run("ssw", 1, overrides=keys).periods.dividend.value_counts().sort_index()
    assert counts.index.tolist() == [0, 8, 28, 60]
    assert stats.chisquare(counts, 2000 * np.array(chances)).pvalue > 0.001


@settings(max_examples=30)
@given(
    mix=st.lists(st.sampled_from([*ROBOTS, "zic"]), min_size=3, max_size=3),
    keys=st.fixed_dictionaries(
        {
            "interest_rate": st.sampled_from([0, 0.07]),
            "buy_back": st.sampled_from([0, 100]),
            "credit": st.sampled_from([0, 500]),
            "short_limit": st.sampled_from([0, 3]),
            "market.seller_tax": st.sampled_from([0, -5, 40]),
            "market.buyer_tax": st.sampled_from([0, 12]),
            "strategies.fundamentalist.max_units": st.sampled_from([1, 4]),
            "strategies.near-zero-intelligence.max_units": st.sampled_from([1, 4]),
        }
    ),
    rules=st.sampled_from(
        [{}, {"market.call_interval": 60}, {"market.institution": "open-outcry"}]
    ),
    seed=st.integers(0, 10**6),
)
def test_a_replay_of_the_trades_gives_every_account(mix, keys, rules, seed):
    keys |= rules | {f"traders.{n}.strategy": name for n, name in enumerate(mix, 1)}
    session = cda.run("ssw", seed, overrides=keys | {"periods": 5})
    cash, units = np.repeat([225, 585, 945], 3), np.repeat([3, 2, 1], 3)
    for period in session.periods.itertuples():
        least = np.minimum(cash, -keys["credit"])
        for trade in session.trades[session.trades.period == period.period].itertuples():
            cash[trade.buyer - 1] -= (trade.price + keys["market.buyer_tax"]) * trade.quantity
            cash[trade.seller - 1] += (trade.price - keys["market.seller_tax"]) * trade.quantity
            units[[trade.buyer - 1, trade.seller - 1]] += (trade.quantity, -trade.quantity)
            assert (cash >= least).all() and units.min() >= -keys["short_limit"]
        held = session.holdings[session.holdings.period == period.period].end
        assert held.tolist() == np.column_stack([cash, units]).ravel().tolist()
        paid = period.dividend + keys["buy_back"] * (period.period == 5)
        cash += np.floor(keys["interest_rate"] * cash + 0.5).astype(int) + int(paid) * units
        assert session.earnings[session.earnings.period == period.period].cash.tolist() == [*cash]
    assert units.sum() == 18
    assert session.earnings.earnings.sum() == cash.sum() - 3 * (225 + 585 + 945)


def test_short_sales_and_credit_are_used_when_allowed():
    lowest = cda.run("ssw", 1, overrides={"short_limit": 2, "credit": 300}).holdings
    lowest = lowest.groupby("asset", observed=True).end.min()
    assert lowest["share"] == -2 and lowest["cash"] < 0


def test_ssw_starts_low_bubbles_and_falls():
    means = cda.run_many("ssw", 100, 1, jobs=1).periods
    price, value = means.mean_price, means.fundamental_value
    assert price[0] < value[0] / 2 and (price > value)[5:].all()
    assert 5 <= price.idxmax() + 1 <= 9 and price.iloc[-1] < 0.7 * price.max()


def test_the_first_quotes_are_uniform_and_buyers_grow_scarce():
    """With ample endowments nothing is cut, so the orders show the rule itself."""
    rich = [{"count": 9, "cash": 10**8, "units": 10**5}]
    keys = {"traders": rich, "wake_interval": 2, "market.tick": 0.01}
    orders = cda.run("ssw", 1, overrides=keys).orders
    first = orders.price[orders.period == 1]
    assert stats.kstest(first, stats.uniform(0, 0.15 * 4.1 * 360).cdf).pvalue > 0.001
    last = orders.side[orders.period == 15]
    assert stats.binomtest(int((last == "buy").sum()), len(last), 0.5 - 15 * 0.0167).pvalue > 0.001


@pytest.mark.parametrize("name", ["ssw", "ssw-constant"])
def test_fundamentalists_keep_near_the_value(name):
    batch = cda.run_many(name, 30, 1, strategy="fundamentalist", jobs=1)
    assert batch.bubble.set_index("metric").high["rad"] < 0.05
    assert batch.periods.trades.min() > 3


def test_a_momentum_trader_extrapolates_the_last_two_prices():
    mine = {"traders.1.strategy": "momentum", "traders.1.parameters.valuation_error": 0}
    session = cda.run("ssw", 2, overrides=mine | {"credit": 10**5, "short_limit": 1000})
    price = summarize(session).set_index("period").mean_price
    expected = (price.shift(1) ** 2 / price.shift(2))[session.orders.period].to_numpy()
    own = session.orders.assign(lead=session.orders.price - expected).query(
        "trader <= 3 and period > 2"
    )
    assert own.query("side == 'buy'").lead.max() == pytest.approx(-0.5, abs=0.5)
    assert own.query("side == 'sell'").lead.min() == pytest.approx(0.5, abs=0.5)


def test_nobody_learns_a_dividend_before_the_close():
    model = cda.MarketModel("ssw", 1, step_seconds=300)
    model.step()
    info, paid = model.agents[0].info, cda.run("ssw", 1).periods.dividend
    assert (info["fundamental_value"], info["last_dividend"]) == (336, paid[0])
    assert model.session.periods.dividend.isna().tolist() == [False, True]
    with pytest.warns(UserWarning, match="Period 2 is unfinished"):
        assert bubble_measures(model.session).periods == 1


def test_plain_python_gives_the_compiled_log(tmp_path):
    keys = {f"traders.{n}.strategy": name for n, name in enumerate(ROBOTS, 1)}
    keys |= {
        "interest_rate": 0.03,
        "shifts": [{"period": 4, "seller_tax": 9, "price_ceiling": 250}],
    }
    script = f"import cda, sys; cda.run('ssw', 5, overrides={keys!r}).save(sys.argv[1])"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "s"], env=environment, check=True)
    for name, table in cda.run("ssw", 5, overrides=keys).tables.items():
        pd.testing.assert_frame_equal(cda.load(tmp_path / "s")[name], table, check_exact=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"dividends": []}, "dividends: is required"),
        ({"dividends": [-5, 1]}, "fundamental value negative"),
        ({"dividends": [0.5]}, "dividends.1: must be a multiple"),
        ({"probabilities": [1]}, "1 entries, for 4 outcomes"),
        ({"fundamental_values": [1] * 15}, "takes the place of dividends"),
        ({"fundamental_values": [1], "dividends": []}, "1 entries, for 15 periods"),
        ({"interest_rate": 1, "periods": 5000}, "the limit is"),
        ({"strategy": "zip"}, "does not trade in the finite-lived-asset design"),
    ],
)
def test_faults_name_their_key(keys, words):
    with pytest.raises(cda.InputError, match=words):
        cda.run("ssw", overrides=keys)
