"""The bubble measures, on sessions, batches and people's files; and their twins and fits."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cda
from cda.analysis import bubble_measures, summarize

NAMES = ["rad", "rd", "turnover", "amplitude", "duration"]
# Mean prices 25, -, 35, 30 against values of 40, 30, 20, 10.
TRADES = "period,price,quantity\n1,20,3\n1,40,1\n3,35,2\n4,30,2\n"
EXPECTED = {"rad": 50 / 3 / 25, "rd": 20 / 3 / 25, "amplitude": 35 / 40, "duration": 1}


@pytest.fixture
def file(tmp_path):
    def write(text, name="trades.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def naive(prices, values):
    gaps = [None if p is None else p - v for p, v in zip(prices, values, strict=True)]
    known, mean = [g for g in gaps if g is not None], sum(values) / len(values)
    longest = run = 0
    for before, now in zip(gaps, gaps[1:], strict=False):  # noqa: RUF007
        run = run + 1 if None not in (before, now) and now > before else 0
        longest = max(longest, run)
    rad, rd = (sum(each) / len(known) / mean for each in (map(abs, known), known))
    return [rad, rd, len(known) / 4, (max(known) - min(known)) / values[0], longest]


@given(
    st.lists(st.tuples(st.none() | st.integers(1, 9), st.integers(1, 9)), min_size=1, max_size=9)
)
def test_agrees_with_a_loop(rows):
    prices, values = zip(*rows, strict=True)
    periods = pd.DataFrame({"period": range(len(rows)), "price": prices})
    session = cda.Session({"trades": periods.dropna(), "periods": periods[["period"]]})
    found = bubble_measures(session, fundamental=values, units_outstanding=4)
    expected = naive(prices, values) if any(prices) else [math.nan, math.nan, 0, math.nan, math.nan]
    assert [getattr(found, name) for name in NAMES] == pytest.approx(expected, nan_ok=True)
    assert found.periods_without_trades == prices.count(None)


@pytest.mark.parametrize(
    "given",
    [
        "40,30,20,10",
        "period,fv\n1,40\n2,30\n3,20\n4,10\n",
        "Round;Value\n4;10\n3;20\n2;30\n1;40\n",
        "session,period,worth\n" + "".join(f"7,{t},{50 - 10 * t}\n" for t in range(1, 5)),
    ],
)
def test_values_from_a_list_or_a_file(cli, file, given):
    given = file(given, "values.csv") if "\n" in given else given
    outcome = cli("analyze", file(TRADES), "--fundamental", given, "--json")
    found = outcome.json()
    assert {name: found["bubble"][name] for name in EXPECTED} == pytest.approx(EXPECTED)
    assert found["bubble"]["turnover"] is None and "turnover" in found["unsupported"]
    assert [row["alpha"] for row in found["periods"]] == [None] * 4
    assert [row["fundamental_value"] for row in found["periods"]] == [40, 30, 20, 10]
    assert "no row: 2" in outcome.err


def test_values_from_a_column_cannot_show_a_period_without_rows(cli, file):
    text = "period,price,Fundamental Value,dividend\n1,25,40,0\n3,35,20,8\n"
    outcome = cli("analyze", file(text), "--units-outstanding", 4, "--json")
    assert outcome.json()["design"] == "finite-lived-asset"
    assert [outcome.json()["bubble"][name] for name in NAMES[:3]] == [0.5, 0, 0.5]
    assert "No row is in period 2" in outcome.err


def test_beside_induced_values_the_column_still_gives_the_equilibrium(file):
    text = "period,buyer,seller,price,buyer_value,seller_cost,fundamental_value\n1,A,B,11,30,5,10\n"
    assert summarize(cda.read_session(file(text))).alpha.tolist() == pytest.approx([10])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("40,20,10", "has 3 values, but the periods run from 1 to 4"),
        ("40,,20,10", "with commas between them"),
        ("-5", "values of 0 or more"),
        ("nowhere.csv", "nowhere.csv"),
        ("period,fv\n1,40\n3,20\n", "no value for period 4"),
        ("period,a,b\n1,40,3\n3,20,3\n4,10,3\n", "--map fundamental.fundamental_value=COLUMN"),
        ("period,fv\n1,40\n1,41\n3,20\n4,10\n", "not what an earlier row gives"),
    ],
)
def test_faulty_values(cli, file, given, words):
    given = file(given, "values.csv") if "\n" in given else given
    outcome = cli("analyze", file(TRADES), f"--fundamental={given}")
    assert outcome.code == 2 and words in outcome.err


def test_the_remedy_for_a_period_without_a_value(cli, file):
    values = file("period,fv\n1,40\n3,20\n", "values.csv")
    found = cli("analyze", file(TRADES), "--fundamental", values, "--where", "period!=4", "--json")
    assert found.json()["bubble"]["rad"] == 0.5


def test_a_simulated_session_read_as_peoples_has_the_same_measures(tmp_path, cli):
    session = cda.run("ssw", 1)
    own = bubble_measures(session).to_dict()
    assert cli("run", "ssw", "--seed", 1, "--json").json()["bubble"]["rad"] == own["rad"]
    people = cda.read_session(
        session.trades[["period", "price", "quantity", "buyer", "seller"]],
        fundamental=session.periods[["period", "fundamental_value"]],
        holdings=session.holdings.query("period == 1")[["trader", "asset", "start"]],
    )
    again = bubble_measures(cda.load(people.save(tmp_path / "saved"))).to_dict()
    assert [again[name] for name in NAMES] == [own[name] for name in NAMES]
    twin = cda.twin(people, runs=3, seed=1)
    assert [each["cash"] for each in twin.scenario["traders"]] == [*np.repeat([225, 585, 945], 3)]
    assert twin.overall.rad.tolist()[0] == own["rad"] > 10 * twin.overall.rad.tolist()[2]
    assert len(cda.plots.twin_chart(twin).axes) == 2
    assert cli("analyze", tmp_path / "saved", "--report", tmp_path / "r.html").code == 0
    assert 'alt="Bubble chart"' in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_batch_has_the_means_of_its_runs():
    batch = cda.run_many("ssw", 4, 1, sweep={"periods": [3, 8]}, jobs=1, logs=True)
    for periods, first in ((3, 1), (8, 5)):
        own = pd.DataFrame([vars(bubble_measures(batch.sessions[first + n])) for n in range(4)])
        means = batch.bubble[batch.bubble.periods == periods]["mean"]
        assert means.tolist() == pytest.approx(own[NAMES].mean().tolist())
    assert cda.run_many("smith", 2, 1).bubble is None


def test_a_users_design_can_state_a_fundamental_value():
    class Mine(cda.Design):
        periods, strategy = 4, "fundamentalist"

        def roles(self):
            return {"trader": 6}

        def open_period(self, market):
            market.report(fundamental_value=100 * market.period)
            for trader in market.traders:
                trader.deal(100 * market.period, cash=5000, holdings=5)

    session = cda.run(Mine, 1)
    found = bubble_measures(session)
    assert 0 < found.rad < 0.05 and found.turnover == pytest.approx(len(session.trades) / 30)
    assert "RAD" in cda.plots.session_chart(session).get_suptitle()


def test_calibration_finds_the_anchoring_again():
    key = "strategies.near-zero-intelligence.anchoring"
    data = cda.run_many("ssw", 8, 1, overrides={key: 0.6}, jobs=1, logs=True)
    result = cda.calibrate(
        "ssw", data, {key: (0.2, 0.95)}, runs=20, points=15, seed=2, level=0.99, jobs=1
    )
    (row,) = result.parameters.itertuples()
    assert row.low < 0.6 < row.high and row.high - row.low < 0.25
    assert set(result.moments.moment) == {"rad", "early_rd", "middle_rd", "late_rd", "volume"}
    with pytest.warns(UserWarning, match="differ in their fundamental value"):
        cda.calibrate("ssw-constant", data, runs=10, seed=2, jobs=1)
    with pytest.raises(cda.InputError, match="no such statistic"):
        cda.calibrate("smith", data, runs=10, seed=2, jobs=1)


def test_other_sessions_are_refused():
    with pytest.raises(cda.InputError, match="no fundamental values"):
        bubble_measures(cda.run("smith", 1))
    with pytest.raises(cda.InputError, match="each of the 15 periods"):
        bubble_measures(cda.run("ssw", 1), fundamental=[1, 2])


def test_the_owners_figures_for_kirchlers_markets(cli, real_data):
    files = [real_data / f"kirchler-{name}.dta" for name in ("contracts", "values")]
    data = [files[0], "--map", "price=p", "--fundamental", files[1], "--json"]
    found = pd.DataFrame([each["bubble"] for each in cli("analyze", *data).json()["markets"]])
    rad = [
        0.1954,
        0.1293,
        0.0286,
        0.0294,
        0.0482,
        0.0347,
        0.0124,
        0.2397,
        0.13,
        0.0042,
        0.0043,
        0.0254,
    ]
    assert found.rad.round(4).tolist() == rad
    assert found.rd[:6].round(4).tolist() == [-0.1651, 0.0738, -0.0269, 0.0175, 0.022, 0.0156]
    compared = cli("compare", *data, "--by", "treatment", "--measure", "rad").json()
    assert round(compared["p_value"], 4) == 0.3095
    assert [(each["name"], each["markets"]) for each in compared["groups"]] == [("1", 6), ("2", 6)]
