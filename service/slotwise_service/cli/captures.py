"""Reading pcap and pcapng files: each IP packet's time, destination address and length on the wire."""

import io
import ipaddress
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple
from warnings import catch_warnings

import dpkt
import pcapng
from pcapng.exceptions import PcapngException, TruncatedFile

from slotwise_service.base.csv_tables import CsvError

_PCAPNG_MAGIC = b"\n\r\r\n"
_LONGEST_FRAME = 2**27  # bytes; Wireshark takes a longer one as a sign of damage
_ETHERNET, _LINUX_COOKED, _LINUX_COOKED_2 = 1, 113, 276  # link types
_BYTES_BEFORE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # by link type: loopback and raw IP
_GTP_U_PORT, _G_PDU = 2152, b"\xff"


class Packet(NamedTuple):
    ms: float
    flow: str
    size: float


class _Frame(NamedTuple):
    """`data` may be shorter than `length`, the bytes on the wire, if the capture had a snap length."""

    time_ns: int
    link_type: int
    data: bytes
    length: int


def is_capture(content: bytes) -> bool:
    is_pcapng = content.startswith(_PCAPNG_MAGIC) and b"\0" in content[:16]  # Text can start so too.
    return is_pcapng or int.from_bytes(content[:4], "big") in dpkt.pcap.MAGIC_TO_PKT_HDR


def read_capture(content: bytes, warnings: list[str]) -> list[Packet]:
    """Return the IP packets, with their times counted from the capture's earliest frame."""
    frames = _pcapng_frames(content) if content.startswith(_PCAPNG_MAGIC) else _pcap_frames(content)
    found: list[tuple[int, str | None, int]] = []
    link_types = set[int]()
    try:
        with catch_warnings(action="ignore", category=DeprecationWarning):  # python-pcapng warns of itself.
            for ns, link_type, data, length in frames:
                found.append((ns, _destination(link_type, data), length))
                link_types.add(link_type)
    except (TruncatedFile, dpkt.NeedData):
        warnings.append(f"the capture is cut short after packet {len(found):,}")
    except (PcapngException, ValueError, LookupError, struct.error) as error:
        raise CsvError(f"the capture is damaged after packet {len(found):,}: {error}") from None
    except TypeError:  # python-pcapng raises this where it means to warn of a repeated option.
        raise CsvError(f"the capture is damaged after packet {len(found):,}: an option is repeated") from None
    start = min((ns for ns, _, _ in found), default=0)
    packets = [Packet((ns - start) / 1e6, to, length) for ns, to, length in found if to]
    if found and link_types.isdisjoint((_ETHERNET, _LINUX_COOKED, _LINUX_COOKED_2, *_BYTES_BEFORE_IP)):
        raise CsvError(
            f"its link type is {min(link_types)}, and not Ethernet, Linux cooked, loopback or raw IP; "
            "export it from Wireshark as CSV"
        )
    if len(packets) < len(found):
        warnings.append(f"frames without a whole IP header are left out: {len(found) - len(packets):,}")
    return packets


def _pcap_frames(content: bytes) -> Iterator[_Frame]:
    """dpkt's own reader does not give the length on the wire, so this steps through its record headers."""
    pcap, stream = dpkt.pcap, io.BytesIO(content)
    magic = int.from_bytes(content[:4], "big")
    record_type = pcap.MAGIC_TO_PKT_HDR[magic]
    little_endian = record_type in (pcap.LEPktHdr, pcap.LEPktModHdr)
    header = (pcap.LEFileHdr if little_endian else pcap.FileHdr)(stream.read(len(pcap.FileHdr())))
    tick_ns = 1 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1000
    record_size = len(record_type())
    while head := stream.read(record_size):
        if (record := record_type(head)).caplen > _LONGEST_FRAME:
            raise ValueError(f"the next is said to have {record.caplen:,} bytes")
        if len(data := stream.read(record.caplen)) < record.caplen:
            raise dpkt.NeedData
        # The upper bits of the link type only say whether the frames end in a checksum.
        yield _Frame(
            10**9 * record.tv_sec + tick_ns * record.tv_usec, header.linktype & 0xFFFF, data, record.len
        )


def _pcapng_frames(content: bytes) -> Iterator[_Frame]:
    stream, end = io.BytesIO(content), 0
    for block in pcapng.FileScanner(stream):
        end = stream.tell()
        if isinstance(block, pcapng.blocks.EnhancedPacket | pcapng.blocks.ObsoletePacket):
            # In integers, since `block.timestamp` is a float and loses microseconds.
            interface, ticks = block.interface, block.timestamp_high << 32 | block.timestamp_low
            ns = ticks * 10**9 // round(1 / interface.timestamp_resolution)
            ns += 10**9 * interface.options.get("if_tsoffset", 0)
            yield _Frame(ns, interface.link_type, block.packet_data, block.packet_len)
        elif isinstance(block, pcapng.blocks.SimplePacket):
            raise ValueError("the next has no time")
    if end < len(content):
        raise TruncatedFile


def _destination(link_type: int, data: bytes) -> str | None:
    """The IP packet's destination. In a GTP-U tunnel, as on N3 or S1-U, it is that of the user's packet."""
    try:
        if (packet := _ip_packet(link_type, data)) is None:
            return None
        udp = packet.data
        if isinstance(udp, dpkt.udp.UDP) and udp.dport == _GTP_U_PORT and udp.data[1:2] == _G_PDU:
            packet = _raw_ip(udp.data[_gtp_header_size(udp.data) :])
    except (dpkt.UnpackError, IndexError, AttributeError):  # dpkt raises all of these on a malformed packet
        return None
    return None if packet is None else _address(packet.dst)


def _ip_packet(link_type: int, data: bytes) -> Any:
    if link_type in _BYTES_BEFORE_IP:
        return _raw_ip(data[_BYTES_BEFORE_IP[link_type] :])
    # A cooked header holds an EtherType. With that in an Ethernet header, dpkt also reads any VLAN tags.
    if link_type == _LINUX_COOKED:
        data = bytes(12) + data[14:]
    elif link_type == _LINUX_COOKED_2:
        data = bytes(12) + data[:2] + data[20:]
    elif link_type != _ETHERNET:
        return None
    layer = dpkt.ethernet.Ethernet(data)
    while isinstance(layer, dpkt.Packet) and not isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
        layer = layer.data
    return layer if isinstance(layer, dpkt.Packet) else None


def _raw_ip(data: bytes) -> Any:
    version = {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}.get(data[0] >> 4)
    return version(data) if version else None


def _gtp_header_size(data: bytes) -> int:
    """TS 29.281: 8 bytes, 4 more if any of three flags is set, and then a chain of extension headers."""
    size, has_extensions = 12 if data[0] & 0b111 else 8, data[0] & 0b100
    while has_extensions and data[size - 1] and data[size]:
        size += 4 * data[size]
    return size


@lru_cache(4096)
def _address(packed: bytes) -> str:
    return str(ipaddress.ip_address(packed))
