"""Values that are drawn afresh in each period."""

import numpy as np
import pytest
from scipy import stats

import cda
from cda.analysis import summarize
from cda.experiments.twin.scenarios import scenario_from_session

SIZE = 0.001  # of each test of a distribution


def drawn(values, seed=1, periods=500, **keys):
    traders = [
        {"role": "buyer", "values": values, "copies": 4},
        {"role": "seller", "values": [5, [1, 2]]},
    ]
    scenario = {"design": "induced-values", "traders": traders, "period_seconds": 20}
    return cda.run(scenario, seed, overrides={"periods": periods, "market.tick": 1, **keys})


def buyers(session):
    return session.values.query("trader <= 4")


def test_uniform_values_fill_the_grid():
    counts = buyers(drawn({"low": 2.5, "high": 9})).value.value_counts()
    assert sorted(counts.index) == list(range(3, 10))
    assert stats.chisquare(counts).pvalue > SIZE


def test_normal_values_are_cut_off():
    table = {"distribution": "normal", "mean": 1000, "sd": 300, "low": 700}
    values = buyers(drawn(table)).value
    assert stats.kstest(values, stats.truncnorm(-1, 4, 1000, 300).cdf).pvalue > SIZE


def test_a_choice_has_its_probabilities_and_the_best_unit_comes_first():
    table = {"distribution": "choice", "outcomes": [3, 7, 9], "probabilities": [0.2, 0, 0.8]}
    session = drawn(table | {"units": 3})
    values = buyers(session).value
    assert set(values) == {3, 9}
    assert stats.binomtest(int((values == 3).sum()), len(values), 0.2).pvalue > SIZE
    assert (np.diff(values.to_numpy().reshape(-1, 3)) <= 0).all()
    assert session.values.query("trader > 4").value.tolist() == [5, 1, 2] * 500


def test_shifts_move_and_replace_a_distribution():
    shifts = [
        {"period": 11, "demand": 100},
        {"period": 21, "buyers": [1, 2, 3, 4]},
        {"period": 31, "buyers": {"low": 50, "high": 60, "units": 2}},
    ]
    session = drawn({"low": 0, "high": 9}, periods=40, shifts=shifts)
    values = buyers(session)
    found = values.groupby((values.period - 1) // 10).value.agg(["min", "max", "size"])
    assert (found["min"] >= [0, 100, 1, 50]).all() and (found["max"] <= [9, 109, 4, 60]).all()
    assert found["size"].tolist() == [40, 40, 40, 80]
    assert cda.run(session.scenario, 1).orders.equals(session.orders)


def test_whose_seed_decides_the_draws():
    def values(seed, **keys):
        return cda.run("cason-friedman", seed, overrides=keys).values.value.tolist()

    assert values(1) != values(2)
    assert values(1) == values(1, strategy="zip") == values(2, draws_seed=1)
    assert values(1, periods=5) == values(1)[:40]


def test_each_run_of_a_batch_has_its_own_values():
    runs = cda.run_many("cason-friedman", 5, 1, jobs=1).runs
    assert runs.groupby("run").maximum_surplus.sum().nunique() == 5
    alone = summarize(cda.run("cason-friedman", runs.seed.iloc[-1]))
    assert runs.tail(30).surplus.tolist() == pytest.approx(alone.surplus.tolist())


def test_traders_trade_on_the_values_that_are_recorded():
    model = cda.MarketModel("cason-friedman", 3)
    told = [agent.info["values"][0] for agent in model.agents]
    assert told == [agent.limit_price for agent in model.agents]
    model.run_model()
    assert told == model.session.values.value[:8].tolist()
    assert cda.analysis.trader_profits(model.session).profit.min() >= -1e-9


def test_a_twin_has_the_sessions_own_draws():
    session = cda.run("cason-friedman", 1, overrides={"periods": 6})
    assert cda.run(scenario_from_session(session), 2).values.equals(session.values)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"low": 3}, "traders.1.values.high: is required"),
        ({"low": 3, "high": 2}, "must be at least low"),
        ({"low": 3.2, "high": 3.7}, "no multiple of market.tick"),
        ({"low": 1, "high": 2, "sd": 1}, "values.sd: does not go with"),
        ({"distribution": "gamma"}, "Choose from: uniform, normal, choice"),
        ({"distribution": "normal", "mean": 5, "sd": 1, "low": 6}, "between low and high"),
        ({"distribution": "choice", "outcomes": [1, 2], "probabilities": [0.5, 0.1]}, "sum to 1"),
        ({"low": 0, "high": 9, "units": 1_000_000}, "the limit is"),
    ],
)
def test_a_faulty_distribution(table, words):
    with pytest.raises(cda.InputError, match=words):
        drawn(table)
