"""No statistic depends on what traders and assets are called, or on the order they come in."""

import numpy as np
import pandas as pd
import pytest

import cda
from cda import analysis

pytestmark = pytest.mark.filterwarnings("ignore:No result for period")
WEIGHTINGS = ["least-squares", "eigenvector"]
ASSETS = {"A": "z", "B": "y", "Notes": "x"}  # the reverse of their alphabetical order


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], 1e-7, 1e-12, err_msg=name)


def structural(*data, **options):
    tests = {kind: analysis.capm_test(*data, weighting=kind, **options) for kind in WEIGHTINGS}
    return {kind: test.periods.drop(columns="flag") for kind, test in tests.items()}


def of_session(session, names):
    summary = analysis.summarize(session)
    return structural(session) | {
        "two-way": analysis.two_way_test(session).counts.iloc[:, 1:],
        "prices": analysis.capm_prices(session)[names],
        "closing": summary[[f"closing_prices.{name}" for name in names]],
        "summary": summary[["alpha", "efficiency", "sharpe_gap", "separation_distance"]],
        "gap": np.sort(analysis.sharpe_gap(session, numeraire=names[2])["sharpe_gap"]),
        "states": analysis.state_prices(session).sort_index(axis=1),
        "separation": analysis.separation_distance(session),
        "efficiency": analysis.allocative_efficiency(session),
    }


@pytest.fixture(params=["recorded", "traded", "traded with errors"])
def frames(request, tables):
    if request.param == "recorded":
        return tables[0]
    errors = {"strategies.mean-variance.transient_error": 2} if "errors" in request.param else {}
    session = cda.run("bpz", 1, overrides=errors)
    return {name: session[name] for name in ("trades", "holdings", "payoffs", "traders", "periods")}


def test_a_session_may_be_relabelled_and_its_rows_shuffled(frames):
    expected = of_session(cda.Session(frames, design="portfolio"), list(ASSETS))
    assert expected["eigenvector"]["chi2"].notna().any()
    rng, traders = np.random.default_rng(1), frames["traders"]["trader"]
    for _ in range(4):
        labels = dict(zip(traders, map("t{}".format, rng.permutation(len(traders))), strict=True))
        names = {"asset": ASSETS, "trader": labels, "buyer": labels, "seller": labels}
        changed = {}
        for name, table in frames.items():
            renamed = table.assign(**{c: table[c].map(names[c]) for c in names if c in table})
            shuffled = renamed.sample(frac=1, random_state=rng, ignore_index=True)
            changed[name] = renamed if name == "trades" else shuffled
        session = cda.Session(changed, design="portfolio")
        assert_same(of_session(session, list(ASSETS.values())), expected)


def test_a_laboratorys_trades_may_be_listed_in_any_order(tables):
    frames, rng = tables[0], np.random.default_rng(1)
    extras = {name: frames[name] for name in ("holdings", "payoffs")}
    trades = frames["trades"]
    shuffled = trades.sample(frac=1, random_state=rng, ignore_index=True)
    found, expected = (structural(cda.read_session(each, **extras)) for each in (shuffled, trades))
    assert_same(found, expected)


def of_arrays(market, holdings, prices, traders, assets):
    held, price, mean = holdings[:, traders][..., assets], prices[:, assets], market.mean[assets]
    risk = {"covariance": market.covariance[np.ix_(assets, assets)]}
    aversion = market.risk_aversion[traders]
    return structural(held, price, mean=mean, **risk) | {
        "given cov(p)": analysis.capm_test(
            held, price, mean=mean, **risk, weighting="eigenvector", price_covariance=np.eye(2)
        ).periods["chi2"],
        "prices": analysis.capm_prices(held, aversion, mean=mean, **risk)[:, assets],
        "gap": analysis.sharpe_gap(price, market.market[assets], mean=mean, **risk),
        "separation": analysis.separation_distance(held, price),
        "efficiency": analysis.allocative_efficiency(held, held[0], aversion, **risk),
    }


def as_drawn(holdings, prices):
    pass


def some_leave(holdings, prices):
    holdings[5:, :3] = holdings[1:, 3] = np.nan


def prices_stand_still(holdings, prices):
    prices[:] = prices[0]


def eigenvalues_tie(holdings, prices):
    holdings[:] = holdings[0]
    for pair in range(4):  # each swaps units, and swaps them back, in two periods of its own
        at = slice(2 * pair, 2 * pair + 2)
        holdings[at, at] += np.array([[1, -1], [-1, 1]])[:, :, None]


@pytest.mark.parametrize("change", [as_drawn, some_leave, prices_stand_still, eigenvalues_tie])
def test_arrays_may_list_traders_and_assets_in_any_order(economy, change):
    market, rng = economy(), np.random.default_rng(1)
    holdings, prices = market.draw(rng, 8)
    change(holdings, prices)
    expected = of_arrays(market, holdings, prices, np.arange(44), [0, 1])
    assert expected["given cov(p)"].notna().any()
    for assets in [[0, 1], [1, 0]] * 4:
        assert_same(of_arrays(market, holdings, prices, rng.permutation(44), assets), expected)


def test_the_two_way_test_takes_periods_and_experiments_in_any_order():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"p": rng.random(60) ** 3, "gap": rng.integers(4, size=60) / -10})
    rows["experiment"] = np.arange(60) % 7
    other = rows.sample(frac=1, random_state=rng)
    found = analysis.two_way_test(other["p"], other["gap"], other["experiment"].map("e{}".format))
    assert found.to_dict() == analysis.two_way_test(*rows.to_numpy().T).to_dict()
