import itertools
import json

import pytest

import cda
from cda.experiments import resuming
from cda.simulation import Plan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def contest(strategies=("zic", "zip"), **options):
    usual = {"runs": 2, "overrides": {"periods": 1}, "jobs": 1}
    return cda.tournament(strategies, **usual | options)


def calibration(data_seed=1, fit=(5, 40), **options):
    data, held = (cda.run("smith", seed, overrides={"periods": 2}) for seed in (data_seed, 9))
    usual = {"runs": 10, "points": 10, "jobs": 1, "holdout": held}
    return cda.calibrate("smith", data, {"wake_interval": fit}, **usual | options)


@pytest.fixture
def runs(monkeypatch):
    """Count the runs from here on, and press Ctrl-C in one of them."""
    real = Plan.finish

    def count(stop=None):
        counter = itertools.count(1)

        def run(plan, seed, **how):
            if next(counter) == stop:
                raise KeyboardInterrupt
            return real(plan, seed, **how)

        monkeypatch.setattr(Plan, "finish", run)
        return counter

    return count


@pytest.mark.parametrize(("work", "stop"), [(contest, 40), (calibration, 90)])
def test_the_same_call_does_the_rest_with_the_seed_that_was_drawn(
    tmp_path, runs, monkeypatch, work, stop
):
    drawn = iter([11, 12])
    monkeypatch.setattr("secrets.randbelow", lambda limit: next(drawn))
    runs(stop)
    with pytest.raises(KeyboardInterrupt):
        work(out=tmp_path)
    rest = runs()
    resumed = work(out=tmp_path).to_dict()
    every = runs()
    assert resumed == work(seed=11).to_dict()
    assert next(rest) < next(every) - stop / 2
    kind = "tournament" if work is contest else "calibration"
    assert json.loads((tmp_path / f"{kind}.json").read_text()) == resumed
    assert len(list(tmp_path.rglob("*"))) == 4


@pytest.mark.parametrize(
    ("work", "changes"),
    [
        (contest, {"seed": 2, "runs": 3, "contest": "balanced", "strategies": ("zip", "zic")}),
        (contest, {"overrides": {"periods": 2}, "level": 0.9}),
        (calibration, {"data_seed": 2, "fit": (5, 41), "points": 11, "holdout": None}),
        (calibration, {"strategy": "zic", "moments": ["volume"], "runs": 11}),
    ],
)
def test_another_request_or_version_is_refused(tmp_path, runs, monkeypatch, work, changes):
    runs(12)
    with pytest.raises(KeyboardInterrupt):
        work(out=tmp_path, seed=1)
    for key, value in changes.items():
        with pytest.raises(cda.InputError, match="holds a different"):
            work(out=tmp_path, **{"seed": 1, key: value})
    monkeypatch.setattr(resuming, "__version__", "99")
    with pytest.raises(cda.InputError, match="package_version"):
        work(out=tmp_path, seed=1)


def test_an_edited_trader_is_refused(tmp_path, runs):
    def entrants(price):
        class Mine(cda.Trader):
            def quote(self, book):
                return cda.Order("buy", price)

        return [Mine, "zic"]

    runs(5)
    with pytest.raises(KeyboardInterrupt):
        contest(entrants(100), out=tmp_path, contest="balanced")
    with pytest.raises(cda.InputError, match=r"traders\.Mine"):
        contest(entrants(101), out=tmp_path, contest="balanced")
    assert contest(entrants(100), out=tmp_path, contest="balanced").strategies == ("Mine", "zic")


def test_the_command_says_how_to_resume(cli, tmp_path, runs):
    cda.run("smith", 1, overrides={"periods": 1}).save(tmp_path / "data")
    command = ["calibrate", "smith", "--to", tmp_path / "data", "--runs", 10, "--seed", 3, "--json"]
    runs(20)
    stopped = cli(*command, "--out", tmp_path / "out")
    assert (stopped.code, stopped.out) == (130, "")
    assert "the same command, without --force, resumes" in stopped.err
    assert cli(*command, "--out", tmp_path / "out").json() == cli(*command).json()
