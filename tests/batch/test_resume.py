import errno
import json
import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest

import cda
from cda import output
from cda.experiments.batch import folder as storage
from cda.experiments.runner.serialization import fingerprint

OPTIONS = {"runs": 12, "seed": 1, "sweep": {"strategy": ["zip", "zic"]}, "jobs": 1}


def run(out=None, scenario="smith", **changes):
    return cda.run_many(scenario, out=out, **OPTIONS | changes)


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """Start a batch in which ``error`` cuts short the writing of a part."""

    def start(error=KeyboardInterrupt, part=4, **changes):
        save, calls = np.savez, []

        def failing(path, *arrays, **named):
            calls.append(path)
            if len(calls) == part:
                path.write_bytes(b"PK")
                raise error
            save(path, *arrays, **named)

        with monkeypatch.context() as patch:
            patch.setattr(np, "savez", failing)
            with pytest.raises((KeyboardInterrupt, cda.InputError)) as stop:
                run(tmp_path, **changes)
        return stop.value

    return start


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_saved_batch_is_read_back_exactly(tmp_path, same_tables, format):
    batch = run(tmp_path, format=format)
    tables = [f"{name}.{format}" for name in ("failures", "intervals", "periods", "runs")]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["batch.json", *tables]
    same_tables(cda.load_batch(tmp_path), batch)
    same_tables(batch, run())


def test_a_full_disk_is_explained_and_only_the_rest_is_run(
    tmp_path, interrupted, same_tables, monkeypatch
):
    error = interrupted(OSError(errno.ENOSPC, "No space left on device"))
    assert "No space left on device" in str(error)
    assert "same command" in str(error)
    with pytest.warns(UserWarning, match="unfinished"):
        done = cda.load_batch(tmp_path).runs["run"].nunique()
    expected, seeds, real = run(), [], cda.simulation.Plan.finish
    monkeypatch.setattr(
        cda.simulation.Plan,
        "finish",
        lambda plan, seed, **how: seeds.append(seed) or real(plan, seed, **how),
    )
    same_tables(run(tmp_path), expected)
    assert 0 < len(seeds) == 24 - done < 24
    same_tables(run(tmp_path), expected)
    assert len(seeds) == 24 - done


def test_a_disk_that_fills_on_the_final_tables_loses_nothing(tmp_path, same_tables, monkeypatch):
    def failing(table, path):
        path.write_bytes(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_table", failing)
        with pytest.raises(cda.InputError, match="No space left"):
            run(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["batch.json", "parts"]
    same_tables(run(tmp_path), run())


def test_damaged_parts_are_done_again(tmp_path, interrupted, same_tables):
    interrupted()
    emptied, changed, _ = sorted((tmp_path / "parts").iterdir())
    emptied.write_bytes(b"")
    data = bytearray(changed.read_bytes())
    data[200] ^= 1
    changed.write_bytes(data)
    same_tables(run(tmp_path), run())


def test_a_batch_without_a_seed_resumes_with_the_one_it_drew(tmp_path, interrupted, same_tables):
    interrupted(seed=None)
    batch = run(tmp_path, seed=None)
    same_tables(batch, run(seed=batch.seed))


def test_full_logs_survive_an_interruption(tmp_path, interrupted):
    interrupted(part=2, logs=True, runs=3, overrides={"periods": 1})
    batch = run(tmp_path, logs=True, runs=3, overrides={"periods": 1})
    assert list(batch.sessions) == [1, 2, 3, 4, 5, 6]
    assert [session.seed for session in batch.sessions.values()] == batch.runs["seed"].tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"overrides": {"periods": 3}}, "its periods is 10, not 3"),
        ({"scenario": "smith-flat-supply"}, "different batch"),
        ({"seed": 2}, "its seed is 1, not 2"),
        ({"runs": 13}, "its runs is 12, not 13"),
        ({"sweep": {"strategy": ["zic", "zip"]}}, "its sweep.strategy"),
        ({"traders": {1: "ziu"}}, "seating.1"),
    ],
)
def test_resuming_a_different_batch_is_refused(tmp_path, interrupted, changes, message):
    interrupted()
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(cda.InputError, match=message):
        run(tmp_path, **changes)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize("library", ["NumPy", "Numba"])
def test_resuming_under_another_library_warns(tmp_path, interrupted, library):
    interrupted()
    saved = json.loads((path := tmp_path / "batch.json").read_text())
    assert saved["environment"] == cda.run("smith", 1).environment
    saved["environment"] |= {library.lower(): "0.1", "platform": "Another"}
    path.write_text(json.dumps(saved))
    with pytest.warns(UserWarning, match=f"began under {library} 0.1") as heard:
        batch = run(tmp_path)
    assert batch.warnings == [str(each.message) for each in heard]
    assert len(heard) == 1
    assert batch.runs.equals(run().runs)
    assert json.loads(path.read_text())["environment"] == saved["environment"]


def test_a_finished_batch_of_another_version_is_not_taken_for_a_new_one(tmp_path):
    assert run(tmp_path, runs=1).warnings == run(tmp_path, runs=1).warnings == []
    path = tmp_path / "batch.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"package_version": "0.1.0"}))
    with pytest.warns(UserWarning, match=r"run by cda-lab 0\.1\.0.*--force"):
        run(tmp_path, runs=1)


def test_an_interrupted_batch_does_not_resume_with_an_edited_trader(tmp_path, interrupted):
    def trader(price):
        class Mine(cda.Trader):
            def quote(self, book):
                return cda.Order("buy", price)

        return {"traders": {1: Mine}, "runs": 3, "overrides": {"periods": 1}}

    interrupted(part=2, **trader(100))
    with pytest.raises(cda.InputError, match=r"different batch.*seating\.1"):
        run(tmp_path, **trader(101))
    assert run(tmp_path, **trader(100)).finished


def test_a_traders_fingerprint_follows_what_it_does():
    def define(source):
        names = {"cda": cda, "__name__": "__main__"}
        exec(source, names)
        return fingerprint(names["trader"])

    source = (
        "MARGIN = 0.1\n"
        "def shade(price): return price * (1 - MARGIN)\n"
        "class Mine(cda.Trader):\n"
        "    floor = 5\n"
        "    def quote(self, book): return cda.Order('buy', shade(self.limit_price) + 2)\n"
        "trader = Mine()\n"
        "trader.weights = [3]\n"
    )
    assert define(source) == define(f"# a comment\n\n{source}")
    edits = [("0.1", "0.2"), ("1 - ", "1 + "), ("= 5", "= 6"), ("+ 2", "+ 3"), ("[3]", "[4]")]
    assert len({define(source), *(define(source.replace(*edit)) for edit in edits)}) == 6


def test_force_replaces_a_batch_but_only_with_one_that_runs(tmp_path, same_tables):
    first = run(tmp_path, format="csv")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(cda.InputError, match="Every run failed"):
        run(tmp_path, traders={1: cda.Trader}, force=True)
    same_tables(cda.load_batch(tmp_path), first)
    run(tmp_path, seed=2, force=True)
    same_tables(cda.load_batch(tmp_path), run(seed=2))
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not list(tmp_path.glob("*.csv"))


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(cda.InputError, match="is not a batch"):
        run(tmp_path, force=True)
    with pytest.raises(cda.InputError, match="is a file"):
        run(tmp_path / "runs.csv")


@pytest.mark.skipif(sys.platform == "win32", reason="no lock there")
def test_two_batches_cannot_share_a_folder(tmp_path):
    with output.occupied(tmp_path), pytest.raises(cda.InputError, match="Another command"):
        run(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"runs": "many"}, "damaged at 'runs'"),
        ({"tables": {}}, "lists no runs table"),
    ],
)
def test_a_damaged_manifest_is_explained(tmp_path, change, message):
    run(tmp_path, runs=1)
    path = tmp_path / "batch.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(cda.InputError, match=message):
        cda.load_batch(tmp_path)


def test_a_table_that_was_resorted_is_read_and_one_cut_short_is_refused(tmp_path, same_tables):
    batch = run(tmp_path)
    batch.runs.sort_values("alpha").to_parquet(tmp_path / "runs.parquet", index=False)
    same_tables(cda.load_batch(tmp_path), batch)
    batch.runs[:5].to_parquet(tmp_path / "runs.parquet")
    with pytest.raises(cda.InputError, match="has 5 rows"):
        cda.load_batch(tmp_path)


SCRIPT = """
import os, sys, time
import cda

class Mine(cda.Trader):
    def __init__(self):
        if os.path.exists("hold") and os.path.exists("out/parts/2-2.npz"):
            time.sleep(1)

    def quote(self, book):
        assert os.environ.get("SCRIPT") != str(os.getpid()), "a user's trader belongs in a worker"
        return cda.Order("buy", self.limit_price * self.rng.random())

def batch(**options):
    return cda.run_many("smith", 60, 1, traders={1: Mine}, overrides={"periods": 1}, **options)

if sys.argv[1:]:
    os.environ["SCRIPT"] = str(os.getpid())
    batch(out="out", jobs=2)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_killed_script_leaves_no_workers_and_resumes(
    tmp_path, python, wait_for, same_tables, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    process = python("script.py", "start")
    wait_for(lambda: (tmp_path / "out/parts/2-2.npz").exists() or process.poll() is not None)
    process.kill()
    process.communicate(timeout=60)  # the pipes close only when the workers have gone too
    assert process.returncode == -signal.SIGKILL
    (tmp_path / "hold").unlink()
    script = {"__name__": "__main__"}
    monkeypatch.setattr(sys, "argv", ["script.py"])
    exec(SCRIPT, script)
    same_tables(script["batch"](out="out", jobs=1), script["batch"](jobs=1))


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_ends_the_command_cleanly(tmp_path, python, wait_for):
    command = ["-m", "cda", "batch", "smith", "--runs", 10**6, "--seed", 1, "--jobs", 2]
    process = python(
        *command,
        *["--out", tmp_path],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(list(tmp_path.glob("parts/*.npz"))) > 2 or process.poll() is not None)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does, and while the worker is starting
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert "resumes" in err
    assert "Traceback" not in err
    with pytest.warns(UserWarning, match="unfinished"):
        first = cda.load_batch(tmp_path).runs[:10]
    run = first["run"][0]
    expected = cda.run_many("smith", run, 1).runs[-10:].reset_index(drop=True)
    pd.testing.assert_frame_equal(first, expected)


@pytest.mark.parametrize("disguise", [OSError(errno.EBADF, "Bad file descriptor"), ValueError()])
def test_a_ctrl_c_that_becomes_another_error_is_no_failed_save(tmp_path, monkeypatch, disguise):
    def savez(*arguments, **options):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise disguise from None

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(np, "savez", savez)
            run(tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    pd.testing.assert_frame_equal(run(tmp_path).runs, run().runs)


def test_a_ctrl_c_that_becomes_another_error_is_no_failed_run():
    class Disguiser(cda.Trader):
        def quote(self, book):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise SystemError from None

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cda.run_many("smith", 2, 1, traders={1: Disguiser}, jobs=1, progress=False)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
