import numpy as np
import pandas as pd
import pytest

from cda.analysis import summarize
from cda.analysis.returns import session_path
from cda.errors import InputError
from cda.session import Session


def small_session(**periods):
    trades = pd.DataFrame({"period": [2, 2, 3, 5], "price": [90.0, 100.0, 110.0, 99.0]})
    table = pd.DataFrame({"period": [1, 2, 3, 4, 5], **periods})
    return Session({"trades": trades, "periods": table}, design="long-lived-asset")


def test_path_starts_at_the_first_trade_and_keeps_the_last_price():
    session = small_session(
        dividend=[1, 2, 5, 11, 0],
        interest_rate=[0.1, 0.2, 0.3, 0.4, 0.5],
    )
    path = session_path(session)
    assert path.period.tolist() == [2, 3, 4, 5]
    assert path.price.tolist() == [100, 110, 110, 99]
    assert path.traded.tolist() == [True, True, False, True]
    np.testing.assert_allclose(path.stock_return, [np.nan, 1.15, 1.1, 0.9])
    np.testing.assert_allclose(path.bond_return, [np.nan, 1.2, 1.3, 1.4])


def test_summary_has_no_ratio_without_a_trade_or_a_dividend():
    summary = summarize(small_session(dividend=[1, 2, 5, 11, 0]))
    np.testing.assert_allclose(summary["price_dividend"], [np.nan, 50, 22, np.nan, np.nan])


def test_a_final_payoff_taken_for_a_dividend_gets_a_warning():
    session = small_session(dividend=[1, 2, 5, 11, 0])
    session.design = "dividend-tree"
    with pytest.warns(UserWarning, match="final payoff"):
        session_path(session)


def test_a_session_without_dividends_is_refused():
    with pytest.raises(InputError, match="records no dividends"):
        session_path(small_session())
