"""The stylised facts against SciPy, closed forms and the size of their tests."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cda
from cda.analysis import stylised_facts


def path(returns):
    return 100 * np.exp(np.append(0, np.cumsum(returns)) / 1000)


def garch(rng, count, paths):
    returns, variance = np.empty((count, paths)), np.ones(paths)
    for row in returns:
        row[:] = np.sqrt(variance) * rng.standard_normal(paths)
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return returns.T


def test_the_moments_and_the_ljung_box_test_are_the_usual_ones():
    returns = np.random.default_rng(1).standard_t(6, 500)
    found = stylised_facts(path(returns), lags=3)
    assert (found.observations, found.sd) == (500, approx(returns.std(ddof=1) / 1000))
    assert found.skewness == approx(stats.skew(returns))
    assert found.excess_kurtosis == approx(stats.kurtosis(returns))
    size = np.abs(returns) - np.abs(returns).mean()
    rho = np.correlate(size, size, "full")[500:503] / (size @ size)
    assert found.autocorrelations["absolute"].tolist() == approx(rho)
    statistic = 500 * 502 * (rho**2 / [499, 498, 497]).sum()
    assert found.clustering_p_value == approx(stats.chi2.sf(statistic, 3))


def test_hills_estimate_finds_a_pareto_tail():
    rng = np.random.default_rng(1)
    found = stylised_facts(path((1 + rng.pareto(3, 40_000)) * rng.choice([-1, 1], 40_000)))
    assert found.tail_index_se == approx(3 / np.sqrt(2000), rel=0.1)
    assert found.tail_index == approx(3, abs=4 * found.tail_index_se)


def test_a_bounce_between_bid_and_ask_has_rolls_autocorrelation_of_a_half():
    prices = 100 + np.random.default_rng(1).choice([-1, 1], 10_000)
    with pytest.warns(UserWarning, match="no tail index"):
        table = stylised_facts(prices, lags=2).autocorrelations
    assert ((table["returns"] - [-0.5, 0]).abs() < 4 * table["se"]).all()


def test_clustered_volatility_is_found_and_not_mistaken_for_autocorrelation():
    found = [stylised_facts(path(each)) for each in garch(np.random.default_rng(1), 1000, 600)]
    rejected = np.mean([each.autocorrelation_p_value < 0.05 for each in found])
    assert rejected == approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 600))
    assert np.mean([each.clustering_p_value < 0.05 for each in found]) > 0.95


def test_no_return_and_no_pair_spans_two_periods():
    returns = np.tile([10.0, -10, 10, -10, 10], (30, 1))
    prices = np.array([(period + 1) * path(own) for period, own in enumerate(returns)])
    trades = pd.DataFrame({"period": np.arange(30).repeat(6) + 1, "price": prices.ravel()})
    with pytest.warns(UserWarning, match="tail index needs"):
        found = stylised_facts(cda.Session({"trades": trades}), prices="trades", lags=1)
    assert found.observations == 150
    assert found.autocorrelations["returns"].item() == approx(-149 / 150)


def test_midpoints_at_an_interval_are_those_that_stood_then(tmp_path, cli):
    session = cda.run("market-making", 1)
    clock = pd.DataFrame({"time": np.arange(0, 2000, 3.0)})
    stood = pd.merge_asof(clock, session.quotes, on="time")
    expected = stylised_facts((stood.bid + stood.ask) / 2).to_dict()
    folder = session.save(tmp_path / "session")
    found = json.loads(cli("estimate", "returns", folder, "--interval", "3", "--json").out)
    for name in ("observations", "sd", "clustering_p_value"):
        assert found[name] == approx(expected[name])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.arange(30.0), {}, "prices above 0"),
        (np.ones(30), {}, "none that differ"),
        ([1, 2, 3], {}, "has only 2"),
        (np.arange(1.0, 30), {"lags": 25}, "Use fewer lags"),
        (np.arange(1.0, 30), {"interval": 1}, "only to the midpoints"),
        (np.arange(1.0, 30), {"prices": "midpoint"}, "midpoints"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(cda.InputError, match=message):
        stylised_facts(data, **options)
