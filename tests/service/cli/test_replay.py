import json
from pathlib import Path

import numpy as np
import pytest

from slotwise_service.cli.trace_files import Reading, read_traces
from tests.arms import CQI_TABLES
from tests.commands import CommandError, invoke

TRACES = Path(__file__).parents[4] / "shared" / "traces"
_ = -1  # absent


def replay(*arguments):
    return invoke("replay", *arguments, "--json")


@pytest.fixture
def traces(tmp_path):
    (tmp_path / "a.csv").write_text("time,CQI\n" + "".join(f"{t},15\n" for t in range(200)))
    (tmp_path / "b.csv").write_text(
        "Drive test\ncqi;time\n" + "".join(f"{'-' if t % 2 else '6,6'};{t}\n" for t in range(200)), "utf-16"
    )
    return [tmp_path / "a.csv", tmp_path / "b.csv", "--capacity", 1, "--min-share", 0.5]


def test_a_replay_in_process_and_over_http_agree(traces, service):
    local = json.loads(replay(*traces).stdout)
    assert (local["slots"], local["hindsight"]) == (200, pytest.approx(0.75 * 5.5547 + 0.25 * 1.4766))
    assert local["results"]["best-cqi"]["smallest_share"] == 0
    assert local["results"]["auto"]["smallest_share"] > 0.4
    assert json.loads(replay(*traces, "--url", service.url).stdout) == local


@pytest.mark.parametrize(
    ("content", "cause"),
    [("CQI\n3\n16\n", "line 3: CQI is 16"), ("SNR\n3\n", "a header with CQI"), ("CQI\n-\n", "no values")],
)
def test_a_bad_trace_is_one_line(tmp_path, content, cause):
    (tmp_path / "t.csv").write_text(content)
    result = replay(tmp_path / "t.csv")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr


@pytest.mark.skipif(
    not TRACES.is_dir(), reason="they need the public traces of docs/results/radio.md in ../shared/traces"
)
@pytest.mark.parametrize(
    ("folder", "column", "hindsight"), [("ucc-5g", "CQI", 10.699), ("tractor", "dl_cqi", 5.165)]
)
@pytest.mark.slow
def test_auto_on_public_traces(folder, column, hindsight):
    found = json.loads(replay(*sorted((TRACES / folder).glob("*.csv")), "--column", column).stdout)
    assert found["hindsight"] == pytest.approx(hindsight, abs=1e-3)
    assert found["results"]["auto"]["of_hindsight"] >= 0.97
    assert found["results"]["auto"]["smallest_share"] >= 0.095


@pytest.mark.parametrize(("table", "rate"), list(zip(CQI_TABLES, (5.5547, 7.4063, 4.5234), strict=True)))
def test_every_figure_uses_the_chosen_table(tmp_path, table, rate):
    (tmp_path / "t.csv").write_text("t,ue,cqi\n0,a,15\n0,b,2\n1,a,15\n1,b,2\n")
    result = replay(tmp_path / "t.csv", "--rates", table, "--capacity", 1, "--min-share", 0, "-p", "best-cqi")
    found = json.loads(result.stdout)
    assert (found["users"], found["slots"], found["rates"]) == (2, 2, table)
    assert [found["hindsight"], found["results"]["best-cqi"]["reward"]] == pytest.approx([rate, rate])
    assert "a long table of 2 users by 'ue'" in result.stderr


def test_flags_name_the_columns_and_the_cut_is_said(tmp_path):
    (tmp_path / "t.csv").write_text("when,who,q\n0,a,3\n0,b,77\n1,b,4\n3,a,5\n4,a,5\n")
    flags = "--column q --user-column who --time-column when --missing 77 --slots 4"
    result = replay(tmp_path / "t.csv", *flags.split())
    assert json.loads(result.stdout)["hindsight"] == pytest.approx((0.377 + 0.6016 + 0.877) / 4)
    assert "only the first 4 of 5 slots" in result.stderr


@pytest.fixture
def read(tmp_path):
    """Each user's trace and the notes, for files whose lines are given with spaces between them."""

    def read(*contents, slots=1000, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.replace(" ", "\n").encode() + b"\n")
        traces = read_traces(paths, Reading(slots, **options))
        return traces.levels.T.tolist(), "\n".join(traces.notes)

    return read


@pytest.mark.parametrize(
    ("content", "users", "note"),
    [
        ("CQI 4   6  2", [[4, _, _, 6, _, 2]], "empty rows are absent slots: 3"),
        ("CQI\r\r 4\r\r 6\r\r", [[4, 6]], "2 slots"),
        ("t,CQI 0,4  1,6", [[4, 6]], "empty lines are skipped"),
        ("t,CQI 0,4 1,255 2,2147483647 3,NaN 4,-1 5,65535.0 6,2", [[4, _, _, _, _, _, 2]], "absent slots: 5"),
        ("t,CQI s,- 0,4 1,6", [[4, 6]], "line 2 holds units"),
        ("t,CQI [ms],[index] ---,--- 0,4", [[4]], "line 3 holds units"),
        ("t,CQI -,- 0,4 1,-", [[4, _]], "line 2 holds units"),
        ("t,CQI 0,- 1,4", [[_, 4]], "2 slots"),
        ("mode,CQI LTE,- LTE,4", [[_, 4]], "2 slots"),
        ("CQI - 4 - 5", [[_, 4, _, 5]], "4 slots"),
        ("CQI nan 4", [[_, 4]], "'nan'"),
        ("t,CQI 0,4 1,5 Total,9", [[4, 5]], "summary"),
        ("t,CQI 0,4 1,5 2,6 9,7", [[4, 5, 6, 7]], "t repeats, skips or goes back in 1"),
        ("t,CQI(0-15),snr 0,4,1", [[4]], "one user"),
        ("t,rnti,CQI 0,70,4 1,70,5 2,71,6", [[4, 5, 6]], "taken as one user"),
        ("9,2 8,3 9,1", [[9, 8, 9], [2, 3, 1]], "no header"),
        ("-,- 9,2 , -,- 8", [[_, 9, _, _, 8], [_, 2, _, _, _]], "too few cells"),
        ("9,4;2 8;3,4", [[9, 8], [2, 3]], "2 users"),
        ("0,9,2 1,8,3 2,9,1", [[9, 8, 9], [2, 3, 1]], "first column the time"),
        ("Title time,ue1,ue2 s,-,- 0,9,2 1,,3", [[9, _], [2, 3]], "'ue1, ue2'"),
        ("t,cqi_a,snr_a,cqi_b 0,9,1,2", [[9], [2]], "'cqi_a, cqi_b'"),
        ("time,1,2 0,9,2 1,8,3", [[9, 8], [2, 3]], "'1, 2'"),
        (",0,1 0,9,2 1,8,3", [[9, 8], [2, 3]], "'0, 1'"),
        ("17921,17922 9,2", [[9], [2]], "2 users"),
        ("ann,bob,eve 9,2,-", [[9], [2]], "left out: 'eve'"),
        ("t,ue,CQI 0,a,1 0,b,2 1,b,3 2,b,4 2,a,5", [[1, _, 5], [2, 3, 4]], "no row: 1 of 6"),
        ("t,ue,CQI 0,a,1 1,a,2 2,a,3 1,b,4", [[1, 2, 3], [_, 4, _]], "long table"),
        ("t,ue,CQI 0,a,1 0,b,2 1,a,3 3,b,4", [[1, 3, _, _], [2, _, _, 4]], "without users: 1"),
        ("t,ue,CQI 2,a,1 1,a,2 1,b,3 0,a,4", [[4, 2, 1], [_, 3, _]], "sorted"),
        ("tti,ue,CQI 10238,a,1 10239,a,2 0,a,3 0,b,4 1,a,5", [[1, 2, 3, 5], [_, _, 4, _]], "starts again"),
        ("t,ue,CQI 0,a,1 0,a,2 0,b,3 1,a,4 1,b,5", [[1, 2, 4], [3, _, 5]], "a further slot: 1"),
        ("t,ue,CQI 0,a,1 2,b,2 251,b,3 499,a,4 503,b,5", [[1, _, 4], [2, 3, 5]], "share a slot"),
        ("time,ue,CQI 23:59:58,a,1 23:59:59,a,2 00:00:00,b,3 00:00:00,a,4", [[1, 2, 4], [_, _, 3]], "again"),
        ("time,ue,CQI 2026-03-01T10:00:01Z,a,1 2026-03-01T11:00:00+01:00,b,2", [[_, 1], [2, _]], "long"),
        ("time,ue,CQI mon,a,1 mon,b,2 tue,b,3", [[1, _], [2, 3]], "no known form"),
        ("t,imsi,rnti,CQI 0,0,70,1 0,0,71,2", [[1], [2]], "by 'rnti'"),
        ("t,rnti,imsi,CQI 0,70,5,1 0,71,6,2 1,72,5,3", [[1, 3], [2, _]], "by 'imsi'"),
        ("t,ue,CQI 0,ann,1 0,bob,2 1,Ann.,3", [[1, 3], [2, _]], "other spellings"),
        ("t,ue,CQI 0,a,1 0,A,2", [[1], [2]], "kept apart"),
        (
            "t,ue,CQI 0,a,1 0,b,2 1,c,3 2,a,4 4,b,5",
            [[1, _, 4, _, _], [2, _, _, _, 5], [_, 3, _, _, _]],
            "3 users",
        ),
        ("t,who,CQI 0,a,1 0,b,2 1,a,3 1,b,4", [[1, 2, 3, 4]], "give --user-column"),
        ("t,ue1,ue2,note 0,9,2,x", [[9], [2]], "columns left out: 'note'"),
        ("t,,dl_cqi 0,1,9 1,2,8", [[9, 8]], "'dl_cqi' is read"),
        ("Title,,,, ,t,,,DL-CQI 0,0,1,1,9 1,1,2,2,8", [[9, 8]], "'DL-CQI' is read"),
        ("t,dl_cqi, 0,9, 1,8,", [[9, 8]], "'dl_cqi' is read"),
        ("t,rnti,,dl_cqi 0,70,1,9 0,71,1,8", [[9], [8]], "by 'rnti'"),
        ("t,ue1,,ue2 0,9,1,2", [[9], [2]], "'ue1, ue2'"),
        ("ue10,ue9 1,2", [[2], [1]], "'ue9, ue10'"),
        ("Title, , 9,2 8,3", [[9, 8], [2, 3]], "no header"),
        ("ue,CQI a,1 b,2 a,3", [[1, 3], [2, _]], "no column of times"),
    ],
)
def test_an_export_is_read_and_a_note_says_how(read, content, users, note):
    found, notes = read(content)
    assert found == users
    assert note in notes


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("ue,CQI a,1 b,2 b,3 b,4 a,5", {}, "give --time-column"),
        ("t,ue,CQI 0,a,1 0,b,2 1,,3", {}, "line 4: ue is missing"),
        ("t,ue,CQI 0,a,1 0,b,2 soon,a,3", {}, "line 4: t is 'soon'"),
        ("t,ue,CQI 0,a,1", {"user_column": "who"}, "the columns are 't, ue, CQI'"),
        ("t,dl_cqi,ul_cqi 0,1,2", {}, "give --column one of"),
        ("t,,ul_cqi 0,1,2", {}, "give --column one of"),
        ("t,snr,mcs 0,1,2", {}, "give --column one of"),
        ("t,ue1,ue2 0,1,2", {"columns": ["qci"]}, "a header with qci"),
        ("time,CQI 10:00:00,ca.9 10:00:01,3", {}, "line 2: CQI is 'ca.9'"),
        ("ca.9,3 7,14 12,5", {}, "line 1: column 1 is 'ca.9'"),
        ("CQI ca.9 3", {}, "line 2: CQI is 'ca.9'"),
        ("t,CQI 0,1835", {}, "--missing 1835"),
        ("t,CQI 0,1 1", {}, "line 3: 1 cells"),
    ],
)
def test_what_would_be_a_guess_is_refused(read, content, options, cause):
    with pytest.raises(CommandError, match=cause):
        read(content, **options)


def test_a_short_file_cuts_no_other_and_an_empty_one_is_left_out(read):
    found, notes = read("CQI 1", "t,CQI 0,- 1,- 2,- 3,-", "CQI 2 3 4", "CQI", "")
    assert found == [[1, _, _], [2, 3, 4]]
    assert "0.csv: it ends after 1 of 3 slots" in notes
    assert notes.count("so it is left out") == 3


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_local_date_and_accents_late_in_a_long_file_change_no_user(tmp_path, encoding):
    rows = "".join(f"{name},01/03/2026 10:00:0{t},{t},\n" for name, t in (("Zoë", 2), ("Zoë", 3), ("Zoé", 4)))
    first = f"Al,01/03/2026 10:00:00,1,{'x' * 120_000}\nAl,01/03/2026 10:00:01,1,{'x' * 120_000}\n"
    (tmp_path / "t.csv").write_text("ue,time,CQI,note\n" + first + rows, encoding)
    traces = read_traces([tmp_path / "t.csv"], Reading(9))
    assert traces.names == ["Al", "Zoë", "Zoé"]
    assert traces.levels.T.tolist() == [[1, 1, _, _, _], [_, _, 2, 3, _], [_, _, _, _, 4]]


def test_decimal_commas_under_a_title_are_not_delimiters(tmp_path):
    (tmp_path / "t.csv").write_text("Drive test, 3 March\n12,1;11,2\n8,0;14,3\n11,8;4,8\n")
    assert read_traces([tmp_path / "t.csv"], Reading(9)).levels.T.tolist() == [[12, 8, 12], [11, 14, 5]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_terminals_colours_and_an_end_of_file_mark_do_not_change_the_encoding(tmp_path, encoding):
    (tmp_path / "t.csv").write_text("t,ue,CQI\n0,\x1b[31mann\x1b[0m,1\n0,Zoë,2\n1,ann,3\n\x1a", encoding)
    traces = read_traces([tmp_path / "t.csv"], Reading(9))
    assert (traces.levels.T.tolist(), traces.names[1]) == ([[1, 3], [2, _]], "Zoë")


def test_columns_can_be_picked_as_users(read):
    assert read("a,b,c 1,2,3", columns=["c", "a"])[0] == [[3], [1]]


def test_a_broken_end_past_the_cut_is_only_a_warning(read):
    found, notes = read("t,CQI 0,1 1,2 2,40 3", slots=2)
    assert found == [[1, 2]]
    assert "line 5" in notes


@pytest.mark.parametrize("order", ["time", "user", "shuffled"])
@pytest.mark.parametrize("jitter", [0, 0.004])
@pytest.mark.parametrize("lost", [0.05, 0.3])
def test_lost_rows_shift_nobody(read, order, jitter, lost):
    random = np.random.default_rng(0)
    levels = np.where(random.random((5, 200)) < lost, _, random.integers(0, 16, (5, 200)))
    levels[:, [0, -1]], levels[:, 50:53] = 7, _
    rows = np.argwhere(levels >= 0).tolist()
    keys = {"time": lambda row: row[::-1], "user": None, "shuffled": lambda row: random.random()}
    lines = [
        f"{1.7e9 + 0.1 * slot + jitter * random.random():.3f},{70 + user},{levels[user, slot]}"
        for user, slot in sorted(rows, key=keys[order])
    ]
    assert sorted(read(" ".join(["timestamp,rnti,cqi", *lines]))[0]) == sorted(levels.tolist())
