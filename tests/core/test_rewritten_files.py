"""Saved tables that a user sorted, or that a spreadsheet saved again."""

import csv
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cda

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RELEASE = Path(__file__).parents[1] / "release" / "0.1.0"
DESIGNS = ["induced-values", "two-sided", "dividend-tree", "portfolio", "long-lived-asset"]
TRADES = pd.DataFrame(
    {
        "period": [1, 1, 1, 2, 2],
        "buyer": ["Zoë", "007", "=Al", "Zoë", "007"],
        "price": [12.5, 9.0, 11.0, 10.25, 8.0],
    }
)
EXCELS = {
    "German": {"delimiter": ";", "mark": ",", "encoding": "utf-8-sig", "flags": ("WAHR", "FALSCH")},
    "American": {},
    "Swiss": {"delimiter": ";"},
    "Unicode text": {"delimiter": "\t", "mark": ",", "encoding": "utf-16"},
    "quoted commas": {"mark": ","},
}


def excel(path, delimiter=",", mark=".", encoding="utf-8", flags=("TRUE", "FALSE")):
    """Save a file again as Excel does with cells in its General format."""

    def shown(cell):
        if re.fullmatch(r"-?[\d.]+(e[+-]\d+)?", cell):
            number = float(cell)
            return format(number, ".5E" if abs(number) >= 1e11 else ".10G").replace(".", mark)
        return {"True": flags[0], "False": flags[1]}.get(cell, cell.removeprefix("'"))

    with path.open(encoding="utf-8", newline="") as file:
        rows = [[*map(shown, row), ""] for row in csv.reader(file)]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([*rows, [""] * len(rows[0])])


def shuffle(*paths):
    for path in paths:
        if path.suffix == ".parquet":
            pd.read_parquet(path).sample(frac=1, random_state=1).to_parquet(path)
        elif path.suffix == ".csv":
            header, *rows = path.read_bytes().splitlines(keepends=True)
            path.write_bytes(b"".join([header, *pd.Series(rows).sample(frac=1, random_state=1)]))


def assert_same(loaded, session, **options):
    assert list(loaded.tables) == list(session.tables)
    for name, table in session.tables.items():
        pd.testing.assert_frame_equal(loaded[name], table, obj=name, **options)


def saved(tmp_path, format="csv", **tables):
    return cda.Session(tables).save(tmp_path / "s", format=format)


@pytest.mark.parametrize("style", EXCELS)
@pytest.mark.parametrize("design", ["dividend-tree", "portfolio"])
def test_a_session_that_excel_saved_again_has_its_values(tmp_path, design, style):
    session = cda.load(RELEASE / design)
    folder = session.save(tmp_path / "s", format="csv")
    for path in folder.glob("*.csv"):
        shuffle(path)
        excel(path, **EXCELS[style])
    assert_same(cda.load(folder), session, rtol=1e-9)


@pytest.mark.parametrize("style", EXCELS)
def test_a_batch_that_excel_saved_again_has_its_seeds_and_settings(tmp_path, style):
    sweep = {"market.tick": [0.5, 1.0], "market.spread_improvement": [True, False]}
    options = {"overrides": {"periods": 2}, "jobs": 1, "progress": False, "format": "csv"}
    batch = cda.run_many("smith", 2, 1, sweep=sweep, out=tmp_path, **options)
    for path in tmp_path.glob("*.csv"):
        shuffle(path)
        excel(path, **EXCELS[style])
    assert "E+1" in (tmp_path / "runs.csv").read_text(EXCELS[style].get("encoding", "utf-8"))
    loaded = cda.load_batch(tmp_path)
    pd.testing.assert_frame_equal(loaded.runs, batch.runs, rtol=1e-9)
    assert loaded.runs["seed"].tolist() == batch.runs["seed"].tolist()


def test_a_batch_sorted_within_each_run_is_put_back(tmp_path):
    path = shutil.copytree(RELEASE / "batch", tmp_path / "b") / "runs.csv"
    table = pd.read_csv(path, dtype=str)
    table.sort_values(["run", "period"], ascending=[True, False]).to_csv(path, index=False)
    assert cda.load_batch(path.parent).runs.equals(cda.load_batch(RELEASE / "batch").runs)


def test_a_code_page_and_a_changed_name_are_reported(tmp_path):
    folder = saved(tmp_path, trades=TRADES)
    excel(folder / "trades.csv", ";", ",", "cp1252")
    with pytest.warns(UserWarning, match="cp1252"), pytest.warns(match="was saved: buyer.$"):
        trades = cda.load(folder).trades
    assert trades["buyer"].tolist() == ["Zoë", "7", "=Al", "Zoë", "7"]
    assert trades["price"].equals(TRADES["price"])


def test_rounded_prices_are_reported(tmp_path):
    path = saved(tmp_path, trades=TRADES) / "trades.csv"
    path.write_bytes(path.read_bytes().replace(b"10.25", b"10.3"))
    with pytest.warns(UserWarning, match="was saved: price.$"):
        cda.load(path.parent)


@pytest.mark.parametrize(
    "rows",
    [
        "1.250;3\n2;4",  # a thousand and more, or one and a quarter?
        "1,5;1.000\n2;4",
        "1.234.567;3\n2,5;4",
        "12. Mai;3\n2;4",
        "1,23457E+11;3\n2;4",
        "1;4,42522E+14\n2;4",
        "1;\n2;4",
        '"1,250",3\n2.5,4',
        "1,4.42522E+14\n2,4",
        "1,250\t3\n2\t4",
    ],
)
def test_a_number_that_is_in_doubt_is_refused(tmp_path, rows):
    table = pd.DataFrame({"price": [1.0, 2.0], "period": [3, 4]})
    path = saved(tmp_path, periods=table) / "periods.csv"
    delimiter = next(each for each in ";\t," if each in rows)
    path.write_text(f"price{delimiter}period\n{rows}\n")
    with pytest.raises(cda.InputError, match=r"periods.csv: column '(price|period)'"):
        cda.load(path.parent)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_sorted_tables_of_the_first_release_are_put_back(tmp_path, design):
    folder = shutil.copytree(RELEASE / design, tmp_path / "s")
    shuffle(*folder.iterdir())
    assert_same(cda.load(folder), cda.load(RELEASE / design), check_exact=True)


@pytest.mark.parametrize("call_interval", [0, 100], ids=["sweeps", "calls"])
def test_trades_at_one_time_are_put_back_by_priority(tmp_path, call_interval):
    keys = {"periods": 1, "period_seconds": 300, "market.call_interval": call_interval}
    session = cda.run("bpz", 1, overrides=keys)
    assert session.trades["time"].duplicated().sum() > 10
    folder = session.save(tmp_path / "s")
    assert "saved_row" not in (folder / "session.json").read_text()
    shuffle(*folder.iterdir())
    assert_same(cda.load(folder), session, check_exact=True)


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("times", [{}, {"time": [5.0, 1, 3, 9, 8]}], ids=["none", "unordered"])
def test_an_order_that_no_column_gives_is_kept(tmp_path, format, times):
    session = cda.Session({"trades": TRADES.assign(**times), "survey": TRADES[::-1].reset_index()})
    folder = session.save(tmp_path / "s", format=format)
    assert_same(cda.load(folder), session)
    shuffle(*folder.iterdir())
    assert_same(cda.load(folder), session)


def as_first_release(tmp_path, trades, kind):
    """An imported session as version 0.1 saved it, which was without row numbers."""
    folder = cda.Session({"trades": trades}, metadata={"reading": {"kind": kind}}).save(tmp_path)
    manifest = json.loads((folder / "session.json").read_text())
    manifest["tables"]["trades"]["columns"].pop("saved_row", None)
    (folder / "session.json").write_text(json.dumps(manifest | {"package_version": "0.1.0"}))
    trades.to_parquet(folder / "trades.parquet")
    return folder


def test_the_first_releases_imports_are_put_back_or_reported(tmp_path):
    timed = TRADES.assign(time=[1.0, 2, 3, 1, 2])
    folder = as_first_release(tmp_path / "timed", timed, "trade list")
    shuffle(folder / "trades.parquet")
    assert cda.load(folder).trades.equals(timed)

    folder = as_first_release(tmp_path / "untimed", TRADES, "trade list")
    assert cda.load(folder).trades.equals(TRADES)
    TRADES.sort_values("price").to_parquet(folder / "trades.parquet")
    with pytest.warns(UserWarning, match="may have been sorted"):
        cda.load(folder)

    by_number = TRADES.assign(time=[2.0, 1, 3, 4, 5])
    folder = as_first_release(tmp_path / "numbered", by_number, "Flex-E-Markets export")
    with pytest.warns(UserWarning, match="may have been sorted"):
        assert cda.load(folder).trades.equals(by_number)
