"""What no reply shows: the records in a cell's memory, and the bytes that a memory or a plan is stored as."""

from slotwise_solver.bandits.fairness import ThroughputAverage
from slotwise_solver.bandits.guard.records import QueueTerms, Spread, VirtualQueue
from slotwise_solver.core.memory import Memory, stored_names
from slotwise_solver.core.records import State
from slotwise_solver.core.state import Clock, FlowTime, Ledger, Lifetime, SliceUse, Totals
from slotwise_solver.protocol.packing.arrays import pack, unpack
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory
from slotwise_solver.protocol.packing.older_formats import RETIRED
from slotwise_solver.protocol.packing.plans import pack_plan, unpack_plan
from slotwise_solver.radio.records import Average, Batch, Buckets, Demand

__all__ = [
    "RETIRED",
    "Average",
    "Batch",
    "Buckets",
    "Demand",
    "Ledger",
    "Memory",
    "QueueTerms",
    "SliceUse",
    "State",
    "ThroughputAverage",
    "Totals",
    "VirtualQueue",
    "age_by",
    "load_memory",
    "memory_of",
    "pack",
    "pack_memory",
    "pack_plan",
    "stored_names",
    "unpack",
    "unpack_memory",
    "unpack_plan",
]


def memory_of(cell):
    """The memory that a `Scheduler` decides with."""
    return cell._served.memory


def load_memory(cell, packed):
    """Give a `Scheduler` a stored memory."""
    served = cell._served
    served.memory = unpack_memory(packed, served.cell, served.serials)


def age_by(cell, slots):
    """Make a `Scheduler` older by `slots`, as if its sums had gone on as they began."""
    memory = memory_of(cell)
    factor = 1 + slots // memory[Totals]["slots"].item()
    sums = {
        Ledger: ["slots", "served", "unused", "futile", "futile_served", "reward"],
        Totals: ["slots", "reward"],
        Spread: ["spreads"],
        Clock: ["skipped"],
        Lifetime: ["age", "earned"],
        ThroughputAverage: ["channel_slots"],
        FlowTime: ["absent_slots", "absent_offered"],
    }
    for kind, fields in sums.items():
        for field in fields:
            memory[kind][field] *= factor
    for field in ("slots", "used"):
        memory.group("slices", ("s",))[SliceUse][field] *= factor
    memory.slot *= factor
