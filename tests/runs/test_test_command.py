import numpy as np
import pandas as pd
import pytest

import cda
from cda.analysis import ergodicity_test, stationarity_test
from cda.analysis.stationarity import Windowing, compare_moments, rejection_rate
from cda.experiments import stability
from cda.experiments.stability import Sampler

SMALL = ["--window", 10, "--seed", 1]


def sessions(made):
    """The runs that a result says it simulated."""
    overrides = {"periods": made["periods"]}
    batch = cda.run_many(
        "smith", made["runs"], made["seed"], overrides=overrides, logs=True, jobs=1
    )
    return list(batch.sessions.values())


def test_a_simulated_test_is_the_python_test_of_the_runs_it_names(cli):
    result = cli("test", "ergodicity", "smith", *SMALL, "--json").json()
    (long,), others = map(sessions, result["simulated"].values())
    assert len({long.seed, *(other.seed for other in others)}) == 51
    expected = ergodicity_test(long.trades["price"][:510], others, window=10, seed=1)
    assert {key: result[key] for key in expected.to_dict()} == expected.to_dict()


def test_repeats_give_a_rejection_rate(cli):
    result = cli("test", "stationarity", "smith", *SMALL, "--runs", 8, "--json").json()
    runs = sessions(result["simulated"]["long_runs"])
    tests = [stationarity_test(run.trades["price"][:610], window=10) for run in runs]
    assert result["p_values"] == [test.p_value for test in tests]
    assert result["rejection_rate"] == np.mean([test.rejected for test in tests])


def test_smith_needs_long_windows_and_a_burn_in(cli):
    def rate(test, *options):
        command = ["test", test, "smith", "--runs", 5, "--seed", 1, "--jobs", 1, "--json"]
        return cli(*command, *options).json()["rejection_rate"]

    # At a true rate of 12%, 3 rejections in 5 have a chance of 1.4%.
    assert rate("stationarity") < 0.5
    assert rate("ergodicity") < 0.5
    assert rate("stationarity", "--window", 1, "--windows", 600) > 0.5
    assert rate("ergodicity", "--burn-in", 0) > 0.5


def test_the_verdict_is_in_words_and_few_windows_are_warned_of(cli):
    outcome = cli("test", "stationarity", "smith", *SMALL, "--windows", 20)
    assert "Stationarity is" in outcome.out
    assert "Only 20 windows" in outcome.err


@pytest.mark.parametrize(
    ("rejections", "words"), [(0, "no more"), (25, "no more"), (40, "a little"), (120, "far more")]
)
def test_a_rate_is_judged_against_its_level(rejections, words):
    rising, zigzag = (compare_moments(Windowing(), np.arange(20.0) % n) for n in (20, 2))
    rate = rejection_rate([rising] * rejections + [zigzag] * (400 - rejections))
    assert rate.rejection_rate == rejections / 400
    assert words in rate.verdict


def test_runs_that_fall_short_are_all_made_longer(monkeypatch):
    monkeypatch.setattr(Sampler, "_pilot", lambda *_: 2)
    moments, made = Sampler(cda.load_scenario("smith"), Windowing(window=10)).sample(3, 4, seed=1)
    assert made["periods"] == 8
    assert moments.shape == (4, 3)
    assert np.isfinite(moments).all()


def test_a_few_stray_trades_do_not_lead_the_pilot_on_to_a_vast_run(monkeypatch):
    counts = iter([60, 61])
    monkeypatch.setattr(stability, "trade_prices", lambda *_: np.ones(next(counts)))
    sampler = Sampler(cda.load_scenario("smith"), Windowing(window=10))
    with pytest.raises(cda.InputError, match="61 of the 110 trades"):
        sampler.sample(10, 1, seed=1)


def test_saved_sessions_batches_and_files_are_tested(cli, tmp_path):
    long = cda.run("smith", 1, overrides={"periods": 100})
    long.save(tmp_path / "long")
    batch = cda.run_many("smith", 3, 2, logs=True, out=tmp_path / "short")
    pd.DataFrame({"level": long.trades["price"]}).to_csv(tmp_path / "prices.csv", index=False)
    options = ["--window", 10, "--json"]
    expected = stationarity_test(long, window=10).moments.tolist()
    for source in ([tmp_path / "long"], [tmp_path / "prices.csv", "--map", "price=level"]):
        assert cli("test", "stationarity", *source, *options).json()["moments"] == expected
    result = cli("test", "ergodicity", tmp_path / "long", tmp_path / "short", *options).json()
    firsts = [run.trades["price"][10:20].mean() for run in batch.sessions.values()]
    assert (result["moments"], result["other_moments"]) == (expected, firsts)
    with pytest.warns(UserWarning, match="Only 3 other runs"):
        in_python = ergodicity_test(long, batch.sessions.values(), window=10).to_dict()
    assert {key: result[key] for key in in_python} == in_python
    assert cli("test", "stationarity", tmp_path / "short", *options).json()["runs"] == 3
    for arguments, message in [
        (["ergodicity", tmp_path / "long"], "at least 2 others"),
        (["stationarity", tmp_path / "long", "--runs", 5], "Leave out --runs"),
        (["stationarity", tmp_path / "short"], "Shorten the window"),
    ]:
        assert message in cli("test", *arguments).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smiht"], "Did you mean 'smith'"),
        (["smith", "--runs", 0], "runs must be"),
        (["smith", "--window", 0], "window must be"),
        (["smith", "--windows", 1], "windows must be"),
        (["smith", "--window", 10**9], "shorter or fewer windows"),
        (["smith", "--moment", 500], "overflows"),
        (["smith", "--others", 5], "Leave out --others"),
        (["smith", "--extend", "time"], "Unknown key to extend"),
        (["smith", "--extend", "period_seconds", *SMALL], "Trade dries up"),
        (["smith", "--asset", "B"], "trades in good"),
        (["smith", "--sheet", "1"], "do not apply"),
    ],
)
def test_bad_input_exits_with_its_cause(cli, arguments, message):
    outcome = cli("test", "stationarity", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_one_period_of_bfp_bubble_has_two_equilibria(cli):
    fixed = ["--set", "periods=1", "--set", "draws=up", "--seed", 1, "--jobs", 1, "--json"]
    outcome = cli("test", "ergodicity", "bfp-bubble", *fixed)
    assert "ran out of cash or units" in outcome.err
    result = outcome.json()
    assert result["rejected"]
    # The median of 15 valuations with s.d. 15 lies within 15 of their mean.
    assert [group["median"] for group in result["groups"]] == pytest.approx([400, 600], abs=15)
    assert "two equilibria" in result["verdict"]
    assert cli("test", "stationarity", "bfp-bubble", *fixed, "--runs", 10).json()["rejections"] < 5
