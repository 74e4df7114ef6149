import numpy as np
import pandas as pd
import pytest

import cda
from cda.analysis import summarize
from cda.experiments.twin.scenarios import scenario_from_session

EQUILIBRIUM = ["equilibrium_price", "equilibrium_quantity", "maximum_surplus"]


def _as_people(session):
    """A simulated session that has forgotten its scenario."""
    return cda.Session(session.tables, design=session.design)


def test_the_scenario_has_the_peoples_schedules_calendar_and_pace(write, order_log):
    session = cda.read_session(write(order_log.replace("8,5,Seller,100", "8,5,Seller,120.5")))
    scenario = scenario_from_session(session)
    assert (scenario.periods, scenario.period_seconds, scenario.market.tick) == (2, 30, 0.1)
    # Four traders are done at 9, 9, 20 and 20 s in round 1, and two at 6 s in round 2, where
    # buyer 3 is absent. The other five trader-periods last 30 s. There are 12 orders.
    assert scenario.wake_interval == pytest.approx((58 + 12 + 5 * 30) / 12, abs=0.05)
    robots = summarize(cda.run(scenario, seed=1))
    pd.testing.assert_frame_equal(robots[EQUILIBRIUM], summarize(session)[EQUILIBRIUM])


def test_a_known_pace_is_recovered():
    session = cda.run("smith", seed=1, strategy="zic")
    error = 20 / np.sqrt(len(session.orders))  # of the mean of exponential intervals
    found = scenario_from_session(_as_people(session))
    assert found.period_seconds == 500
    assert found.wake_interval == pytest.approx(20, abs=3 * error)


def test_the_bands_are_quantiles_of_the_runs_and_hold_their_own_kind():
    people = cda.run("smith", seed=1, strategy="zic", overrides={"periods": 100})
    twin = cda.twin(people, "zic,zip", runs=40, seed=2, jobs=1)
    runs = cda.run_many(twin.scenario, 40, 2, strategy="zip", jobs=1).runs
    assert twin.periods["zip.alpha_high"][0] == np.quantile(runs.alpha[runs.period == 1], 0.95)
    inside = twin.overall.set_index("traders").alpha_inside
    assert inside.index.tolist() == ["session", "zic", "zip"]
    covered = 0.9 * 39 / 41  # by the 5% and 95% points of 40 runs, in expectation
    assert inside["zic"] == pytest.approx(covered, abs=3 * np.sqrt(covered * (1 - covered) / 100))
    assert inside["zip"] < 0.1


def test_a_period_without_trade_counts_as_zero(write, order_log):
    session = cda.read_session(write(order_log))
    twin = cda.twin(session, ["zic"], runs=5, seed=1, overrides={"wake_interval": 1e6}, jobs=1)
    assert twin.periods["zic.efficiency_high"].tolist() == [0, 0]


def test_the_command_and_the_chart(cli, write, order_log):
    path = write(order_log)
    found = cli("analyze", path, "--twin", "zic,zip", "--runs", 20, "--seed", 1, "--json").json()
    twin = cda.twin(cda.read_session(path), runs=20, seed=1)
    assert found["twin"] == twin.to_dict()
    lines = {line.get_label(): line for line in cda.plots.twin_chart(twin).axes[1].lines}
    assert lines["People"].get_ydata().tolist() == [100, 70]
    assert lines["ZIP"].get_ydata().tolist() == twin.periods["zip.efficiency_median"].tolist()
    assert "Did you mean 'zip'" in cli("analyze", path, "--twin", "zipp").err


def test_people_are_measured_as_the_robots_are():
    trades = pd.DataFrame({"period": [1, 2], "price": [110, None], "buyer": 1, "seller": 2})
    values = pd.DataFrame({"trader": [1, 2], "value": [150, 50]})
    bare = pd.DataFrame({"demand": [150], "supply": [50]})
    with pytest.warns(UserWarning, match="no price"):
        named = cda.read_session(trades, values=values, equilibrium_price=110)
        unnamed = cda.read_session(trades, values=bare)
    people = cda.twin(named, "zic", runs=2, seed=1, jobs=1).overall.iloc[0]
    assert (people.alpha, people.efficiency) == (pytest.approx(10), 50)
    assert np.isnan(cda.twin(unnamed, "zic", runs=2, seed=1, jobs=1).overall.efficiency[0])
