"""The median slot over HTTP, beside that of other checkouts: `make bench NAME=http_speed ARGS=../old`.

Each has a service of its own, and they take turns. Exits with 1 if a slot here is over 15% slower than
the first other one.
"""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import uvloop

from clients.load.controller import Controller, in_turns
from clients.load.flows import FlowController
from slotwise_service.processes.scratch_service import scratch_service

SLOTS, SLOWER = 1500, 1.15
CELLS: dict[str, Callable[[str], Controller]] = {
    "100 arms by id": lambda url: Controller(url, "small", 100),
    "1,000 arms by id": lambda url: Controller(url, "middling", 1000),
    "10,000 arms as arrays": lambda url: Controller(url, "large", 10_000, compact=True),
    "32 flows on 17 subbands": lambda url: FlowController(url, "flows", mixed=False),
}


def main(others: list[str]) -> int:
    with ExitStack() as stack:
        urls, worst = [], 0.0
        for root in (Path(__file__).parents[1], *map(os.path.abspath, others)):
            with patch.dict(os.environ, PYTHONPATH=f"{root}/solver:{root}/service"):
                urls.append(stack.enter_context(scratch_service()).url)
        print(
            f"| Cell | Here | {''.join(f'`{Path(o).name}` | ' for o in others)}\n"
            + "|---" * len(urls)
            + "|---|"
        )
        for name, controller in CELLS.items():
            lanes = [(controller(url), int(url.rpartition(":")[2])) for url in urls]
            here, *theirs = (sample.ms() for sample in uvloop.run(in_turns(lanes, SLOTS, 300)))
            worst = max(worst, *(here / ms for ms in theirs[:1]), 0.0)
            print(
                f"| {name} | {here:.2f} ms | {''.join(f'{ms:.2f} ms, {ms / here:.2f}x | ' for ms in theirs)}",
                flush=True,
            )
    return int(worst > SLOWER)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
