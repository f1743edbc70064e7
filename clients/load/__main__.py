"""`make load`, or `make load ARGS="latency soak"` for some parts. Exits with 1 if a target is missed."""

import sys

import psutil
import uvloop

from clients.load import failovers, flows, growth, joins, neighbours, speed, traffic

PARTS = {
    "latency": speed.latency,
    "outside": speed.outside,
    "start": speed.first_slots,
    "traffic": traffic.traffic,
    "flows": flows.flows,
    "joins": joins.joins,
    "neighbours": neighbours.neighbours,
    "failovers": failovers.failovers,
    "soak": growth.soak,
    "scale": growth.scale,
    "cells": growth.cells,
}


def main(names: list[str]) -> int:
    if not set(names) <= PARTS.keys():
        print(f"the parts are {', '.join(PARTS)}", file=sys.stderr)
        return 2
    missed = []
    for name in names or PARTS:
        print(f"\n{name}\n", flush=True)
        before = psutil.cpu_times()
        if not uvloop.run(PARTS[name]()):
            missed.append(name)
        spent = [now - then for now, then in zip(psutil.cpu_times(), before, strict=True)]
        stolen = dict(zip(before._fields, spent, strict=True)).get("steal", 0.0) / sum(spent)
        print(f"\nThe host gave {stolen:.0%} of this machine's processor time to others.")
    print(f"\nmissed a target: {', '.join(missed)}" if missed else "\nevery target is met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
