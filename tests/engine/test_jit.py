"""The Numba layer: shared state, and a cache that notices a callee's change."""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest

import cda
from cda.jit import State, array, compiler, generator, integer, real, record, uniform
from cda.seeds import stream


class Tally(State):
    count: int = integer()
    total: float = real()
    grid: np.ndarray = array(np.float64, 2)
    rng: np.random.Generator = generator()


def test_compiled_code_and_python_share_a_state():
    @numba.njit
    def fill(tally):
        for row, column in np.ndindex(tally.grid.shape):
            tally.grid[row, column] = uniform(tally.rng)
            tally.total += tally.grid[row, column]
            tally.count += 1

    tally = Tally(count=10, grid=np.zeros((2, 3)), rng=stream(1))
    fill(tally)
    expected = stream(1).random((2, 3))
    assert (tally.grid == expected).all()
    assert (tally.count, tally.total) == (16, pytest.approx(expected.sum()))


READ_ONLY = np.frombuffer(bytes(32)).reshape(2, 2)


@pytest.mark.parametrize(
    "grid", [np.zeros((2, 2), int), np.zeros(4), np.zeros((4, 4))[:, ::2], READ_ONLY]
)
def test_an_array_that_compiled_code_would_misread_is_refused(grid):
    with pytest.raises(TypeError, match="grid takes"):
        Tally(grid=grid)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_state_mapped_from_a_file_gets_arrays_of_its_own(tmp_path, mode):
    joblib.dump(Tally(grid=np.ones((2, 2)), rng=stream(1)), tmp_path / "tally")
    joblib.load(tmp_path / "tally", mmap_mode=mode).grid[:] = 5
    assert joblib.load(tmp_path / "tally").grid.sum() == 4


def test_a_hook_is_pickled_by_name_and_so_keeps_its_cache():
    from cda.traders.zic import quote

    assert pickle.dumps(quote, 0).startswith(b"ccda.traders.zic\nquote\n")


def test_a_record_field_cannot_hide_behind_a_numpy_attribute():
    with pytest.raises(TypeError, match="size"):
        record(size=np.int64)


def test_the_cache_is_used_until_a_callee_changes(tmp_path):
    package = tmp_path / "cda"
    shutil.copytree(Path(cda.__file__).parent / "jit", package / "jit")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(
        "from cda.jit import entry\nfrom cda.callee import f\n@entry\ndef g(): return f()\n"
    )

    def run(answer):
        callee = f"from cda.jit import kernel\n@kernel\ndef f(): return {answer}\n"
        (package / "callee.py").write_text(callee)
        command = [sys.executable, "-B", "-c", "from cda.caller import g; print(g())"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.strip(), "Compiling" in done.stderr

    assert [run(1), run(1), run(2)] == [("1", True), ("1", False), ("2", True)]


@pytest.fixture
def adder(tmp_path, monkeypatch):
    """Import a compiled function that adds a number, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(number):
        path = tmp_path / "adder.py"
        path.write_text(f"from cda.jit import entry\n@entry\ndef add(x): return x + {number}\n")
        compiler._read.cache_clear()
        spec = importlib.util.spec_from_file_location("adder", path)
        monkeypatch.setitem(sys.modules, "adder", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.add

    return load


def answer_and_hits(function, argument=1):
    return function(argument), sum(function.stats.cache_hits.values())


def test_a_failed_write_does_not_revive_the_old_machine_code(adder, tmp_path, monkeypatch):
    def full_disk(source, target, replace=os.replace):
        if str(target).endswith(".nbc"):
            raise OSError("No space left on device")
        replace(source, target)

    assert adder(1)(1) == 2
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full_disk)
        assert adder(2)(1) == 3
    assert len(list(tmp_path.glob("__pycache__/*"))) == 1
    assert [answer_and_hits(adder(2)) for _ in range(2)] == [(3, 0), (3, 1)]
    assert len(list(tmp_path.glob("__pycache__/*"))) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:]]
)
def test_a_damaged_cache_file_is_compiled_again(adder, tmp_path, damage):
    adder(1)(1)
    for path in tmp_path.glob("__pycache__/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert [answer_and_hits(adder(1)) for _ in range(2)] == [(2, 0), (2, 1)]


def test_one_signatures_code_is_never_taken_for_anothers(adder, tmp_path):
    adder(1)(1), adder(1)(0.5)
    one, other = tmp_path.glob("__pycache__/*.nbc")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    assert [answer_and_hits(adder(1), x) for x in (1, 0.5)] == [(2, 0), (1.5, 0)]


@pytest.mark.parametrize("moved", ["_index_key", "_cache", "reduce"])
def test_a_change_in_numbas_private_names_is_loud(adder, monkeypatch, moved):
    from numba.core import caching, dispatcher

    if moved == "_cache":  # Numba reads another attribute, and ours is set in vain
        ignored = property(lambda self: caching.NullCache(), lambda self, value: None)
        monkeypatch.setattr(dispatcher.Dispatcher, "_cache", ignored, raising=False)
    elif moved == "reduce":
        monkeypatch.setattr(caching.CompileResultCacheImpl, "reduce", lambda self, a, b: None)
    else:
        monkeypatch.delattr(caching.Cache, moved)
    with pytest.raises(ImportError, match=f"cannot work with Numba {numba.__version__}"):
        adder(1)(1)
