"""No command costs the user a file or a result, and text survives a narrow encoding."""

import errno
import io
import itertools
import json
import os
import shutil
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import cda
from cda import output
from cda.analysis.result import Display, Result
from cda.cli.main import main

SHORT = ["--set", "periods=1", "--seed", 7]
CONTEST = ["tournament", "zic,zip", "--contest", "balanced", "--runs", 2, *SHORT]
COMMANDS = {
    "run": ["run", "smith", *SHORT],
    "batch": ["batch", "smith", "--runs", 3, "--jobs", 1, *SHORT],
    "tournament": CONTEST,
}
FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture(autouse=True)
def small_charts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("session_chart", "batch_chart", "tournament_chart"):
        monkeypatch.setattr(cda.plots, name, lambda result: Figure((0.1, 0.1)))


def tree(folder="."):
    return {str(p): p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


def mine(*names, text="mine"):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return {str(Path(name)): text.encode() for name in names}


def batch(**options):
    usual = {"runs": 3, "seed": 1, "overrides": {"periods": 1}, "jobs": 1, "out": "out"}
    return cda.run_many("smith", **usual | options)


def fail(error):
    def failing(*_, **__):
        raise error

    return failing


@pytest.mark.parametrize(
    ("command", "options", "name"),
    [
        ("run", ["--format", "csv"], "trades.csv"),
        ("run", ["--format", "csv"], "Trades.csv"),
        ("batch", ["--format", "csv"], "runs.csv"),
        ("batch", ["--format", "csv"], "PERIODS.csv"),
        ("batch", ["--logs"], "sessions"),
        ("batch", ["--logs"], "sessions/3/trades.parquet"),
        ("batch", ["--logs"], "sessions/2/session.json"),
    ],
)
def test_a_clash_is_refused_before_any_run(cli, monkeypatch, command, options, name):
    assert cli(*COMMANDS[command], "--out", "out").code == 0
    mine(f"out/{name}")
    before = tree()
    monkeypatch.setattr(cda.simulation.Plan, "run", fail(KeyboardInterrupt))
    refused = cli(*COMMANDS[command], *options, "--out", "out", "--force")
    assert (refused.code, tree()) == (2, before)
    assert f"{Path('out', name)} is in the way" in refused.err


def test_a_chart_that_the_user_saved_is_not_replaced(cli):
    cda.plots.batch_chart(batch()).savefig("out/batch.png")
    before = tree()
    assert "batch.png is in the way" in cli(*COMMANDS["batch"], "--out", "out", "--force").err
    assert tree() == before


@pytest.mark.parametrize("by_release", [False, True])
@pytest.mark.parametrize("logs", [[], ["--logs"]])
def test_force_replaces_a_batch_around_the_users_files(cli, by_release, logs):
    cli(*COMMANDS["batch"], "--logs", "--out", "out")
    if by_release:
        saved = json.loads(Path("out/batch.json").read_text())
        del saved["files"]
        Path("out/batch.json").write_text(json.dumps(saved))
    names = ["runs.csv", "periods.csv", "parts/a.npz", "sessions/a.txt", "sessions/2/trades.csv"]
    cda.run("smith", 5, overrides={"periods": 1}).save("out/sessions/9")
    kept = mine(*(f"out/{name}" for name in names)) | tree("out/sessions/9")
    assert (
        cli(*COMMANDS["batch"], "--runs", 2, "--seed", 8, *logs, "--out=out", "--force").code == 0
    )
    assert kept.items() <= tree().items()
    assert not list(Path("out").rglob(".*")) + list(Path("out").glob("sessions/3"))
    saved = cda.load_batch("out")
    assert [s.seed for s in saved.sessions.values()] == saved.runs.seed.tolist() * len(logs)


def test_a_tournament_without_a_manifest_is_replaced_but_the_users_json_is_not(cli):
    cli(*CONTEST, "--out", "out")
    Path("out/tournament-request.json").unlink()
    kept = mine("out/notes.csv", "other/tournament.json", text='{"seed": 1}')
    assert cli(*CONTEST, "--seed", 8, "--out", "out", "--force").code == 0
    assert json.loads(Path("out/tournament.json").read_text())["seed"] == 8
    assert "not a tournament" in cli(*CONTEST, "--out", "other", "--force").err
    assert kept.items() <= tree().items()


@pytest.mark.parametrize(
    ("command", "manifest", "key"),
    [
        ("run", "session.json", "attachments"),
        ("batch", "batch.json", "files"),
        ("tournament", "tournament-request.json", "files"),
    ],
)
def test_a_manifest_is_trusted_only_if_whole_and_only_in_its_folder(cli, command, manifest, key):
    again = [*COMMANDS[command], "--out", "out", "--force"]
    cli(*again)
    kept, path = mine("x.txt", "out/sub/y.txt"), Path("out", manifest)
    saved = json.loads(path.read_text())
    saved[key] += ["../x.txt", str(Path("x.txt").resolve()), "sub", "."]
    path.write_text(json.dumps(saved))
    assert cli(*again).code == 0
    assert kept.items() <= tree().items()
    path.write_text(path.read_text()[:40])
    before = tree()
    assert "damaged" in cli(*again).err
    assert tree() == before


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_links_are_neither_followed_nor_replaced():
    batch(logs=True)
    shutil.move("out/sessions", "kept")
    Path("out/sessions").symlink_to("../kept")
    before = tree("kept")
    with pytest.raises(cda.InputError, match="sessions is in the way"):
        batch(logs=True, force=True)
    batch(force=True)
    Path("out/runs.parquet").unlink()
    Path("out/runs.parquet").symlink_to("../kept/1/trades.parquet")
    with pytest.raises(cda.InputError, match=r"runs\.parquet is in the way"):
        batch(force=True)
    assert tree("kept") == before


@pytest.mark.parametrize(
    "arguments",
    [
        ["import", "out/trades.csv", "--out", "out"],
        ["import", "out", "--out", "out"],
        ["import", "data.html", "--values", "out/values.csv", "--out", "out"],
        ["import", "data.html", "--add", "traders=out/../out/traders.csv:1", "--out", "out"],
        ["analyze", "data.html", "--report", "data.html"],
        ["analyze", "out/trades.csv", "--values", "data.html", "--report", "data.html"],
        ["estimate", "bounds", "data.svg", "--plot", "data.svg"],
        ["estimate", "euler", "data.html", "--returns-file", "data.svg", "--plot", "data.svg"],
    ],
)
def test_an_input_is_never_replaced(cli, arguments):
    cda.run("smith", 1, overrides={"periods": 1}).save("out", format="csv")
    mine("data.html", "data.svg", text="period,price\n1,5\n")
    before = tree()
    assert "is an input" in cli(*arguments, "--force").err
    assert tree() == before


@pytest.mark.parametrize("error", [FULL, KeyboardInterrupt()], ids=["full disk", "Ctrl-C"])
@pytest.mark.parametrize("place", ["out", "new/folder"])
def test_a_failure_at_any_step_leaves_the_old_files_or_the_new(monkeypatch, error, place):
    files = {name: output.data(b"new") for name in ("a", "deep/er/b", "manifest")}
    old = ["a", "sub/c", "manifest"] * (place == "out")
    mine("out/a", "out/sub/c", "out/manifest", "out/notes")
    before = tree()
    for step in itertools.count(1):
        calls = itertools.count(1)

        def faulty(real, calls=calls, step=step):
            return lambda *a, **k: fail(error)() if next(calls) == step else real(*a, **k)

        with monkeypatch.context() as patch:
            for owner, name in [(Path, "replace"), (Path, "mkdir"), (Path, "open"), (os, "fsync")]:
                patch.setattr(owner, name, faulty(getattr(owner, name)))
            try:
                output.write(Path(place), files, old)
            except (cda.InputError, KeyboardInterrupt):
                pass
            else:
                break
        if tree() != before:
            break
    assert step > 10
    found = {str(Path(name).relative_to(place)): data for name, data in tree(place).items() if data}
    assert found == {str(Path(name)): b"new" for name in files} | (
        {"notes": b"mine"} if old else {}
    )
    assert not list(Path().rglob(".*"))


def test_a_rename_that_windows_refuses_is_tried_again(monkeypatch):
    session = cda.run("smith", 1, overrides={"periods": 1})
    real, calls = Path.replace, itertools.count(1)
    denied = fail(PermissionError(errno.EACCES, "Access is denied"))
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    monkeypatch.setattr(Path, "replace", lambda *a: denied() if next(calls) % 3 else real(*a))
    session.save("out")
    session.save("out", format="csv", force=True)
    pd.testing.assert_frame_equal(cda.load("out").trades, session.trades)
    before = tree()
    monkeypatch.setattr(
        Path, "replace", lambda a, b: denied() if a.name == "values.csv" else real(a, b)
    )
    with pytest.raises(cda.InputError, match=r"values\.csv open, close it"):
        session.save("out", force=True)
    assert tree() == before


def test_the_old_batch_stays_whole_until_the_new_one_is(monkeypatch):
    batch(logs=True)
    before, calls = tree(), itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: next(calls) and fail(FULL)())
        with pytest.raises(cda.InputError, match=r"No space left.*seed is 2") as stop:
            batch(seed=2, logs=True, force=True)
    assert before.items() <= tree().items()
    monkeypatch.setattr(cda.simulation.Plan, "run", fail(KeyboardInterrupt))
    resumed = batch(seed=None, logs=True)
    assert resumed.to_dict() == stop.value.result.to_dict() == cda.load_batch("out").to_dict()
    assert [each.seed for each in resumed.sessions.values()] == resumed.runs.seed.tolist()
    assert tree().keys() == before.keys()


@pytest.mark.filterwarnings("ignore:Cannot save")
@pytest.mark.parametrize(
    "arguments",
    [
        *([*command, "--out", "out"] for command in COMMANDS.values()),
        [*CONTEST, "--plot", "heat.png"],
        ["calibrate", "smith", "--to", "data", "--runs", 10, "--seed", 7, "--out", "out"],
        ["import", "data", "--out", "out"],
        ["analyze", "data", "--report", "page.html"],
    ],
)
def test_a_full_disk_still_gives_the_result_and_the_seed(cli, monkeypatch, arguments):
    cda.run("smith", 7, overrides={"periods": 1}).save("data")
    before = tree()
    monkeypatch.setattr("cda.designs.Profile.charts", {"Prices": "smith_chart"})
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail(FULL))
        failed = cli(*arguments, "--json")
    assert (failed.code, tree()) == (2, before)
    assert "No space left" in failed.err
    assert json.loads(failed.out) == cli(*arguments, "--json").json()
    assert json.loads(failed.out)["seed"] == 7


@pytest.mark.parametrize("command", COMMANDS)
def test_a_chart_that_cannot_be_drawn_costs_nothing_else(cli, monkeypatch, command):
    monkeypatch.setattr(Figure, "savefig", fail(RuntimeError("no fonts")))
    failed = cli(*COMMANDS[command], "--out", "out", "--json")
    assert (failed.code, json.loads(failed.out)["seed"]) == (2, 7)
    assert "no fonts" in failed.err
    assert {path.suffix for path in Path("out").iterdir()} - {".csv", ".parquet"} == {".json"}
    assert len(tree("out")) > 3


def stream(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    return sys.stdout.buffer


@dataclass(frozen=True, repr=False)
class Greek(Result):
    def _display(self):
        table = pd.DataFrame({"α": ["1 ± 2", "3"], "who": ["Zoë", "山"]})
        return Display("χ² test", {"γ": 2, "delta": 1}, {"p ≤ 1": table}, ["a − b"])


@pytest.mark.parametrize(
    ("encoding", "title", "row"),
    [
        ("cp1252", "chi²", "1 ± 2 Zoë"),
        ("cp437", "chi²", "1 ± 2 Zoë"),
        ("ascii", "chi^2", "1 +/- 2 Zoe"),
    ],
)
def test_a_summary_is_spelled_out_and_stays_aligned(monkeypatch, encoding, title, row):
    written = stream(monkeypatch, encoding)
    print(Greek())
    lines = written.getvalue().decode(encoding).splitlines()
    assert lines[:4] == [f"{title} test", "=" * (len(title) + 5), "gamma  2", "delta  1"]
    words = [" ".join(line.split()) for line in lines[5:]]
    assert words == ["p <= 1", "alpha who", row, "3 \\u5c71", "", "a - b"]
    assert len(set(map(len, lines[6:9]))) == 1


def test_the_shell_spells_out_what_its_stream_lacks(monkeypatch):
    written = stream(monkeypatch, "ascii")
    with pytest.raises(SystemExit):
        main(list(map(str, COMMANDS["batch"])))
    assert b"runs, +/- the half-width" in written.getvalue()


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii", "utf-8"])
def test_a_shown_scenario_reads_back_the_same(monkeypatch, encoding):
    text = "α ± é §3 山 😀"
    written = stream(monkeypatch, encoding)
    with pytest.raises(SystemExit):
        main(["show", "smith", "--set", f"description='{text}'"])
    Path("my.toml").write_bytes(written.getvalue())
    assert cda.load_scenario("my.toml").description == text
