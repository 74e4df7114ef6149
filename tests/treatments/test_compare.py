"""Tests between treatments, against enumeration, closed forms and simulation."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cda
from cda.analysis import power, two_samples

TAXES = {"market.seller_tax": [0, 75]}


def markets(**groups):
    """A trade list in which each market has one trade, at one of these prices."""
    rows = [(name, price) for name, prices in groups.items() for price in prices]
    table = pd.DataFrame(rows, columns=["treatment", "price"])
    return table.assign(session=table.index, period=1)


def by_price(data, **options):
    return cda.compare(data, "treatment", "mean_price", **options)


def enumerated(first, second):
    """Twice the lesser tail of the first group's sum, over all ways to choose that group."""
    sums = np.array([sum(each) for each in itertools.combinations([*first, *second], len(first))])
    return min(2 * min(np.mean(sums <= sum(first) + 1e-9), np.mean(sums >= sum(first) - 1e-9)), 1)


samples = st.lists(st.integers(10, 16), min_size=2, max_size=5)


@settings(max_examples=20)
@given(samples, samples)
def test_both_tests_are_exact_even_with_ties(first, second):
    result = by_price(markets(a=first, b=second))
    ranks = stats.rankdata(first + second)
    assert result.p_value == pytest.approx(enumerated(ranks[: len(first)], ranks[len(first) :]))
    assert result.differences.permutation_p_value[0] == pytest.approx(enumerated(first, second))
    assert result.method == "exact"


def test_the_interval_is_welchs():
    first, second = [11, 14, 12, 19], [21, 15, 30, 26, 18]
    result = by_price(markets(a=first, b=second), level=0.9)
    (row,) = result.differences.itertuples()
    welch = stats.ttest_ind(second, first, equal_var=False).confidence_interval(0.9)
    assert (row.difference, row.low, row.high) == pytest.approx((8, *welch))
    assert result.groups["mean"].tolist() == [14, 22] and row.pairs == 0
    assert result.p_value == pytest.approx(stats.mannwhitneyu(first, second, method="exact").pvalue)


def test_several_groups():
    groups = {"a": [11, 12, 13], "b": [14, 16, 18], "c": [15, 17, 19]}
    result = by_price(markets(**groups), baseline="b")
    assert result.groups.name.tolist() == ["b", "a", "c"]
    assert result.differences.difference.tolist() == [-4, 1]
    assert result.statistic == pytest.approx(stats.kruskal(*groups.values()).statistic)
    pool, extreme = set(range(9)), []
    for one in itertools.combinations(pool, 3):
        for two in itertools.combinations(pool - {*one}, 3):
            sums = np.array([sum(one), sum(two), 36 - sum(one) - sum(two)])
            extreme.append(sums @ sums >= 3**2 + 15**2 + 18**2)
    assert result.p_value == pytest.approx(np.mean(extreme))
    assert result.differences.holm_p_value.tolist() == pytest.approx([0.2, 0.7])
    assert any("cannot give p below 0.1" in note for note in result.notes)


@pytest.fixture(scope="module")
def batch():
    return cda.run_many("smith", 8, 1, sweep=TAXES, jobs=1, logs=True)


def test_a_sweep_is_paired_by_seed(batch):
    result = cda.compare(batch, measure="alpha", periods="2-4,9")
    chosen = batch.runs[batch.runs.period.isin([2, 3, 4, 9])]
    free, taxed = chosen.groupby("run").alpha.mean().to_numpy().reshape(2, 8)
    (row,) = result.differences.itertuples()
    assert (row.low, row.high) == pytest.approx(stats.ttest_rel(taxed, free).confidence_interval())
    flipped = np.array(list(itertools.product([-1, 1], repeat=8))) @ (taxed - free)
    extreme = np.mean(np.abs(flipped) >= abs((taxed - free).sum()) - 1e-9)
    assert (row.pairs, row.permutation_p_value) == (8, pytest.approx(extreme))


def test_folders_sessions_and_the_shell_agree(batch, cli, tmp_path):
    expected = cda.compare(batch, measure="deadweight_loss").to_dict()
    cda.run_many("smith", 8, 1, sweep=TAXES, jobs=1, out=tmp_path / "batch")
    folders = [session.save(tmp_path / str(run)) for run, session in batch.sessions.items()]
    for data, by in (([tmp_path / "batch"], "market.seller_tax"), (folders, "seller_tax")):
        found = cli("compare", *data, "--by", by, "--measure", "deadweight loss", "--json").json()
        assert (found["groups"], found["p_value"]) == (expected["groups"], expected["p_value"])
    assert [(each["name"], each["markets"]) for each in expected["groups"]] == [("0", 8), ("75", 8)]


def test_an_untaxed_market_can_be_compared_with_a_taxed_one(batch):
    plain = [cda.run("smith", seed) for seed in (1, 2, 3)]
    data = {"free": plain, "taxed": [batch.sessions[run] for run in (9, 10, 11)]}
    assert cda.compare(data, measure="tax_revenue").groups["mean"][0] == 0
    prices = [cda.analysis.summarize(each).mean_price.mean() for each in plain]
    assert cda.compare(data, measure="buyers_pay").groups["mean"][0] == pytest.approx(
        np.mean(prices)
    )


def test_runs_on_one_seed_are_never_two_observations():
    grid = cda.run_many("smith", 3, 1, sweep=TAXES | {"strategy": ["zic", "zip"]}, jobs=1)
    with pytest.raises(cda.InputError, match="not independent"):
        cda.compare(grid, "strategy")
    assert cda.compare(grid, "strategy", where="market.seller_tax=75").observations == 6
    assert cda.compare(grid).groups.name.tolist() == ["0, zic", "0, zip", "75, zic", "75, zip"]


def test_markets_without_the_measure_are_reported():
    data = markets(a=[11, 12, 13], b=[14, 15]).assign(fv=[10, 10, np.nan, 10, 10])
    with pytest.warns(UserWarning, match="left out: 1 in a"):
        result = cda.compare(data, "treatment", "rad")
    assert result.groups["mean"].tolist() == pytest.approx([0.15, 0.45])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "treatmnt"}, "Did you mean 'treatment'"),
        ({"by": None}, "The markets differ in: treatment, session"),
        ({"by": "session"}, "at least two in each group"),
        ({"by": "period"}, "takes 2 to 50 groups"),
        ({"measure": "prise"}, "has no 'prise'"),
        ({"measure": "rad"}, "--fundamental"),
        ({"measure": "efficiency"}, "--values"),
        ({"periods": "2"}, "has no period 2"),
        ({"periods": "5-1"}, "--periods takes"),
        ({"baseline": "z"}, "no group 'z'"),
        ({"power": 80}, "between 0 and 1"),
        ({"level": 0.05}, "confidence level"),
    ],
)
def test_faults(options, words):
    with pytest.raises(cda.InputError, match=words):
        options = {"by": "treatment", "measure": "mean_price"} | options
        cda.compare(markets(a=[11, 12], b=[13, 14]), **options)


def test_the_same_data_twice_and_idle_options_are_refused(batch):
    with pytest.raises(cda.InputError, match="given twice"):
        cda.compare([batch, batch])
    with pytest.raises(cda.InputError, match="applies to nothing"):
        cda.compare(batch, fundamental=5)


def test_saved_tables_keep_a_users_text_as_text(cli, tmp_path):
    data, out = tmp_path / "lab.csv", tmp_path / "out"
    markets(**{"=1+1": [11, 12, 13, 15], r"50% \input{x}_$": [14, 16, 17, 18]}).to_csv(
        data, index=False
    )
    command = ["compare", data, "--by", "treatment", "--measure", "mean_price", "--out", out]
    assert cli(*command, "--power", "--baseline", "=1+1").code == 0
    assert pd.read_csv(out / "groups.csv").name[0] == "'=1+1"
    assert r"50\% \textbackslash{}input\{x\}\_\$ & 3.500 &" in (out / "differences.tex").read_text()
    assert json.loads((out / "comparison.json").read_text())["markets_needed"] >= 4
    (out / "mine.txt").write_text("kept")
    assert "already holds a comparison" in cli(*command).err
    assert cli(*command, "--force").code == 0
    assert not (out / "power.csv").exists() and (out / "mine.txt").exists()
    assert (out / "comparison.png").stat().st_size > 10_000


def test_the_tests_hold_their_size_on_identical_treatments():
    """Disjoint groups of runs from one batch. Efficiency has many ties, and α is skewed."""
    runs, tests = cda.run_many("smith", 3000, 1, overrides={"periods": 2}, jobs=1).runs, 300
    rng = np.random.default_rng(0)
    for name in ("alpha", "efficiency"):
        groups = runs.groupby("run")[name].mean().round(9).to_numpy().reshape(tests, 2, 5)
        for test in (two_samples.rank_sum_test, two_samples.permutation_test):
            rejected = sum(test(*pair, rng).p_value <= 0.05 for pair in groups)
            assert rejected <= stats.binom.ppf(0.999, tests, 0.05)


def test_power_agrees_with_students_closed_form():
    """For normal data, the paired permutation test is all but Student's."""
    differences = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 0.5)
    for pairs in (20, 70):
        critical = stats.t.ppf(0.975, pairs - 1)
        exact = stats.nct.sf(critical, pairs - 1, 0.5 * math.sqrt(pairs))
        error = math.hypot(0.008, 0.015)  # of the experiments, and of the random critical value
        assert power.paired_power(differences, 0.05, 1)(pairs) == pytest.approx(
            exact, abs=3 * error
        )


@pytest.mark.parametrize("digits", [9, 0], ids=["continuous", "tied"])
def test_power_agrees_with_fresh_experiments(digits):
    rng, tests = np.random.default_rng(1), 400

    def draw(*shape):
        return rng.exponential(size=shape).round(digits), rng.exponential(3, shape).round(digits)

    predicted = power.rank_sum_power(*draw(50_000), 0.05, 1)(6)
    pairs = zip(*draw(tests, 6), strict=True)
    found = np.mean([two_samples.rank_sum_test(*pair, rng).p_value <= 0.05 for pair in pairs])
    assert (
        0.1 < predicted == pytest.approx(found, abs=3 * math.hypot(0.008, 0.5 / math.sqrt(tests)))
    )


def test_the_number_needed_is_the_first_with_enough_power():
    curve, needed = power.power_curve(lambda markets: markets / 100, 0.725)
    assert needed == 73 and curve[73] == 0.73 and max(curve) == 100
    assert power.power_curve(lambda markets: 0.05, 0.8)[1] is None


def test_an_effect_replaces_the_observed_difference():
    data = markets(a=[10, 12, 14, 16, 18], b=[11, 13, 15, 17, 19])
    assert by_price(data, effect=30).markets_needed == 4  # no overlap, and 2/70 < 0.05 < 2/20
