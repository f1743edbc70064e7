"""Compares Slotwise with ns-3's stock schedulers. Exits with 1 if a target is missed, and 2 on a failure."""

import json
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from clients.ns3 import plot, tables
from clients.ns3.cell import CONDITIONS, MIXES, Run
from clients.ns3.comparison import compare
from clients.ns3.program import Failed
from clients.ns3.schedulers import BRIDGE, NAMES, lineup
from clients.ns3.targets import TARGETS, Results
from slotwise_service.base.errors import CommandError
from slotwise_service.processes.scratch_service import scratch_service

PICTURE = Path(__file__).parents[2] / "docs" / "ns3.png"
REPORTED = {
    "mixes": None,
    "conditions": list(CONDITIONS),
    "schedulers": list(NAMES),
    "seeds": [101, 102, 103, 104, 105],
    "seconds": 4,
    "policy": "auto",
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError("must be 1 or more")
    return int(text)


def output(text: str) -> Path:
    if not Path(text).parent.is_dir():
        raise ArgumentTypeError(f"there is no folder {Path(text).parent}")
    return Path(text)


def parse(arguments: list[str]) -> Namespace:
    parser = ArgumentParser(prog="python -m clients.ns3", description=__doc__)
    parser.add_argument("--mixes", nargs="+", choices=MIXES, help="default: those reported in each condition")
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS)
    parser.add_argument("--schedulers", nargs="+", choices=NAMES)
    parser.add_argument("--seeds", nargs="+", type=positive, help="default 101 to 105; tune on others only")
    parser.add_argument("--seconds", type=positive, help="measured in each run; default 4")
    parser.add_argument("--policy", help="Slotwise's policy; default auto")
    parser.add_argument("--url", help="a running service; by default a scratch one is started")
    parser.add_argument("--jobs", type=positive, default=1, help="simulations at a time; default 1")
    parser.add_argument("--plot", type=output, help="the picture; the whole comparison draws docs/ns3.png")
    parser.add_argument("--json", type=output, help="a file for the figures of every run and user")
    parser.set_defaults(**REPORTED)
    options = parser.parse_args(arguments)
    if all(getattr(options, name) == value for name, value in REPORTED.items()):
        options.plot = options.plot or PICTURE
    return options


def plan(options: Namespace) -> list[Run]:
    return [
        Run(condition, mix, scheduler, seed, options.seconds)
        for condition in dict.fromkeys(options.conditions)
        for mix in dict.fromkeys(options.mixes or CONDITIONS[condition].mixes)
        for scheduler in lineup(condition, mix, options.policy)
        if scheduler.name in options.schedulers
        for seed in dict.fromkeys(options.seeds)
    ]


def save(results: Results, seeds: list[int], path: Path) -> None:
    records = [
        {"condition": condition, "mix": mix, "scheduler": name, "seed": seed, **asdict(figures)}
        for (condition, mix), rows in results.items()
        for name, row in rows.items()
        for seed, figures in zip(dict.fromkeys(seeds), row, strict=True)
    ]
    path.write_text(json.dumps(records, indent=1))


def judge(results: Results) -> int:
    verdicts = [verdict for target in TARGETS if (verdict := target.judge(results))]
    print(f"\n{sum(met for met, _ in verdicts)} of {len(TARGETS)} targets are met", end="")
    print(f"; {len(TARGETS) - len(verdicts)} need other runs" if len(verdicts) < len(TARGETS) else "")
    for met, sentence in verdicts:
        print(f"- {'met' if met else 'MISSED'}: {sentence}")
    return int(not all(met for met, _ in verdicts))


def main(arguments: list[str]) -> int:
    options = parse(arguments)
    try:
        if not (runs := plan(options)):
            raise Failed("none of these schedulers runs in these mixes")
        with ExitStack() as stack:
            if not options.url and any(run.scheduler.type == BRIDGE for run in runs):
                options.url = stack.enter_context(scratch_service()).url
            results = compare(runs, options.url or "", options.jobs)
    except (Failed, CommandError) as error:
        print(error, file=sys.stderr)
        return 2
    print(tables.markdown(results))
    if options.json:
        save(results, options.seeds, options.json)
    if options.plot:
        plot.draw(results, options.plot)
    return judge(results)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
