"""What batches, twins, tournaments and calibrations have in common."""

import pandas as pd
import pytest

import cda

SHORT = {"overrides": {"periods": 1}, "seed": 1, "jobs": 1}
WORK = ["overrides", "runs", "seed", "jobs"]
SAVED = [*WORK, "scheduler", "out"]
ARGUMENTS = {
    "run_many": ["scenario", "strategy", "traders", "sweep", "format", *SAVED],
    "twin": ["session", "strategies", *WORK],
    "tournament": ["strategies", "scenarios", "contest", "level", *SAVED],
    "calibrate": [
        *["scenario", "data", "fit", "strategy", "markets", "holdout", "moments", "points"],
        *["level", *SAVED],
    ],
    "load_batch": ["folder"],
    "load": ["folder"],
    "Session": ["tables", "name", "design", "seed", "scenario", "metadata", "environment"],
    "save": ["folder", "format", "attachments"],
}


@pytest.fixture(scope="module")
def session():
    return cda.run("smith", 1, overrides={"periods": 1})


@pytest.fixture
def call(session, tmp_path):
    usual = {
        "run_many": {"scenario": "smith", "runs": 2, **SHORT},
        "twin": {"session": session, "runs": 2, **SHORT},
        "tournament": {"strategies": ["zic", "zip"], "contest": "balanced", "runs": 2, **SHORT},
        "calibrate": {"scenario": "smith", "data": session, "runs": 10, **SHORT},
        "Session": {"tables": {"trades": pd.DataFrame({"price": [1]})}},
        "save": {"folder": tmp_path},
    }

    def call(function, /, **changes):
        owner = session if function == "save" else cda
        return getattr(owner, function)(**usual.get(function, {}) | changes)

    return call


@pytest.mark.parametrize(
    ("function", "argument"), [(each, name) for each in ARGUMENTS for name in ARGUMENTS[each]]
)
def test_a_wrong_type_is_an_input_error(call, function, argument):
    for wrong in (object(), [object()], 2.5):
        with pytest.raises(cda.InputError):
            call(function, **{argument: wrong})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_results_are_exported_and_share_their_names(call):
    for function, kind, observations in [
        ("run_many", cda.Batch, 2),
        ("twin", cda.Twin, 1),
        ("calibrate", cda.Calibration, 1),
        ("tournament", cda.Tournament, None),
    ]:
        assert isinstance(result := call(function), kind)
        assert result.to_dict().get("observations") == observations
        assert result.to_dict()["warnings"] == result.warnings
    fitted = call("calibrate")
    assert fitted.statistic == fitted.to_dict()["statistic"] == fitted.j > 0


class Unlucky(cda.Trader):
    def quote(self, book):
        if not hasattr(self, "luck"):
            self.luck = self.rng.random()
        assert self.luck > 0.1
        return cda.Order("buy", self.limit_price)


def test_failed_runs_are_among_the_warnings(call, tmp_path):
    with pytest.warns(UserWarning, match="runs failed") as heard:
        batch = call("run_many", runs=30, traders={1: Unlucky}, out=tmp_path)
    assert batch.warnings == cda.load_batch(tmp_path).warnings == [str(heard[0].message)]
    assert batch.observations == 30 - len(batch.failures)
    assert heard[0].filename == __file__
    with pytest.warns(UserWarning, match="runs failed") as heard:
        contest = call("tournament", strategies=[Unlucky, "zip"], runs=60)
    assert contest.warnings == [str(each.message) for each in heard]
