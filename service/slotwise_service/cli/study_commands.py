"""The options of `slotwise compare` and `replay`. Each imports what it needs when it runs."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from slotwise_service.base.errors import CommandError

_POLICY = (
    "Repeat for each. NAME+guard adds the guard, NAME+blind ignores the cell's link, "
    "and NAME:OPTION=VALUE,... sets options."
)


def compare(
    scenario: Annotated[
        str, typer.Argument(help="A built-in name, such as throughput-4, or a scenario file.")
    ],
    policy: Annotated[
        list[str] | None,
        typer.Option("--policy", "-p", help=f"{_POLICY} Default: the quick ones that suit."),
    ] = None,
    scale: Annotated[
        list[int] | None,
        typer.Option("--scale", "-k", min=1, help="K copies of every arm; repeat for several."),
    ] = None,
    slots: Annotated[int, typer.Option(min=1, max=10**7, help="The length of each run.")] = 10_000,
    seeds: Annotated[int, typer.Option(min=1, max=10**5, help="How many independent runs.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the random runs.")] = 0,
    learn: Annotated[
        bool, typer.Option("--learn", help="Hide the models from the policies, which learn them.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Also draw a chart to this .png, .svg or .pdf file.")
    ] = None,
) -> None:
    """Simulate policies on a cell: reward, gap to the bound, promises, fairness and waits."""
    from slotwise_service.cli.compare import run

    run(
        scenario,
        policy or [],
        scale or [1],
        slots=slots,
        runs=seeds,
        seed=seed,
        learn=learn,
        as_json=as_json,
        plot=plot,
    )


def _of_flows(help: str) -> Any:
    return typer.Option(help=help, rich_help_panel="Flows")


def replay(
    files: Annotated[
        list[Path],
        typer.Argument(help="CSV files: one for each user, a long table, or a column for each user."),
    ],
    *,
    column: Annotated[
        list[str] | None,
        typer.Option(help="The column with the CQI; repeat it for a column for each user. Default: CQI."),
    ] = None,
    user_column: Annotated[
        str | None, typer.Option(help="A long table's column of users. Default: found by its name.")
    ] = None,
    time_column: Annotated[
        str | None, typer.Option(help="The column of times. Default: found by its name.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(
            help="A value that means an absent user, beside 255, nan and the like. Repeat for each."
        ),
    ] = None,
    rates: Annotated[Literal["cqi", "cqi-256qam", "cqi-low-se"], typer.Option(help="The CQI table.")] = "cqi",
    slots: Annotated[
        int | None,
        typer.Option(min=1, help="Replay at most this many. Default: 1000, or 60000 with --packets."),
    ] = None,
    capacity: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="Users served in a slot, by default 2; or units, 50."),
    ] = None,
    min_share: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Promised to every user. Default: 0.1, or none to flows."),
    ] = None,
    packets: Annotated[
        Path | None,
        _of_flows(
            "A pcap or pcapng file, Wireshark's CSV export, or a CSV file with the columns ms, flow and "
            "bytes. The users are then flows."
        ),
    ] = None,
    address: Annotated[
        list[str] | None, _of_flows("FLOW=ADDRESS: its destination address in a capture. Repeat for each.")
    ] = None,
    deadline: Annotated[list[str] | None, _of_flows("FLOW=MS, as in 'call*=100'. Repeat for each.")] = None,
    min_rate: Annotated[list[str] | None, _of_flows("FLOW=MBITS: a GBR. Repeat for each.")] = None,
    full_buffer: Annotated[
        list[str] | None, _of_flows("A flow that always has data. Repeat for each.")
    ] = None,
    symbols: Annotated[float, _of_flows("Data symbols in a unit.")] = 120,
    slot_ms: Annotated[
        float | None,
        typer.Option(
            help="A slot's length. Default: the step between the traces' times, or 1 with --packets."
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option("--policy", "-p", help=f"{_POLICY} Default: auto and the usual baselines."),
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="Drive this running service, not a cell in process.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Schedule recorded CQI traces, and packets if there are any, with `auto` and the usual baselines."""
    from slotwise_service.cli import replay, replay_flows
    from slotwise_service.cli.trace_files import Reading

    if slot_ms is not None and not 0 < slot_ms < math.inf:
        raise CommandError("--slot-ms: give a number over 0")
    slots, slot_ms = (slots or 60_000, slot_ms or 1) if packets else (slots or 1000, slot_ms)
    reading = Reading(slots, column or (), user_column, time_column, missing or (), slot_ms)
    if packets:
        terms = full_buffer or (), deadline or (), min_rate or (), address or ()
        setup = replay_flows.Setup(capacity or 50, symbols, slot_ms or 1, rates, min_share, *terms)
        replay_flows.run(files, reading, packets, setup, policy or [], url=url, as_json=as_json)
    elif deadline or min_rate or full_buffer or address or symbols != 120:
        raise CommandError("the options for flows need --packets")
    else:
        share = 0.1 if min_share is None else min_share
        replay.run(
            files,
            reading,
            policy or [],
            rates=rates,
            capacity=capacity or 2,
            min_share=share,
            url=url,
            as_json=as_json,
        )
