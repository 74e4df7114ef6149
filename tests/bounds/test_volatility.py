import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cda import InputError
from cda.analysis import (
    arbitrage_bounds,
    feasible_region,
    specification_error_bound,
    volatility_bound,
)
from cda.analysis.bounds.volatility import confidence_band

EQUAL = {"probabilities": [1 / 3] * 3}
pytestmark = pytest.mark.filterwarnings("error")


def test_exact_case_with_and_without_positivity(states):
    market = {"assets": ["B", "Note"], "prices": [150, 90], **EQUAL}
    free, positive = (volatility_bound(states, positive=p, **market) for p in (False, True))
    assert (free.mean, free.sigma**2) == approx((0.9, 9 / 14), abs=1e-11)
    assert (positive.mean, positive.sigma**2) == approx((0.9, 39 / 50), abs=1e-11)
    assert positive.discount_factor == approx([2.1, 0.6, 0], abs=1e-10)


def test_exact_case_with_a_short_sale_constraint(states):
    market = {"prices": {"A": 230, "B": 180, "Note": 90}, **EQUAL}
    assert volatility_bound(states, 0.9, **market).sigma ** 2 == approx(11109 / 192200, abs=1e-11)
    bound = volatility_bound(states, no_short="A", **market)
    assert bound.sigma == 0 and np.isnan(bound.se) and "no standard error" in bound.summary()


@pytest.mark.parametrize(
    ("no_short", "ends"),
    [([], (129 / 160, 300 / 269)), (["A"], (18 / 25, 9 / 8)), (["A", "B"], (0, 9 / 8))],
)
def test_exact_arbitrage_bounds(states, no_short, ends):
    market = {"prices": [200, 180], "no_short": no_short, **EQUAL}
    found = arbitrage_bounds(states[["A", "B"]], **market)
    assert (found.lower, found.upper) == approx(ends, abs=1e-9)
    inside = [ends[0], sum(ends) / 2, ends[1]]
    with pytest.warns(UserWarning, match="2 of the means.*outside the arbitrage bounds"):
        means = [ends[0] - 1e-5, *inside, ends[1] + 1e-5]
        region = feasible_region(states[["A", "B"]], means, positive=True, **market)
    assert np.isfinite(region.bounds["sigma"]).tolist() == [False, True, True, True, False]
    assert region.to_dict()["bounds"][0]["sigma"] is None


def test_no_upper_arbitrage_bound_if_nothing_dominates_a_unit():
    assert arbitrage_bounds([[0], [2]], probabilities=[0.5, 0.5]).upper == np.inf


def closed_form(returns, mean):
    errors = 1 - mean * returns.mean().to_numpy()
    return np.sqrt(errors @ np.linalg.solve(returns.cov(ddof=0), errors))


def test_closed_form_without_frictions(returns):
    region = feasible_region(returns).bounds
    assert region["sigma"].tolist() == approx([closed_form(returns, v) for v in region["mean"]])
    lowest = scipy.optimize.minimize_scalar(lambda v: closed_form(returns, v), (0.9, 1.1))
    found = volatility_bound(returns)
    assert (found.mean, found.sigma) == approx((lowest.x, lowest.fun))
    assert 0 < region["sigma"].argmin() < len(region) - 1
    assert found.se == approx(volatility_bound(returns, found.mean).se)


def primal(x, y, ask, bid, positive):
    """min E(y − m)² over m itself, by a general-purpose solver."""
    rows = x.T / len(x)
    free, sold = ask == bid, np.isfinite(bid) & (ask != bid)
    limits, ends = np.vstack([rows[~free], -rows[sold]]), np.append(ask[~free], -bid[sold])
    found = scipy.optimize.minimize(
        lambda m: np.mean((m - y) ** 2),
        np.ones(len(x)),
        jac=lambda m: 2 * (m - y) / len(x),
        bounds=[(0 if positive else None, None)] * len(x),
        constraints=[
            {
                "type": "eq",
                "fun": lambda m: rows[free] @ m - ask[free],
                "jac": lambda _: rows[free],
            },
            {"type": "ineq", "fun": lambda m: ends - limits @ m, "jac": lambda _: -limits},
        ],
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return np.sqrt(found.fun)


def random_market(seed):
    """Four assets in a few states, priced by a skewed positive m; frictions on three of them."""
    rng = np.random.default_rng(seed)
    count = rng.integers(5, 13)
    x, m = rng.lognormal(0, 0.5, (count, 4)), rng.exponential(1, count) ** 2 + 0.01
    price = m @ x / m.sum()
    ask = price * (1 + rng.uniform(0, 0.1, 4) * [0, 1, 1, 1])
    bid = price * (1 - rng.uniform(0, 0.1, 4) * [0, 1, 1, 1])
    return x, rng.normal(1, 1, count), ask, bid, {"probabilities": np.full(count, 1 / count)}


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_the_conjugate_problem_agrees_with_the_least_squares_one(seed, positive):
    x, y, ask, bid, known = random_market(seed)
    found = specification_error_bound(
        x, y, prices=ask, bids=bid, no_short=[3], positive=positive, **known
    )
    bid[3] = -np.inf
    assert found.distance == approx(primal(x, y, ask, bid, positive), abs=1e-6)
    priced = found.discount_factor @ x / len(x)
    assert (bid - 1e-9 <= priced).all() and (priced <= ask + 1e-9).all()


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(-8, 8))
def test_frictions_lower_the_bound_positivity_raises_it_and_units_do_not_matter(seed, power):
    x, _, ask, bid, known = random_market(seed)
    tight = volatility_bound(x, 1, prices=ask, bids=bid, positive=True, **known)
    loose = volatility_bound(x, 1, prices=ask, bids=bid, **known).sigma
    looser = volatility_bound(x, 1, prices=ask, bids=bid, no_short=[0, 1], **known).sigma
    assert looser <= loose + 1e-9 <= tight.sigma + 2e-9
    unit = np.array([1, 10.0**power, 1, 10.0**-power])
    scaled = volatility_bound(
        x * unit, 1, prices=ask * unit, bids=bid * unit, positive=True, **known
    )
    assert scaled.sigma == approx(tight.sigma, abs=1e-8)
    m = -np.column_stack([x, np.ones(len(x))]) @ tight.multipliers["multiplier"].to_numpy()
    assert m.clip(0) == approx(tight.discount_factor, abs=1e-7)


def test_a_spread_is_centred_on_the_price(returns):
    spread = volatility_bound(returns, 0.97, spread={"b": 0.02})
    quoted = volatility_bound(returns, 0.97, prices=[1, 1.01, 1], bids={"b": 0.99})
    assert spread.sigma == approx(quoted.sigma)
    assert spread.sigma < volatility_bound(returns, 0.97).sigma


@pytest.mark.parametrize(
    "options",
    [
        {"mean": 0.97},
        {"mean": 0.97, "positive": True},
        {"mean": 0.97, "positive": True, "spread": {"b": 0.01}, "no_short": "c"},
        {"positive": True},
    ],
)
def test_standard_errors_match_the_infinitesimal_jackknife(draw_returns, options):
    """A small change in one period's weight moves an estimate by that period's influence."""
    returns = draw_returns(2, 60)
    bound = volatility_bound(returns, hac_lags=0, **options)
    x, others = returns.to_numpy(), []
    for row in range(len(x)):
        weights = np.ones(len(x)) + 1e-4 * (np.arange(len(x)) == row)
        moved = volatility_bound(returns, probabilities=weights / weights.sum(), **options)
        others.append([moved.sigma - bound.sigma, *moved.multipliers["multiplier"]])
    influence = (np.array(others) - [0, *bound.multipliers["multiplier"]]) / 1e-4
    assert bound.se == approx(np.linalg.norm(influence[:, 0]), rel=1e-3)
    assert bound.covariance == approx(influence[:, 1:].T @ influence[:, 1:], rel=2e-3, abs=1e-5)


def test_standard_error_allows_for_a_mean_estimated_from_prices(states):
    prices = np.random.default_rng(3).normal([150, 90], 2, (40, 2))
    bound = volatility_bound(states[["B", "Note"]], prices=prices, hac_lags=0, **EQUAL)
    premium = 2 * prices[:, 1] - prices[:, 0]  # σ = (Em·EB − price) / σ(B)
    assert bound.sigma == approx(premium.mean() / states["B"].std(ddof=0))
    assert bound.se == approx(premium.std() / np.sqrt(40) / states["B"].std(ddof=0))


def test_bias_of_the_variance_is_assets_over_periods_when_the_bound_is_small():
    noise = np.random.default_rng(4).normal(0, 0.1, (2000, 10))
    bound = volatility_bound(1.005 + noise, 1, hac_lags=0)
    assert bound.sigma**2 - (bound.sigma - bound.bias) ** 2 == approx(10 / 2000, rel=0.1)
    for result in (bound, feasible_region(1.005 + noise, 1)):
        assert "bound is too high" in result.summary()


def test_with_many_assets_the_band_covers_though_the_papers_interval_does_not():
    rng, runs, truth = np.random.default_rng(8), 60, 0.06 * np.sqrt(25)
    samples = (rng.normal(1.006, 0.1, (600, 25)) for _ in range(runs))
    found = [volatility_bound(sample, 1, hac_lags=0) for sample in samples]
    sigma, se, bias = np.array([(bound.sigma, bound.se, bound.bias) for bound in found]).T
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
    lower, upper = confidence_band(sigma, se, bias, 0.95)
    assert np.mean(abs(sigma - truth) < 1.96 * se) < least
    assert np.mean((lower < truth) & (truth < upper)) > least


def test_each_row_of_the_region_is_the_bound_at_that_mean(returns):
    for row in feasible_region(returns, points=3, level=0.9).bounds.itertuples():
        bound = volatility_bound(returns, row.mean)
        margin = 1.644854 * bound.se
        band = (bound.sigma - margin - bound.bias, bound.sigma + margin)
        assert (row.se, row.lower, row.upper) == approx((bound.se, *band))


def test_a_spread_on_an_excess_return_is_not_dropped_in_silence(returns):
    with pytest.warns(UserWarning, match="no effect on 'b'"):
        volatility_bound(returns - [0, 1, 0], 0.97, prices=[1, 0, 1], spread=0.01)


def test_intervals_cover_the_true_bound_95_times_in_100():
    rng, runs, truth = np.random.default_rng(7), 200, np.hypot(0.3, 0.4)
    found = [volatility_bound(rng.normal([1.03, 1.04], 0.1, (500, 2)), 1) for _ in range(runs)]
    z = np.array([(bound.sigma - truth) / bound.se for bound in found])
    assert np.mean(np.abs(z) < 1.96) == approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))
    assert z.std() == approx(1, abs=3 / np.sqrt(2 * runs))


def test_serial_correlation_widens_the_standard_error(returns):
    repeated = returns.loc[returns.index.repeat(4)]
    naive, hac = (volatility_bound(repeated, 0.97, hac_lags=lags).se for lags in (0, 30))
    assert naive == approx(volatility_bound(returns, 0.97, hac_lags=0).se / 2)
    assert hac == approx(2 * naive, rel=0.2)


def test_a_riskless_asset_fixes_the_mean(returns):
    region = feasible_region(returns.assign(bill=1.01)).bounds
    assert region["mean"].tolist() == approx([1 / 1.01])
    assert region["sigma"][0] == approx(closed_form(returns, 1 / 1.01))
    with pytest.raises(InputError, match=r"fixes the mean at 0\.990099"):
        volatility_bound(returns.assign(bill=1.01), 0.97)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda r: r.a, "'d' is redundant: to buy 1 of 'a' and sell 1 of 'd'"),
        (lambda r: ((r.a + r.b) / 2).round(6), "'d' is redundant.*0.5 of 'a'.*0.5 of 'b'"),
        (lambda r: 1.01 * r.a, "arbitrage: to buy 0.9901 of 'd' and sell 1 of 'a' brings in"),
    ],
)
def test_redundant_assets_and_two_prices_are_named(returns, extra, message):
    with pytest.raises(InputError, match=message):
        volatility_bound(returns.assign(d=extra), 0.97)


def test_two_prices_within_the_spread_are_no_arbitrage(returns):
    data = returns.assign(d=1.01 * returns.a)
    assert volatility_bound(data, 0.97, spread=0.02).sigma > 0
    with pytest.raises(InputError, match=r"arbitrage: to buy .* 'd' and sell .* 'a'"):
        volatility_bound(data, 0.97, spread=0.002)


@pytest.mark.parametrize("always", [True, False])
def test_a_dominated_asset_is_an_arbitrage(returns, always):
    gain = np.random.default_rng(0).uniform(0.01, 0.02, len(returns))
    data = returns.assign(d=returns.a + gain * (always | (returns.index % 2 == 0)))
    with pytest.raises(InputError, match=r"arbitrage: to buy .* 'd'.* sell .* 'a'"):
        volatility_bound(data, 0.97, positive=True)
    with pytest.warns(UserWarning, match="arbitrage"):
        assert feasible_region(data, 0.97).bounds["sigma"][0] == approx(closed_form(data, 0.97))
    assert volatility_bound(data, 0.97, positive=True, no_short="a").sigma > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"no_short": "bb"}, "Did you mean 'b'"),
        ({"prices": [1, 1]}, "3 assets"),
        ({"prices": np.ones((7, 3))}, "400 periods, but 7 rows"),
        ({"prices": {"a": 1}}, "leaves out 'b'"),
        ({"bids": 1.01}, "above its ask"),
        ({"bids": 0.99, "spread": 0.01}, "not both"),
        ({"spread": -0.01}, "share of the price"),
        ({"probabilities": [1]}, "400 positive numbers"),
        ({"hac_lags": 400}, "from 0 to 399"),
        ({"mean": np.nan}, "finite"),
        ({"mean": 1.5, "positive": True}, "outside the arbitrage bounds"),
    ],
)
def test_bad_input(returns, options, message):
    with pytest.raises(InputError, match=message):
        volatility_bound(returns, **options)


def test_short_samples(returns, states):
    known = volatility_bound(states[["B"]], 0.9, prices=[150, 160], **EQUAL)
    assert "2 periods of prices are few" in known.summary()
    with pytest.raises(InputError, match="at least 4 observations, and there are 3"):
        volatility_bound(returns[:3])
    with pytest.warns(UserWarning, match="30 observations are few"):
        volatility_bound(returns[:30])
    with pytest.raises(InputError, match=r"payoffs\['a'\]\[1\] is nan"):
        volatility_bound(pd.DataFrame({"a": [1, np.nan, 2]}))
