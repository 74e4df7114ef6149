"""Nothing later in a run changes an earlier period."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cda

GROUPS = [
    {"role": "buyer", "values": [300, [250, 200], 150]},
    {"role": "seller", "values": [100, [150, 200], 250]},
]
MARKET = {"design": "induced-values", "traders": GROUPS, "periods": 4, "period_seconds": 100}
entries = st.lists(st.lists(st.integers(1, 900), max_size=4), min_size=3, max_size=3)


def early(session, last):
    orders = session.orders.query(f"period <= {last}")
    return orders[["time", "trader", "asset", "side", "price", "quantity"]]


@settings(max_examples=25)
@given(
    st.sampled_from(["zic", "ziu", "zip", "gd", "aa", "kaplan", "przi", "shaver"]),
    st.fixed_dictionaries({}, optional={"buyers": entries, "sellers": entries}),
    st.integers(0, 500),
)
def test_a_shift(strategy, values, demand):
    shifts = [{"period": 3, "demand": demand, **values}]
    shifted = cda.run(MARKET | {"shifts": shifts}, 1, strategy=strategy)
    assert early(shifted, 2).equals(early(cda.run(MARKET, 1, strategy=strategy), 2))
    assert cda.run(shifted.scenario, 1).orders.equals(shifted.orders)


@pytest.mark.parametrize(
    ("market", "shift", "tops"),
    [
        ({}, {}, [375, 500, 500]),
        ({"max_price": 320}, {}, [320, 320, 320]),
        ({}, {"max_price": 340}, [375, 340, 340]),
    ],
)
def test_the_highest_price_follows_the_values_unless_it_is_given(market, shift, tops):
    shifts = [{"period": 3, "demand": -100}, {"period": 2, "demand": 100, **shift}]
    model = cda.MarketModel(MARKET | {"market": market, "shifts": shifts}, 1, step_seconds=100)
    found = []
    for _ in tops:
        model.step()
        found.append(model.book.max_price)
    assert found == tops


@pytest.mark.parametrize("scenario", ["smith", "two-sided", "bfp", "bpz", "price-learning"])
def test_a_longer_run(scenario):
    short, long = (cda.run(scenario, 1, overrides={"periods": count}) for count in (2, 7))
    assert early(short, 2).equals(early(long, 2))
    assert cda.analysis.summarize(short).equals(cda.analysis.summarize(long)[:2])
