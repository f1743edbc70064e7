"""A client for one cell of a Slotwise service.

with Client("http://127.0.0.1:8000") as client:
    client.register({"ids": ["ue-1", "ue-2"], "model": {"kind": "throughput", "rates": "cqi"}})
    decision = client.report({"ue-1": 7, "ue-2": 12})
"""

from slotwise_client._asynchronous import AsyncClient
from slotwise_client._attaching import Client
from slotwise_client._common import Decision, Late, Refused, SlotwiseError, Unavailable
from slotwise_client._types import Applied, Arm, ArmSummary, Cell, Registered

__all__ = [
    "Applied",
    "Arm",
    "ArmSummary",
    "AsyncClient",
    "Cell",
    "Client",
    "Decision",
    "Late",
    "Refused",
    "Registered",
    "SlotwiseError",
    "Unavailable",
]
