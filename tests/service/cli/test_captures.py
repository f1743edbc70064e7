"""Captures and Wireshark's exports as `--packets`. The files are built from the formats' own layouts."""

import gzip
import ipaddress
import json
import shutil
import struct
import subprocess

import pytest

from slotwise_service.cli.packet_files import read_packets
from tests.commands import CommandError, invoke

START = 1_769_903_999.95  # 50 ms before midnight in UTC
SENT = [
    (0, "10.45.0.2", 100),
    (20.5, "2001:db8::7", 1200),
    (21, "10.45.0.2", 1400),
    (1070.25, "10.45.0.3", 60),
]
ETHER_TYPES = {4: b"\x08\x00", 6: b"\x86\xdd"}


def ip_packet(address, payload, port=9):
    to, udp = ipaddress.ip_address(address), struct.pack("!4H", 9, port, 8 + len(payload), 0) + payload
    if to.version == 6:
        return struct.pack("!IHBB16s16s", 6 << 28, len(udp), 17, 64, bytes(15) + b"\1", to.packed) + udp
    return struct.pack("!BxH4xBB2x4s4s", 0x45, 20 + len(udp), 64, 17, b"\xc0\0\2\1", to.packed) + udp


def ethernet(packet, tags=b""):
    return b"\2" * 12 + tags + ETHER_TYPES[packet[0] >> 4] + packet


def tunnelled(packet):
    """In GTP-U with the PDU session container of N3."""
    header = struct.pack("!BBHI", 0x34, 255, 8 + len(packet), 1) + b"\0\0\0\x85" + b"\1\0\x09\0"
    return ethernet(ip_packet("192.0.2.9", header + packet, port=2152))


LINKS = {
    "ethernet": (1, ethernet),
    "vlan": (1, lambda packet: ethernet(packet, b"\x81\0\0\5")),
    "two vlans": (1, lambda packet: ethernet(packet, b"\x88\xa8\0\5\x81\0\0\6")),
    "cooked": (113, lambda packet: b"\0\0\0\1\0\6" + bytes(8) + ethernet(packet)[12:]),
    "cooked vlan": (113, lambda packet: b"\0\0\0\1\0\6" + bytes(8) + ethernet(packet, b"\x81\0\0\5")[12:]),
    "cooked 2": (
        276,
        lambda packet: ETHER_TYPES[packet[0] >> 4] + bytes(6) + b"\0\1\0\6" + bytes(8) + packet,
    ),
    "raw": (101, lambda packet: packet),
    "loopback": (0, lambda packet: struct.pack("<I", {4: 2, 6: 30}[packet[0] >> 4]) + packet),
    "gtp": (1, tunnelled),
}


def frames_of(link):
    return [(ms, LINKS[link][1](ip_packet(to, bytes(size)))) for ms, to, size in SENT]


def expected(link="ethernet", count=None):
    flows = {}
    for (ms, to, _), (_, frame) in list(zip(SENT, frames_of(link), strict=True))[:count]:
        flows.setdefault(to, []).append([ms, len(frame)])
    return flows


def pcap(link="ethernet", *, order="<", ticks=10**6, snap=2**16, frames=None):
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    content = struct.pack(f"{order}I2H4I", magic, 2, 4, 0, 0, snap, LINKS[link][0] if link in LINKS else link)
    for ms, frame in frames or frames_of(link):
        time = divmod(round(START * 10**6 + ms * 1000) * (ticks // 10**6), ticks)
        content += struct.pack(f"{order}4I", *time, len(frame[:snap]), len(frame)) + frame[:snap]
    return content


def pcapng(link="ethernet", *, order="<", snap=2**16, options=1):
    """Its packets take turns between two interfaces, whose clocks count microseconds and nanoseconds."""

    def block(kind, body):
        length = struct.pack(f"{order}I", 12 + len(body := body + bytes(-len(body) % 4)))
        return struct.pack(f"{order}I", kind) + length + body + length

    interface = struct.pack(f"{order}H2xI", LINKS[link][0], snap)
    content = block(0x0A0D0D0A, struct.pack(f"{order}I2Hq", 0x1A2B3C4D, 1, 0, -1))
    nanoseconds = struct.pack(f"{order}2HB3x", 9, 1, 9)
    content += block(1, interface) + block(1, interface + nanoseconds * options + bytes(4))
    for n, (ms, frame) in enumerate(frames_of(link)):
        time = divmod(round(START * 10**6 + ms * 1000) * 1000 ** (n % 2), 2**32)
        content += block(
            6, struct.pack(f"{order}5I", n % 2, *time, len(frame[:snap]), len(frame)) + frame[:snap]
        )
    return content


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "packets").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        packets = read_packets(path)
        return {flow: own.tolist() for flow, own in packets.items()}, "\n".join(packets.warnings)

    return read


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("write", [pcap, pcapng])
@pytest.mark.parametrize("options", [{}, {"order": ">", "snap": 102}])
def test_a_flow_is_a_destination_and_a_packet_has_its_length_on_the_wire(read, link, write, options):
    assert read(write(link, **options)) == (expected(link), "")


@pytest.mark.parametrize(
    "content", [pcap(ticks=10**9), gzip.compress(pcap()), gzip.compress(pcapng())], ids=range(3)
)
def test_nanoseconds_and_gzip(read, content):
    assert read(content) == (expected(), "")


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_capture_that_is_cut_anywhere_in_a_packet_keeps_those_before(read, write):
    for lost in range(1, 118 if write is pcap else 136):
        assert read(write()[:-lost]) == (expected(count=3), "the capture is cut short after packet 3")
    found, warnings = read(gzip.compress(write(), 0)[:-30])
    assert (found, "gzip file is cut short" in warnings) == (expected(count=3), True)


def test_frames_that_are_not_ip_are_counted(read):
    others = [
        (30, b"\xff" * 12 + b"\x08\x06" + bytes(28)),
        (31, b"\2" * 5),
        (32, frames_of("ethernet")[0][1][:20]),
    ]
    found = read(pcap(frames=frames_of("ethernet") + others))
    assert found == (expected(), "frames without a whole IP header are left out: 3")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcap()[:24], "it has no packets"),
        (pcap()[:10], "it has no packets; the capture is cut short"),
        (pcap(snap=30), "no packets; frames without a whole IP header"),
        (pcap(127, frames=frames_of("raw")), "its link type is 127"),
        (pcap() + b"\xff" * 16, "damaged after packet 4"),
        (pcapng()[:-4] + b"\xff" * 4, "damaged after packet 3"),
        (pcapng(options=2), "damaged after packet 0: an option is repeated"),
        (gzip.compress(pcap())[:-8] + bytes(8), "the gzip file is damaged"),
        (b"\x28\xb5\x2f\xfd\0\x58\1\2", "not pcap, pcapng or text"),
        ("No.,Time,Destination,Length\n1,0.1,a,9\n2,*REF*,a,9\n", "line 3: the times start again"),
        ("No.,Time,Destination,Length\n1,noon,a,9\n", "line 2: Time is 'noon'"),
        ("ms,flow,bytes,port\n0,a,9,80\n1,a,80\n", "line 3: it has 3 cells under a header of 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_names_its_cause(read, content, cause):
    with pytest.raises(CommandError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "times",
    [
        "0.000000|0.020500|0.021000|1.070250",
        "*REF*|0,020500000|0,021000000|1,070250000",
        "0.000000s|0.020500s|0.021000s|0m 1.070250s",
        "0.000000|0.020500|0.000500|1.049250",
        "1769903999.950000|1769903999.970500|1769903999.971000|1769904001.020250",
        "23:59:59.950000|23:59:59.970500|23:59:59.971000|00:00:01.020250",
        "2026-01-31 23:59:59,950000000|2026-01-31 23:59:59,9705|2026-01-31 23:59:59,971|"
        "2026-02-01 00:00:01,02025",
        "2026/031 23:59:59.950000Z|2026/031 23:59:59.970500Z|2026/031 23:59:59.971000Z|"
        "2026/032 00:00:01.020250Z",
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_wiresharks_export_in_each_format_of_time_and_any_order(read, times, order):
    rows = [
        f'"{n}","{time}","192.0.2.1","{to}","UDP","{len(frame)}","9 \N{RIGHTWARDS ARROW} 9, ""x"""\n'
        for n, (time, (_, to, _), (_, frame)) in enumerate(
            zip(times.split("|"), SENT, frames_of("ethernet"), strict=True), 1
        )
    ]
    header = '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
    assert read(header + "".join(rows[::order]))[0] == expected()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("tshark"), reason="they need tshark; on Debian, `apt install tshark`")
def test_wiresharks_own_files_and_times_agree(read, tmp_path):
    for link in LINKS:
        (tmp_path / f"{link}.pcap").write_bytes(pcap(link, snap=102))
    subprocess.run(["mergecap", "-w", tmp_path / "all.pcapng", *tmp_path.glob("*.pcap")], check=True)
    from_capture, warnings = read((tmp_path / "all.pcapng").read_bytes())
    assert (sum(map(len, from_capture.values())), warnings) == (len(LINKS) * len(SENT), "")
    fields = [f"-e{name}" for name in ("_ws.col.Time", "_ws.col.Destination", "frame.len")]
    for form in ("r", "d", "e", "a", "ad", "adoy", "ud"):
        command = ["tshark", "-nr", tmp_path / "all.pcapng", "-t", form, "-Tfields", "-Eheader=y", *fields]
        assert read(subprocess.run(command, capture_output=True, check=True).stdout)[0] == from_capture, form


def test_a_trace_is_named_after_its_address_or_is_given_one(tmp_path):
    def replay(header, *flags):
        (tmp_path / "cqi.csv").write_text(f"{header}\n" + "10,10\n" * 100)
        files = tmp_path / "cqi.csv", "--packets", tmp_path / "n6.pcap"
        return invoke("replay", *files, *flags, "-p", "auto", "--json")

    def bytes_sent(result):
        flows = json.loads(result.stdout)["results"]["auto"]["flows"]
        return {name: round(flow["rate"] * 1e6 * 0.1 / 8) for name, flow in flows.items()}

    (tmp_path / "n6.pcap").write_bytes(pcap("raw"))
    named = replay("10.45.0.2,2001:DB8:0::7")
    assert bytes_sent(named) == {"10.45.0.2": 128 + 1428, "2001:DB8:0::7": 1248}
    assert "without a CQI are left out: 1, to '10.45.0.3'" in named.stderr
    given = replay("ue1,ue2", "--address", "ue2=10.45.0.2", "--address", "ue2=2001:db8::7")
    assert bytes_sent(given) == {"ue2": 128 + 1428 + 1248}
    assert "most bytes go to '10.45.0.2, 2001:db8::7, 10.45.0.3'" in replay("ue1,ue2").stderr
    assert "the traces are 'ue1, ue2'" in replay("ue1,ue2", "--address", "ue3=10.45.0.2").stderr
