import os
import threading

import numpy as np
import pandas as pd
import pytest

import cda
from cda.analysis import summarize
from cda.experiments.runner import Execution, Variant, run_variants, work
from cda.experiments.runner.work import Work
from cda.registry import builtin_files

SHORT = {"periods": 2, "period_seconds": 100}


class Shader(cda.Trader):
    def __init__(self, most=0.2):
        self.most = most

    def quote(self, book):
        margin = self.rng.uniform(0, self.most)
        if self.role == "buyer":
            return cda.Order("buy", self.limit_price * (1 - margin))
        return cda.Order("sell", self.limit_price * (1 + margin))


class Unlucky(Shader):
    def __init__(self):
        super().__init__()
        if self.rng.random() < 0.3:
            raise ZeroDivisionError("bad luck")


@pytest.fixture
def one_pool(monkeypatch):
    """Python traders use the worker that the other tests have started, and not two new ones."""
    monkeypatch.setattr(Work, "has_users_code", lambda _: False)


def assert_reproduced(rows, scenario, swept=(), **options):
    alone = summarize(cda.run(scenario, seed=rows["seed"].iloc[0], **options))
    found = rows.drop(columns=["run", "seed", *swept]).reset_index(drop=True)
    pd.testing.assert_frame_equal(
        found, alone, check_exact=True, check_dtype=False, check_categorical=False
    )


@pytest.mark.parametrize("scenario", builtin_files())
def test_each_recorded_seed_reproduces_its_run(scenario, monkeypatch):
    monkeypatch.setattr(work, "_STACK_BYTES", 20_000)
    batch = cda.run_many(scenario, 3, seed=1, jobs=1)
    assert batch.runs["run"].unique().tolist() == [1, 2, 3]
    for _, rows in batch.runs.groupby("run"):
        assert_reproduced(rows, scenario)


def test_stacked_runs_are_measured_as_they_would_be_alone():
    batch = cda.run_many("smith-shift", 12, seed=1, jobs=1, strategy="ziu")
    for _, rows in batch.runs.groupby("run"):
        assert_reproduced(rows, "smith-shift", strategy="ziu")


def test_runs_without_trades_keep_their_rows():
    overrides = {"periods": 3, "period_seconds": 3}
    batch = cda.run_many("smith", 30, seed=1, overrides=overrides)
    assert (batch.runs.groupby("run")["trades"].sum() == 0).any()
    for _, rows in batch.runs.groupby("run"):
        assert_reproduced(rows, "smith", overrides=overrides)


def test_seeds_are_distinct_short_and_kept_by_a_larger_batch():
    few, many = (cda.run_many("smith", runs, 7, overrides=SHORT).runs for runs in (5, 200))
    pd.testing.assert_frame_equal(few, many[: len(few)])
    assert many["seed"].nunique() == 200
    assert many["seed"].between(0, 10**15 - 1).all()
    assert not many["seed"].isin(cda.run_many("smith", 200, 8, overrides=SHORT).runs["seed"]).any()


def test_without_a_seed_one_is_drawn_and_recorded(same_tables):
    batch = cda.run_many("smith", 3)
    same_tables(batch, cda.run_many("smith", 3, batch.seed))


def test_a_sweep_runs_every_combination_on_the_same_seeds():
    sweep = {"strategy": ["zip", "zic"], "periods": np.array([1, 3])}
    batch = cda.run_many("smith", 2, seed=1, sweep=sweep)
    assert list(batch.runs)[:5] == ["run", "seed", "strategy", "periods", "period"]
    assert (batch.runs["run"].nunique(), batch.runs["seed"].nunique()) == (8, 2)
    for (_, strategy, periods), rows in batch.runs.groupby(["run", *sweep], observed=True):
        assert_reproduced(rows, "smith", sweep, strategy=strategy, overrides={"periods": periods})
    means = batch.runs.groupby([*sweep, "period"], observed=True)["alpha"].mean()
    assert batch.periods["alpha"].tolist() == pytest.approx(means.tolist())


def test_instances_of_a_python_trader_can_be_swept():
    batch = cda.run_many("smith", 2, 1, overrides=SHORT, sweep={"strategy": [Shader(0.1), Shader]})
    assert batch.sweep == {"strategy": ["Shader(most=0.1)", "Shader"]}
    assert_reproduced(
        batch.runs.query("run == 2"), "smith", ["strategy"], strategy=Shader(0.1), overrides=SHORT
    )


def test_results_do_not_depend_on_the_number_of_workers(same_tables, one_pool):
    options = {"sweep": {"strategy": ["zic", "zip"]}, "traders": {1: Shader}, "overrides": SHORT}
    alone, shared = (cda.run_many("smith", 40, 1, jobs=jobs, **options) for jobs in (1, 2))
    same_tables(alone, shared)
    assert_reproduced(
        shared.runs.query("run == 80"), "smith", ["strategy"], traders={1: Shader}, overrides=SHORT
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failed_run_is_reported_with_its_seed_and_the_others_are_kept(jobs, one_pool):
    options = {"traders": {1: Unlucky}, "overrides": SHORT}
    with pytest.warns(UserWarning, match=r"of 20 runs failed.*seed \d+: ZeroDivisionError"):
        batch = cda.run_many("smith", 20, 1, jobs=jobs, **options)
    failed = batch.failures
    assert sorted([*failed["run"], *batch.runs["run"].unique()]) == list(range(1, 21))
    assert batch.intervals()["runs"].max() == 20 - len(failed)
    assert failed["traceback"].str.contains("in __init__").all()
    assert batch.to_dict()["failures"][0]["seed"] == failed["seed"][0]
    for seed in failed["seed"]:
        with pytest.raises(ZeroDivisionError):
            cda.run("smith", seed, **options)


def test_if_every_run_fails_the_first_traceback_is_raised():
    with pytest.raises(cda.InputError, match=r"(?s)Every run failed.*NotImplementedError"):
        cda.run_many("smith", 3, strategy=cda.Trader)


def test_full_logs_are_kept_only_when_asked_for():
    assert not cda.run_many("smith", 2, 1).sessions
    batch = cda.run_many("smith", 3, 1, logs=True, jobs=2)
    seed = batch.runs.query("run == 3")["seed"].iloc[0]
    pd.testing.assert_frame_equal(batch.sessions[3].orders, cda.run("smith", seed).orders)


def test_a_caller_can_give_its_own_variants_and_measure():
    def measure(session):
        return {"first": session.column("traders", "strategy")[0], "process": os.getpid()}

    scenario = cda.load_scenario("smith", overrides=SHORT)
    variants = [Variant(scenario, {"rival": name}, traders={1: name}) for name in ("zic", "ziu")]
    table = run_variants(variants, 3, 1, measure=measure, execution=Execution(jobs=2)).table
    assert table["first"].tolist() == table["rival"].tolist() == ["zic"] * 3 + ["ziu"] * 3
    assert table["process"].nunique() == 2
    assert os.getpid() in table["process"].tolist()


def test_a_worker_that_dies_is_replaced(tmp_path):
    died, parent = tmp_path / "died", os.getpid()

    def measure(session):
        if os.getpid() != parent and not died.exists():
            died.touch()
            os._exit(1)
        return {"trades": len(session.column("trades", "price"))}

    variants = [Variant(cda.load_scenario("smith"))]
    shared, alone = (
        run_variants(variants, 6, 1, measure=measure, execution=Execution(jobs)) for jobs in (2, 1)
    )
    assert died.exists()
    pd.testing.assert_frame_equal(shared.table, alone.table)


def test_a_trader_that_cannot_be_pickled_is_explained():
    class Locked(Shader):
        lock = threading.Lock()

    with pytest.raises(cda.InputError, match=r"cannot be sent.*jobs=1"):
        cda.run_many("smith", 2, strategy=Locked, jobs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs must be"),
        ({"runs": 2.5}, "runs must be"),
        ({"runs": 10**12}, "more than the 10,000,000"),
        ({"seed": -1}, "seed must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"jobs": 2, "scheduler": object()}, "not both"),
        ({"scheduler": object()}, "such as tcp://"),
        ({"format": "csvv"}, "Did you mean 'csv'"),
        ({"sweep": {"perods": [1]}}, "Did you mean 'periods'"),
        ({"sweep": {"periods": [1, -1]}}, "periods: must be"),
        ({"sweep": {"periods": 3}}, "needs a list"),
        ({"sweep": {"periods": []}}, "no values"),
        ({"sweep": {"periods": [2, 2]}}, "2 twice"),
        ({"sweep": {"periods": range(1, 10**9)}}, "1 to 10,000 settings"),
        ({"sweep": {"Periods": [1]}, "overrides": {"periods": 2}}, "both set and swept"),
        ({"sweep": {"strategy": ["zic"]}, "strategy": "zip"}, "both set and swept"),
        ({"overrides": ["periods=2"]}, "a dict for overrides"),
        ({"traders": {99: "zic"}}, "no trader 99"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(cda.InputError, match=message):
        cda.run_many("smith", **options)


BRIEF = {"periods": 3, "period_seconds": 60}
ODD = [
    ("smith", BRIEF | {"strategy": name}) for name in ("gd", "aa", "przi", "kaplan", "shaver")
] + [
    ("smith", BRIEF | {"draws_seed": 4, "market.taker_fee": 2, "traders.1.latency": 5}),
    ("smith", BRIEF | {"traders.1.copies": 30, "shifts": [{"period": 2, "seller_tax": 20}]}),
    ("bpz", {"periods": 2, "period_seconds": 4}),  # some runs trade one asset, and some several
    ("two-sided", BRIEF | {"cash": 900, "units": 3, "news_sd": 20}),
    ("ssw", {"market.max_orders": 4, "market.call_interval": 60}),
]


@pytest.mark.parametrize(("scenario", "keys"), ODD)
def test_a_run_keeps_nothing_from_the_one_that_had_its_arrays(scenario, keys):
    batch = cda.run_many(scenario, 8, seed=2, jobs=1, overrides=keys)
    for _, rows in batch.runs.groupby("run"):
        assert_reproduced(rows, scenario, overrides=keys)


class Fickle(cda.Design):
    """Its runs differ in their length and their columns, and some cannot be measured."""

    periods, period_seconds = 4, 100

    def roles(self):
        return {"buyer": 2, "seller": 2}

    def open_period(self, market):
        for trader, value in zip(market.traders, (300, 250, 100, 150), strict=True):
            trader.deal([value])
        market.report(fundamental_value=self.rng.integers(100, 300).item())
        draw = self.rng.random()
        if draw < 0.2:
            market.end_session()
        elif draw < 0.35:
            market.report(mood=str(self.rng.choice(["calm", "wild"])))
        elif draw < 0.5:
            market.set_rules(taker_fee=3)
        elif draw < 0.55:
            market.report(price_floor=200, price_ceiling=100)


def test_runs_of_a_users_design_that_differ_are_each_measured_as_alone():
    with pytest.warns(UserWarning, match="failed"):
        batch = cda.run_many(Fickle, 40, seed=1, jobs=1)
    assert batch.failures["error"].str.contains("floor is above").all()
    assert sorted({*batch.runs["run"], *batch.failures["run"]}) == list(range(1, 41))
    for _, rows in batch.runs.groupby("run"):
        alone = summarize(cda.run(Fickle, rows["seed"].iloc[0]))
        assert rows.drop(columns=["run", "seed", *alone]).isna().all(axis=None)
        assert_reproduced(rows[["run", "seed", *alone]], Fickle)
