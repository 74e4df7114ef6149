"""A session that is stopped within a period."""

import json

import pandas as pd
import pytest

import cda


def stopped(scenario, periods, **overrides):
    model = cda.MarketModel(scenario, 1, overrides=overrides)
    model.step_seconds = periods * model.settings.period_seconds
    model.step()
    return model.session


def test_tables_charts_and_reports_mark_the_period(cli, tmp_path):
    session = stopped("smith", 2.2)
    assert cda.analysis.summarize(session).unfinished.tolist() == [False, False, True]
    assert session.periods.unfinished.tolist() == [False, False, True]
    assert set(cda.analysis.trader_profits(session).query("unfinished").period) == {3}
    assert "period 3 is unfinished" in cda.plots.session_chart(session).get_suptitle()
    session.save(tmp_path / "s")
    said = "Period 3 is unfinished: the session was stopped after 100 of its 500 seconds."
    assert said in cli("analyze", tmp_path / "s", "--report", tmp_path / "r.html").out
    assert said in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert cli("analyze", tmp_path / "s", "--json").json()["periods"][2]["unfinished"] is True


def test_a_session_stopped_between_periods_has_no_mark():
    assert "unfinished" not in cda.analysis.summarize(stopped("smith", 2))


@pytest.mark.parametrize(
    ("scenario", "periods", "analyse"),
    [
        ("smith", 2, lambda session: cda.twin(session, "zic", runs=5, seed=1)),
        ("smith", 3, lambda session: cda.calibrate("smith", session, runs=10, seed=1)),
        ("bpz", 3, cda.analysis.capm_test),
        ("bpz", 3, cda.analysis.allocative_efficiency),
        ("bpz", 3, cda.analysis.state_prices),
        ("bpz", 3, cda.analysis.volatility_bound),
        ("bfp", 2, cda.analysis.limiting_price),
        ("bfp", 2, cda.analysis.insider_profits),
        ("price-learning", 60, cda.analysis.price_facts),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_estimators_leave_it_out_and_say_so(scenario, periods, analyse):
    with pytest.warns(UserWarning, match=f"Period {periods + 1} is unfinished.*left out"):
        found = analyse(stopped(scenario, periods + 0.3))
    wanted = analyse(stopped(scenario, periods))
    if isinstance(found, pd.DataFrame | pd.Series):
        assert found.equals(wanted)
    else:
        found, wanted = found.to_dict(), wanted.to_dict()
        others = [text for text in found["warnings"] if "is unfinished" not in text]
        assert len(others) < len(found["warnings"])
        found["warnings"] = others
        assert json.dumps(found) == json.dumps(wanted)


def test_an_estimator_needs_one_finished_period():
    with pytest.raises(cda.InputError, match="needs a finished period"):
        cda.analysis.capm_test(stopped("bpz", 0.5))
