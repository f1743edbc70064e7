"""A trace's times are obeyed, and a row or a column that cannot be right is named."""

import json

import numpy as np
import pytest

from slotwise_service.cli.trace_files import Reading, read_traces
from tests.commands import CommandError, invoke
from tests.flows import whole

_ = -1  # absent


@pytest.fixture
def read(tmp_path):
    """Each user's trace and the notes, for files whose lines are given with bars between them."""

    def read(*contents, slots=1000, end="\n", **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content.replace("|", "\n") + end)
        traces = read_traces(paths, Reading(slots, **options))
        return traces.levels.T.tolist(), "\n".join(traces.notes)

    return read


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("ms", "0 4 8"),
        ("time_us", "500 4500 8500"),
        ("Time (s)", "0.1 0.104 0.108"),
        ("slot", "10 12 14"),
        ("tti", "10236 10238 0"),
        ("timestamp", "1700000000.000 1700000000.004 1700000000.008"),
        ("ts", "1700000000000 1700000000004 1700000000008"),
        ("timestamp", "1700000000000000 1700000000004000 1700000000008000"),
        ("time", "46082.5 46082.5000000463 46082.5000000926"),  # as a spreadsheet numbers its dates
        ("time", "23:59:59.996 00:00:00.000 00:00:00.004"),
        ("time", "2026-03-01T10:00:00.000Z 2026-03-01T10:00:00.004Z 2026-03-01T10:00:00.008Z"),
    ],
)
def test_a_cqi_holds_until_the_next_in_any_unit(read, name, times):
    rows = [f"{time},{level}" for time, level in zip(times.split(), (3, 9, 5), strict=True)]
    found, notes = read("|".join([f"{name},CQI", *rows]), slot_ms=2)
    assert found == [[3, 3, 9, 9, 5, 5]]
    assert ("every 2 slot(s)" in notes, "names no unit" in notes) == (True, False)


@pytest.mark.parametrize(
    ("content", "slot_ms", "users", "note"),
    [
        ("Time,CQI|0.002,3|0.004,9", 1, [[3, 3, 9, 9]], "taken as seconds"),
        ("Time,CQI|46082.5,3|46082.502,9", 1, [[3, 3, 9, 9]], "taken as seconds"),
        ("t,CQI|0,3|2,9", 1, [[3, 3, 9, 9]], "taken as ms"),
        ("t,CQI|0,3|0.5,9", 0.5, [[3, 9]], "taken as ms"),
        ("t,CQI|0,3|1,9", 0.5, [[3, 9]], "taken as slots"),
        ("ms,CQI|0,1|0.5,2|1,3|1.5,4|2,5|2.5,6", 1, [[1, 3, 5]], "every 0.5 slot(s)"),
        ("ms,CQI|0,1|1,2|2,-|3,4|6,5", 1, [[1, 2, _, 4, 4, 4, 5]], "the last CQI holds: 1"),
        ("time,CQI|0 ms,3|2 ms,9", 1, [[3, 3, 9, 9]], "every 2 slot(s)"),
        ("ms,CQI|2,5|1,4|0,3", 1, [[3, 4, 5]], "sorted"),
        ("s,CQI|0,1|0,2|1,3|1,4", 500, [[1, 2, 3, 4]], "repeat an earlier time"),
        ("ms,ue1,ue2|0,1,2|2,3,4", 1, [[1, 1, 3, 3], [2, 2, 4, 4]], "2 users"),
        (
            "ms,ue,CQI|0,a,1|1,b,2|2,a,3|3,b,4|6,a,5",
            1,
            [[1, 1, 3, 3, _, _, 5, 5], [_, 2, 2, 4, 4, _, _, _]],
            "absent: 1",
        ),
        ("time,CQI|mon,3|tue,4", 1, [[3, 4]], "no known form"),
        ("slot,CQI|0,3|2,9|4,5", None, [[3, 3, 9, 9, 5, 5]], "every 2 slot(s)"),
        ("ms,CQI|0,3|40,9", None, [[3, 9]], "a slot for each step of 40"),
        ("ms,CQI|0,3|1,4|2,5|9,6", None, [[3, 4, 5, 6]], "give --slot-ms to follow the times"),
    ],
)
def test_a_note_says_how_the_times_were_read(read, content, slot_ms, users, note):
    found, notes = read(content, slot_ms=slot_ms)
    assert found == users
    assert note in notes


@pytest.mark.parametrize("slower", ["ms,CQI|0,7|20,8", "time [s],CQI|5,7|5.02,8"])
def test_files_with_different_steps_keep_in_time(read, slower):
    assert read("ms,CQI|0,1|10,2|20,3|30,4", slower)[0] == [[1, 2, 3, 4], [7, 7, 8, 8]]


@pytest.mark.parametrize("period", [0.25, 1, 5, 40])
def test_each_slot_has_the_latest_report_despite_jitter(read, period):
    random = np.random.default_rng(0)
    levels, jitter = random.integers(1, 16, 400), random.uniform(0, 0.05, 400)
    rows = [f"{1.7e9 + (n * period + jitter[n]) / 1000:.6f},{level}" for n, level in enumerate(levels)]
    (found,), _notes = read("|".join(["timestamp,CQI", *rows]), slot_ms=1, slots=100)
    assert found == [levels[int(slot // period)] for slot in range(100)]


def test_a_time_that_cannot_be_read_is_named(read):
    with pytest.raises(CommandError, match="line 3: ms is 'soon'"):
        read("ms,CQI|0,3|soon,4|2,5", slot_ms=1)


def test_packets_meet_the_cqi_of_their_time(tmp_path):
    (tmp_path / "ue.csv").write_text(
        "ms,CQI\n" + "".join(f"{40 * n},{15 if n < 5 else 0}\n" for n in range(20))
    )
    (tmp_path / "p.csv").write_text("ms,flow,bytes\n0,ue,100000000\n")
    flags = "--packets", tmp_path / "p.csv", "--capacity", 25, "-p", "auto", "--json"
    found = json.loads(invoke("replay", tmp_path / "ue.csv", *flags).stdout)
    assert (found["slots"], found["results"]["auto"]["rate"]) == (800, pytest.approx(whole(15) / 4, rel=0.01))


@pytest.mark.parametrize(
    "content",
    [
        "Time,dir,rnti,CQI,corrupt,TBler|0.1,DL,1,9,0,0|0.2,UL,1,0,0|0.3,DL,1,8,0,0",
        "Time,dir,rnti,CQI,corrupt,TBler|0.1,DL,1,9,0,0,|0.2,UL,1,0,0,|0.3,DL,2,8,0,0,",
        "Time,dir,rnti,CQI,corrupt,TBler,|0.1,DL,1,9,0,0,|0.2,UL,1,0,0,",
        "t,CQI,corrupt,note|0,9,0,fine|1,0,odd|2,8,0,fine",
    ],
)
@pytest.mark.parametrize("slots", [1, 1000])
def test_a_row_that_lacks_a_column_is_named(read, content, slots):
    with pytest.raises(CommandError, match=r"line 3: it has \d cells under a header of \d"):
        read(content.replace(",", "\t"), slots=slots)


@pytest.mark.parametrize(
    ("content", "end", "note"),
    [
        ("t,CQI,note|0,9,start|1,8", "\n", "as line 3"),
        ("t,CQI,ping|0,9,|1,8", "\n", "as line 3"),
        ("t,CQI,snr|0,9,3|1,8,4|2,1", "", "line 4 is cut short"),
    ],
)
def test_a_row_may_leave_out_a_remark_and_a_log_may_be_cut_off(read, content, end, note):
    found, notes = read(content, end=end)
    assert (found, note in notes) == ([[9, 8]], True)


@pytest.mark.parametrize(
    ("content", "named"),
    [("t,CQI|0,0|1,-|2,0", "'CQI'"), ("t,ue,CQI|0,a,0|0,b,0", "'a, b'"), ("ue1,ue2|0,0|3,0", "'ue2'")],
)
def test_a_cqi_that_is_0_throughout_is_said(read, content, named):
    assert f"the CQI is 0 throughout for {named}," in read(content)[1]
