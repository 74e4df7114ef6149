import json
import pickle
import platform
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest

import cda

RELEASE = Path(__file__).parents[1] / "release"
TRADES = {"trades": pd.DataFrame({"price": [1.0, 2.0]})}


def test_a_session_records_its_versions_and_nothing_personal():
    session = cda.run("smith", 1, overrides={"periods": 1})
    assert session.environment == {
        "cda-lab": cda.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "numba": numba.__version__,
        "platform": f"{platform.system()} {platform.machine()}",
    }
    assert session.metadata == {}
    session.environment.clear()
    assert cda.Session(TRADES).environment["numpy"] == np.__version__


def test_another_process_s_environment_is_kept(tmp_path):
    theirs = {"numpy": "1.0", "platform": "Elsewhere"}
    sent = pickle.loads(pickle.dumps(cda.Session(TRADES, environment=theirs)))
    cda.load(sent.save(tmp_path / "first")).save(tmp_path / "again")
    assert json.loads((tmp_path / "again/session.json").read_text())["environment"] == theirs


def test_a_session_of_the_first_release_has_none(tmp_path):
    session = cda.load(min(RELEASE.glob("0.1.0/**/session.json")))
    assert session.environment == cda.load(session.save(tmp_path)).environment == {}


def test_the_version_of_numba_is_found_without_importing_it(monkeypatch):
    from cda.session import record

    monkeypatch.delitem(record.sys.modules, "numba")
    assert record.this_environment.__wrapped__()["numba"] == numba.__version__
    assert "numba" not in record.sys.modules


@pytest.mark.parametrize("change", [{"name": 3}, {"metadata": {"a": {1}}}, {"seed": "1"}])
def test_a_session_that_could_not_be_opened_again_is_not_saved(tmp_path, change):
    vars(session := cda.Session(TRADES)).update(change)
    with pytest.raises(cda.InputError, match="cannot be described"):
        session.save(tmp_path / "out")
    assert not list(tmp_path.iterdir())
