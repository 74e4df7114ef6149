"""What must hold in any induced-values market, under any rules."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cda

pytestmark = pytest.mark.filterwarnings("ignore:.*rules out")

units = st.lists(st.integers(0, 4000).map(lambda cents: cents / 100), max_size=3)


def groups(role):
    keys = {
        "role": st.just(role),
        "strategy": st.sampled_from(["ziu", "zic", "zip"]),
        "values": st.lists(units, min_size=1, max_size=3),
    }
    return st.lists(st.fixed_dictionaries(keys), min_size=1, max_size=2)


institutions = st.sampled_from([{}, {"call_interval": 70}]) | st.fixed_dictionaries(
    {
        "institution": st.sampled_from(["order-book", "open-outcry"]),
        "quoting": st.sampled_from(["both", "sellers", "buyers"]),
    }
)
scenarios = st.fixed_dictionaries(
    {
        "design": st.just("induced-values"),
        "periods": st.integers(1, 3),
        "traders": st.builds(list.__add__, groups("buyer"), groups("seller")),
        "market": st.fixed_dictionaries(
            {
                "tick": st.sampled_from([0.01, 0.25, 1, 5]),
                "max_price": st.sampled_from([30, 50]),
                "spread_improvement": st.booleans(),
                "clear_after_trade": st.booleans(),
            }
        ).flatmap(lambda rules: institutions.map(rules.__or__)),
    }
)


def assert_same(one, other):
    assert list(one.tables) == list(other.tables)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other[name], check_exact=True)


@given(scenarios, st.integers(0, 2**40))
def test_accounts_balance_and_no_constrained_trader_loses(scenario, seed):
    session = cda.run(scenario, seed)
    holdings, orders = session.holdings, session.orders
    change = (holdings.end - holdings.start).to_numpy().reshape(scenario["periods"], -1, 2)
    replayed = np.zeros_like(change)
    strategy = session.traders.set_index("trader").strategy
    value = session.values.set_index(["period", "trader", "unit"]).value.to_dict()
    for trade in session.trades.itertuples():
        assert trade.buyer != trade.seller
        for trader, sign in ((trade.buyer, 1), (trade.seller, -1)):
            account = replayed[trade.period - 1, trader - 1]
            account += (-sign * trade.price, sign)
            limit = value[trade.period, trader, abs(account[1])]
            assert strategy[trader] == "ziu" or sign * (limit - trade.price) >= 0
    np.testing.assert_allclose(change, replayed, atol=1e-9)
    np.testing.assert_allclose(change.sum(axis=1), 0, atol=1e-9)
    assert orders.time.is_monotonic_increasing
    assert (orders.closed >= orders.time).all()
    assert (orders.status == "filled").sum() == orders.filled.sum() == 2 * len(session.trades)


@settings(max_examples=15)
@given(scenarios, st.integers(0, 2**40), st.floats(3, 2000))
def test_slicing_never_changes_a_run(scenario, seed, seconds):
    model = cda.MarketModel(scenario, rng=seed, step_seconds=seconds)
    model.run_model()
    assert_same(model.session, cda.run(scenario, seed))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_of_a_running_model_goes_on_by_itself(clone):
    model = cda.MarketModel("smith", rng=3)
    model.step()
    twin = clone(model)
    model.run_model()
    assert twin.market_time == 50
    del model
    twin.run_model()
    assert_same(twin.session, cda.run("smith", 3))


def test_the_recorded_scenario_and_seed_reproduce_a_session():
    session = cda.run("smith-shift", overrides={"traders.1.parameters.momentum": 0.5})
    assert_same(session, cda.run(session.scenario, session.seed))
    assert not session.orders.equals(cda.run(session.scenario, session.seed + 1).orders)


def test_plain_python_gives_the_compiled_log(tmp_path):
    cases = [
        ("smith", {"periods": 2, "traders.1.strategy": "zic", "market.tick": 0.01}),
        ("smith", {"periods": 2, "market.call_interval": 60}),
        ("gode-sunder", {"periods": 1, "period_seconds": 60, "traders.2.strategy": "ziu"}),
    ]
    script = (
        "import cda, cda.market, inspect, sys\n"
        "assert inspect.isfunction(cda.market.advance)\n"
        f"for n, (name, keys) in enumerate({cases!r}):\n"
        "    cda.run(name, 5, overrides=keys).save(f'{sys.argv[1]}/{n}')"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script, tmp_path], env=environment, check=True)
    for number, (name, keys) in enumerate(cases):
        assert_same(cda.load(tmp_path / str(number)), cda.run(name, 5, overrides=keys))


def test_a_budget_binds():
    session = cda.run("gode-sunder", 1, overrides={"traders.1.budget": 150})
    assert session.holdings.query("asset == 'cash'").end.min() >= 0
    assert (session.orders.reason == "cash limit").any()


def test_a_column_has_the_missing_labels_of_its_table():
    session = cda.run("smith", 1, overrides={"market.call_interval": 100, "periods": 1})
    reasons = session.column("orders", "reason")
    assert pd.isna(session.column("trades", "aggressor")).all()
    assert pd.isna(reasons).tolist() == session.orders.reason.isna().tolist()
    assert set(reasons[~pd.isna(reasons)]) == {"replaced"}


def test_a_journal_cannot_grow_without_end(monkeypatch):
    monkeypatch.setattr("cda.simulation.running.MAX_NOTES", 100)
    with pytest.raises(cda.InputError, match="over 100 beliefs"):
        cda.run("bfp", 1)
