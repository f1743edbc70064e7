"""The three protobuf messages, with only the fields that we use."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, message_factory
from google.protobuf.message import DecodeError
from msgspec import Struct

NO_MCS = 255

_SCHEMA = {  # Each field has its number and its type. Brackets mark a repeated field.
    "Mac": {
        "cqi": (1, "uint32"),
        "backlog": (3, "uint32"),
        "uplink_backlog": (4, "uint32"),
        "scheduled": (5, "uint32"),
        "acks": (7, "uint32"),
        "nacks": (8, "uint32"),
        "blocks": (13, "uint32"),
        "acknowledged": (22, "uint32"),
    },
    "User": {"rnti": (1, "uint32"), "mac": (2, "Mac")},
    "Metrics": {"slot": (1, "uint32"), "time_us": (2, "uint64"), "users": (3, "[User]")},
    "Weight": {"rnti": (1, "uint32"), "value": (2, "float")},
    "Weights": {"slot": (2, "uint32"), "users": (3, "[Weight]")},
    "Mcs": {"rnti": (1, "uint32"), "value": (2, "uint32")},
    "Mcses": {"slot": (2, "uint32"), "users": (3, "[Mcs]")},
}
_LAST_RNTI, _MOST_BLOCKS, _MOST_BYTES, _MOST_ANSWERS, _MOST_USERS = 0xFFEF, 275, 2**18, 32, 1024


def _classes() -> dict[str, Any]:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="slotwise-edgeric.proto", syntax="proto3")
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for field, (number, written) in fields.items():
            kind = written.strip("[]")
            label = kinds.LABEL_OPTIONAL if kind == written else kinds.LABEL_REPEATED
            added = message.field.add(name=field, number=number, label=label)
            if kind in _SCHEMA:
                added.type, added.type_name = kinds.TYPE_MESSAGE, kind
            else:
                added.type = getattr(kinds, f"TYPE_{kind.upper()}")
    return dict(message_factory.GetMessages([file]))


_CLASSES = _classes()


class UserMetrics(Struct, gc=False):
    """One user in one slot. The figures are of the downlink unless their names say otherwise.

    Backlogs are the bytes that the slot left waiting. `scheduled` is the size of the slot's transport blocks,
    retransmissions included, and `acknowledged` is the size of the earlier ones whose ACKs came in it.
    """

    cqi: int
    backlog: int
    scheduled: int
    blocks: int
    acks: int
    nacks: int
    acknowledged: int = 0
    uplink_backlog: int = 0


class Metrics(NamedTuple):
    """The gNB's message for one slot. The keys of `users` are RNTIs in decimal."""

    slot: int
    users: dict[str, UserMetrics]
    time_us: int = 0  # by the gNB's clock


def read_metrics(packed: bytes) -> Metrics | None:
    """Parse the metrics. Return None if they are malformed, or hold values that no gNB can have sent."""
    try:
        message = _CLASSES["Metrics"].FromString(packed)
    except DecodeError:
        return None
    users = {}
    for user in message.users[:_MOST_USERS]:
        rnti, mac = user.rnti, user.mac
        own = users[str(rnti)] = UserMetrics(
            mac.cqi,
            mac.backlog,
            mac.scheduled,
            mac.blocks,
            mac.acks,
            mac.nacks,
            mac.acknowledged,
            mac.uplink_backlog,
        )
        sound = own.cqi <= 15 and own.blocks <= _MOST_BLOCKS and own.scheduled <= _MOST_BYTES
        answered = own.acks + own.nacks <= _MOST_ANSWERS and own.acknowledged <= own.acks * _MOST_BYTES
        if not (sound and answered and 0 < rnti <= _LAST_RNTI):
            return None
    return Metrics(message.slot, users, message.time_us) if len(users) == len(message.users) else None


def weights(slot: int, values: Mapping[str, float]) -> bytes:
    return _reply("Weights", slot, values)


def mcses(slot: int, values: Mapping[str, int]) -> bytes:
    return _reply("Mcses", slot, values)


def _reply(kind: str, slot: int, values: Mapping[str, float]) -> bytes:
    """Protobuf merges concatenated messages, so each user's entry is encoded separately and cached."""
    entries = map(_entry, repeat(kind), values, values.values())
    return b"".join([_CLASSES[kind](slot=slot).SerializeToString(), *entries])


@lru_cache(2**14)
def _entry(kind: str, rnti: str, value: float) -> bytes:
    return bytes(_CLASSES[kind](users=[{"rnti": int(rnti), "value": value}]).SerializeToString())
