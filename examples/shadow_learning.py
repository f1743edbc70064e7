"""Learn from the scheduler that you run now, without acting on a decision, and then take over.

python examples/shadow_learning.py [URL]
"""

import os
import random
import sys

from slotwise_client import Client

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
FLOWS, FULL, SLOTS = ["flow-1", "flow-2", "flow-3", "flow-4"], 5, 600
random.seed(0)


def run(client: Client, *, shadow: bool) -> float:
    """The packets sent per slot. Serving a flow empties its buffer, and a full buffer drops what comes."""
    buffers, sent = dict.fromkeys(FLOWS, 0), 0
    rewards = applied = None
    for _ in range(SLOTS):
        decision = client.report(buffers, rewards=rewards, applied=applied)
        applied = {random.choice(FLOWS): "default"} if shadow else decision.assignments
        rewards = {flow: buffers[flow] * (flow in applied) for flow in FLOWS}
        sent += sum(rewards.values())
        buffers = {flow: min(buffers[flow] - rewards[flow] + random.randint(0, 2), FULL) for flow in FLOWS}
    return sent / SLOTS


with Client(URL, cell="example-shadow", api_key=os.environ.get("SLOTWISE_API_KEY")) as client:
    client.configure(capacity=1)
    client.register({"ids": FLOWS, "model": {"kind": "unknown", "n_states": FULL + 1, "group": "flows"}})
    print(f"the old scheduler sends {run(client, shadow=True):.2f} packets a slot")
    client.retrain(wait=True)
    print(f"Slotwise sends {run(client, shadow=False):.2f}, by what it learned from watching")
