"""`slotwise replay --packets`."""

import json

import pytest

from slotwise_service.cli.packet_files import read_packets
from tests.commands import CommandError, invoke
from tests.flows import whole

CQI = "call,far,<b>ulk\n" + "10,1,10\n" * 1500
PACKETS = "ms,flow,bytes\n" + "".join(f"{ms},call,100\n{ms},far,2500\n" for ms in range(0, 1490, 20))
TERMS = ("--capacity", 25, "--deadline", "[cf]*=100", "--full-buffer", "<b>ulk")


@pytest.fixture
def replay(tmp_path):
    def run(*options, packets=PACKETS):
        (tmp_path / "cqi.csv").write_text(CQI)
        (tmp_path / "packets.csv").write_text(packets)
        files = tmp_path / "cqi.csv", "--packets", tmp_path / "packets.csv"
        return invoke("replay", *files, *options)

    return run


def test_each_flow_has_its_rate_airtime_and_delay(replay, service):
    found = json.loads(replay(*TERMS, "-p", "auto", "--json").stdout)
    call, far, bulk = found["results"]["auto"]["flows"].values()
    assert (call["rate"], call["in_time"], call["suspended"]) == (pytest.approx(0.04), 1, [])
    assert (far["in_time"] < 0.1, far["suspended"], call["median_delay_ms"] <= 3) == (
        True,
        ["deadline_ms"],
        True,
    )
    assert [far["rate"], bulk["rate"]] == pytest.approx(
        [far["airtime"] * whole(1), bulk["airtime"] * whole(10)], rel=0.01
    )
    assert call["airtime"] + far["airtime"] + bulk["airtime"] == pytest.approx(1)
    assert json.loads(replay(*TERMS, "-p", "auto", "--json", "--url", service.url).stdout) == found


def test_the_table_compares_policies_and_keeps_a_gbr(replay):
    lines = [
        line.split() for line in replay("--full-buffer", "*ulk", "--min-rate", "*ulk=14").stdout.splitlines()
    ]
    assert [line[0].partition(":")[0] for line in lines if "all" in line] == [
        "auto",
        "qos",
        "proportional-fair",
    ]
    auto, _, fair = (float(line[1]) for line in lines if line[0] == "<b>ulk")
    assert fair < 14 <= auto


@pytest.mark.parametrize(
    ("options", "packets", "cause"),
    [
        (("--deadline", "call"), PACKETS, "--deadline: give a flow's name, = and a number"),
        (("--min-rate", "nobody=1"), PACKETS, "no flow is called 'nobody'"),
        (("--min-rate", "call=900"), PACKETS, "min_rate"),
        (("--slot-ms", 0), PACKETS, "--slot-ms"),
        ((), "ms,flow,bytes\n0,other,9\n", "the flow 'other' has no CQI"),
        ((), "s,flow,bytes\n1700000000,call,9\n", "every packet comes after the last CQI"),
    ],
)
def test_a_mistake_is_one_line(replay, options, packets, cause):
    result = replay(*options, packets=packets)
    assert (result.exit_code, result.stderr.count("\n"), cause in result.stderr) == (1, 1, True)


def test_a_flow_finds_a_file_whose_name_has_its_accent_decomposed(tmp_path):
    (trace := tmp_path / "Zoe\N{COMBINING DIAERESIS}.csv").write_text("CQI\n" + "10\n" * 10)
    (packets := tmp_path / "p.csv").write_text("ms,flow,bytes\n0,Zoë,125\n", "utf-8")
    found = json.loads(invoke("replay", trace, "--packets", packets, "-p", "auto", "--json").stdout)
    assert found["results"]["auto"]["rate"] == pytest.approx(0.1)


def test_what_is_left_out_is_said(replay):
    said = replay("-p", "auto", packets="ms,flow,bytes\n0,call,9\n9000,call,9\n").stderr
    assert "packets after the last CQI are left out: 1" in said
    assert "users without packets are left out; see --full-buffer: 'far, <b>ulk'" in said


@pytest.mark.parametrize(
    "text",
    [
        "ms,flow,bytes\n20,a,1200\n0.5,a,40\n",
        "Capture\n\nLength;UE;Time (s)\n40;a;0,0005\n1200;a;0,02\nTotal;;\n",
        'time_us\trnti\tsize\n500\t"a"\t40\n\n20000\ta\t1200.0\n',
    ],
)
def test_the_forms_of_a_capture(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, "utf-16")
    assert {flow: own.tolist() for flow, own in read_packets(tmp_path / "p.csv").items()} == {
        "a": [[0.5, 40], [20, 1200]]
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,flow,bytes\n0,a,1\n", "has to name its unit"),
        ("ms,flow,user,bytes\n0,a,b,1\n", "'flow' and 'user' mean the same"),
        ("", "it is empty"),
        ("ms,flow,bytes\n", "no packets"),
        ("ms,flow,bytes\n0,a,1\n-1,a,1\n", "line 3: ms is '-1'"),
        ("ms,flow,bytes\n0,a,1.5\n", "line 2: bytes is '1.5'"),
        ("ms,flow,bytes\n0,,1\n", "line 2: a packet needs"),
    ],
)
def test_a_bad_capture_names_its_fault(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(CommandError, match=cause):
        read_packets(tmp_path / "p.csv")
