import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cda import InputError
from cda.experiments.batch import result as averages


@pytest.fixture
def table(monkeypatch):
    """Two settings of 40 runs, the second with more periods; run 7 failed; some α unknown."""
    monkeypatch.setattr(averages, "_BLOCK", 17)
    rng = np.random.default_rng(1)
    rows = [
        (run, 0, periods, period)
        for run, periods in enumerate([2] * 40 + [3] * 40, 1)
        for period in range(1, periods + 1)
        if run != 7
    ]
    table = pd.DataFrame(rows, columns=["run", "seed", "periods", "period"])
    size = len(table)
    return table.assign(
        alpha=np.where(rng.random(size) < 0.2, np.nan, rng.normal(1e6, 1, size)),
        constant=0.1,
        efficiency=np.nan,
        outcome=pd.Categorical(rng.choice(["bubble", "convergent"], size)),
    )


def test_intervals_agree_with_scipy(table):
    found = averages.average(table, ["periods"], 40).intervals(0.9)
    found = found.set_index(["periods", "period", "metric"])
    assert len(found) == 5 * 4
    for key, rows in table.groupby(["periods", "period"]):
        alpha, row = rows["alpha"].dropna(), found.loc[(*key, "alpha")]
        assert (row["runs"], row["sd"]) == (len(alpha), pytest.approx(alpha.std()))
        student = stats.ttest_1samp(alpha, 0).confidence_interval(0.9)
        assert (row["low"], row["high"]) == pytest.approx(student, rel=0, abs=1e-7)
        bubbles, row = (rows["outcome"] == "bubble").sum(), found.loc[(*key, "outcome.bubble")]
        wilson = stats.binomtest(bubbles, len(rows)).proportion_ci(0.9, "wilson")
        assert (row["low"], row["high"]) == pytest.approx(wilson)


def test_a_constant_keeps_its_exact_value_and_the_unknown_stays_missing(table):
    found = averages.average(table, ["periods"], 40)
    assert found.means()["constant"].tolist() == [0.1] * 5
    assert found.means()["efficiency"].isna().all()
    assert found.intervals(0.95).query("metric == 'constant'")["sd"].tolist() == [0] * 5


def test_one_run_has_a_mean_but_no_interval(table):
    found = averages.average(table[:2], ["periods"], 40).intervals(0.95)
    constant = found.query("metric == 'constant'")
    assert constant["mean"].notna().all()
    assert constant["low"].isna().all()


def test_a_level_in_percent_is_refused(table):
    with pytest.raises(InputError, match="between 0 and 1"):
        averages.average(table, ["periods"], 40).intervals(95)
