"""The arm kinds. To add one, write its file and enter its class here."""

from slotwise_solver.core.models.age import Age
from slotwise_solver.core.models.channel import Channel
from slotwise_solver.core.models.flow import Flow
from slotwise_solver.core.models.kind import Kind
from slotwise_solver.core.models.mdp import Mdp
from slotwise_solver.core.models.queue import Queue
from slotwise_solver.core.models.throughput import Throughput
from slotwise_solver.core.models.unknown import Unknown

KINDS: dict[str, type[Kind]] = {
    "mdp": Mdp,
    "throughput": Throughput,
    "age": Age,
    "queue": Queue,
    "channel": Channel,
    "unknown": Unknown,
    "flow": Flow,
}
