import errno
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cda


@pytest.fixture
def session():
    return cda.run("smith", 1, overrides={"periods": 2, "market.tick": 0.01})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize("keys", [{}, {"period_seconds": 0.001}], ids=["usual", "empty"])
def test_a_session_comes_back_exactly(tmp_path, format, keys):
    session = cda.run("smith", 1, overrides=keys | {"periods": 2, "market.tick": 0.01})
    loaded = cda.load(session.save(tmp_path / "s", format=format))
    assert (loaded.seed, loaded.scenario) == (1, session.scenario)
    for name, table in session.tables.items():
        pd.testing.assert_frame_equal(loaded[name], table, check_exact=True)


def test_a_folder_of_format_1_opens():
    session = cda.load(Path(__file__).parent / "format-1")
    assert set(session.tables) == {"orders", "trades", "traders", "values", "holdings", "periods"}
    assert cda.load_scenario(session.scenario).periods == 1
    row = cda.analysis.summarize(session).iloc[0]
    assert (row.trades, row.equilibrium_price, row.efficiency) == (1, 200, 100)


def test_names_stay_text_in_csv(tmp_path):
    names = ["=1+1", "-2", "@x", "'quoted", " +3", "NA", "007", "a,b\nc", "<b>é</b>"]
    table = pd.DataFrame({"trader": names, "role": pd.Categorical(names), "=sum": -1.5})
    folder = cda.Session({"traders": table}).save(tmp_path / "s", format="csv")
    assert "'=sum,saved_row\n'=1+1,'=1+1,-1.5,1" in (folder / "traders.csv").read_text(
        encoding="utf-8"
    )
    pd.testing.assert_frame_equal(cda.load(folder).traders, table)


def test_only_force_replaces_and_it_keeps_the_users_files(tmp_path, session):
    folder = session.save(tmp_path / "s")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(cda.InputError, match="--force"):
        session.save(folder)
    cda.run("smith", 2).save(folder, format="csv", force=True)
    assert cda.load(folder).seed == 2
    assert (folder / "notes.txt").read_text() == "mine"
    assert not list(folder.glob("*.parquet"))
    assert list(tmp_path.iterdir()) == [folder]


def test_force_does_not_replace_what_is_not_a_session(tmp_path, session):
    (tmp_path / "thesis.tex").write_text("years of work")
    before = contents(tmp_path)
    for place in (tmp_path, tmp_path / "thesis.tex", tmp_path / "thesis.tex" / "s"):
        with pytest.raises(cda.InputError):
            session.save(place, force=True)
    assert contents(tmp_path) == before


def test_a_failed_save_leaves_the_old_session(tmp_path, session):
    def full_disk(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = session.save(tmp_path / "s")
    before = contents(tmp_path)
    with pytest.raises(cda.InputError, match="No space left"):
        cda.run("smith", 2).save(folder, force=True, attachments={"chart.png": full_disk})
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format_version=2), "Upgrade"),
        (lambda m: m.pop("tables"), "damaged"),
        (lambda m: m.update(seed="one"), "damaged"),
        (lambda m: m["tables"]["trades"].update(rows=99), "cut short"),
        (lambda m: m["tables"]["trades"].update(file="../other.csv"), "plain file name"),
        (lambda m: m["tables"]["trades"].update(file="gone.csv"), "Cannot read"),
    ],
)
def test_a_damaged_folder_is_explained(tmp_path, session, change, message):
    path = session.save(tmp_path / "s") / "session.json"
    manifest = json.loads(path.read_text())
    change(manifest)
    path.write_text(json.dumps(manifest))
    with pytest.raises(cda.InputError, match=message):
        cda.load(path.parent)


def test_a_zipped_folder_opens_and_a_damaged_one_is_explained(tmp_path, session):
    session.save(tmp_path / "all" / "s")
    path = Path(shutil.make_archive(tmp_path / "s", "zip", tmp_path / "all"))
    pd.testing.assert_frame_equal(cda.load(path).orders, session.orders)
    path.write_bytes(path.read_bytes()[:500] + bytes(5000) + path.read_bytes()[5500:])
    with pytest.raises(cda.InputError, match="Cannot unzip"):
        cda.load(path)


def test_an_absent_table_is_absent():
    session = cda.Session({"trades": pd.DataFrame({"price": [1.0]})}, name="<script>")
    assert "orders" not in session
    assert not hasattr(session, "orders")
    assert "<script>" not in session._repr_html_()
