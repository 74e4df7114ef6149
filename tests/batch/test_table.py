import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cda.experiments.runner.collect import Chunk, GrowingTable
from cda.experiments.runner.workers import Schedule
from cda.session.record import to_frame

ROW = st.fixed_dictionaries(
    {"id": st.integers(0, 9)},
    optional={
        "count": st.integers(0, 9),
        "number": st.integers(0, 9) | st.floats(-1, 1),
        "text": st.sampled_from(["a", "bubble", "=1", None]),
    },
)


def filled(rows):
    table = GrowingTable()
    for row in rows:
        table.append({name: [value] for name, value in row.items()})
    return table


@given(st.lists(ROW, min_size=1, max_size=12), st.integers(0, 12))
def test_the_table_is_the_same_however_its_rows_are_chunked(rows, cut):
    chunked = GrowingTable()
    for part in (rows[:cut], rows[cut:]):
        chunked.append(filled(part).arrays(), blocks=2)
    whole = to_frame(filled(rows).columns())
    pd.testing.assert_frame_equal(to_frame(chunked.columns()), whole, check_exact=True)
    for row, found in zip(rows, whole.to_dict("records"), strict=True):
        known = {name: value for name, value in found.items() if pd.notna(value)}
        assert known == {name: value for name, value in row.items() if value is not None}


def test_text_after_numbers_is_refused():
    with pytest.raises(TypeError, match="numbers in some runs"):
        filled([{"a": 1}, {"a": "x"}])


@given(st.integers(1, 4), st.integers(1, 60), st.sets(st.integers(0, 239)), st.floats(1e-4, 1))
def test_the_schedule_covers_every_unfinished_run_once(variants, runs, done, pace):
    done = {run for run in done if run < variants * runs}
    schedule = Schedule(variants, runs, [range(run, run + 1) for run in done], largest=20)
    covered = []
    for span in schedule.spans():
        assert 1 <= len(span) <= 20
        assert span[0] // runs == span[-1] // runs
        covered += span
        schedule.finished(Chunk(span, {}, [], {}, pace * len(span)))
    assert covered == sorted(set(range(variants * runs)) - done)
    assert schedule.left == 0
    assert not list(schedule.spans())


@pytest.mark.parametrize(("pace", "size"), [(0.001, 250), (1.0, 1)])
def test_a_chunk_lasts_about_a_quarter_of_a_second(pace, size):
    schedule, sizes = Schedule(1, 2000, [], largest=1000), []
    for span in schedule.spans():
        sizes.append(len(span))
        schedule.finished(Chunk(span, {}, [], {}, pace * len(span)))
    assert np.median(sizes) == pytest.approx(size, abs=0.01 * size)
