"""The two-sided market's equilibrium, where cash or units run out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cda
from cda.analysis import competitive_equilibrium, summarize

EXAMPLE = {
    "design": "two-sided",
    "cash": 5000,
    "units": 20,
    "traders": [{"values": [150, 180, 220, 250], "copies": 3}],
}


def test_a_long_run_settles_at_the_equilibrium():
    summary = summarize(cda.run(EXAMPLE, 1, overrides={"periods": 40}))
    assert set(summary.equilibrium_price) == {220}
    assert set(summary.median_value) == {200}
    assert summary.mean_price[20:].mean() == pytest.approx(220, abs=1)


def test_endowments_that_cannot_bind_leave_the_median():
    assert set(summarize(cda.run("two-sided", 1)).equilibrium_price) == {200}


def test_large_endowments_count_once_trade_nears_them():
    class Wholesale(cda.Trader):
        def quote(self, book):
            return cda.Order("buy" if self.limit_price > 200 else "sell", 200, 1000)

    keys = {"cash": 10**9, "units": 20_000, "periods": 40}
    summary = summarize(cda.run(EXAMPLE, 1, overrides=keys, strategy=Wholesale))
    assert summary.equilibrium_price.iloc[[0, -1]].tolist() == [200, 250]  # cash buys far more


trader = st.tuples(st.integers(5, 60), st.integers(1, 400), st.integers(1, 9))


@given(st.lists(trader, min_size=2, max_size=5))
def test_against_schedules_written_out_unit_by_unit(traders):
    groups = [{"values": [v], "cash": cash, "units": units} for v, cash, units in traders]
    session = cda.run({"design": "two-sided", "traders": groups, "periods": 1}, 1)
    buyers = [min(v, cash / k) for v, cash, _ in traders for k in range(1, 60)]
    sellers = [v for v, _, units in traders for _ in range(units)]
    wanted, row = competitive_equilibrium(buyers, sellers), summarize(session).iloc[0]
    found = row.equilibrium_low, row.equilibrium_high
    np.testing.assert_allclose(found, (wanted.low, wanted.high))
