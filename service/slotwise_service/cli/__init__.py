"""The `slotwise` command. Each command imports what it needs when it runs, so `--help` is quick."""

import ipaddress
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperGroup

from slotwise_service.base.errors import CommandError
from slotwise_service.base.logs import FORMAT_VARIABLE as _LOG_FORMAT
from slotwise_service.cli import study_commands


class _Commands(TyperGroup):
    """Ends any command that raises a CommandError with one line on standard error, and exit code 1."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except CommandError as error:
            typer.echo(f"slotwise: {error}", err=True)
            raise typer.Exit(1) from None


app = typer.Typer(
    cls=_Commands,
    help="A scheduling service for restless bandits.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_UNIX_ONLY = ("serve", "worker", "demo", "edgeric", "compile", "backup", "restore")
_RUNNING, _CELLS, _STUDY = "Run the service", "Manage cells", "Study policies"

RedisUrl = Annotated[
    str | None,
    typer.Option(
        envvar="SLOTWISE_REDIS_URL",
        help="A Redis 7+, or nodes of a cluster, or Sentinels, in place of the embedded store.",
    ),
]
DataDir = Annotated[
    Path, typer.Option(envvar="SLOTWISE_DATA_DIR", help="Where the embedded store keeps its files.")
]
LogFormat = Annotated[
    Literal["text", "json"], typer.Option(envvar=_LOG_FORMAT, help="The format of the log on standard error.")
]
Url = Annotated[
    str, typer.Option(envvar="SLOTWISE_URL", help="The service. Its key goes in SLOTWISE_API_KEY.")
]
CellName = Annotated[str, typer.Option(envvar="SLOTWISE_CELL", help="The cell's name.")]
_DATA_DIR, _URL = Path("slotwise-data"), "http://127.0.0.1:8000"


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"slotwise {version('slotwise')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    if sys.platform == "win32" and context.invoked_subcommand in _UNIX_ONLY:
        raise CommandError(
            f"`{context.invoked_subcommand}` does not run on Windows, since it needs Unix signals, "
            "sockets and file locks; run it under WSL 2 or in Docker"
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@app.command(rich_help_panel=_RUNNING)
def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8000, or any that is free.")
    ] = None,
    slots: Annotated[int | None, typer.Option(min=1, help="Stop after this many slots.")] = None,
    rate: Annotated[float, typer.Option(min=0.1, help="Slots a second, at most.")] = 100,
    seed: Annotated[int, typer.Option(help="Picks the channels.")] = 0,
) -> None:
    """Watch simulated cells on the dashboard: beside stock schedulers, in trouble, and learning.

    Nothing is kept.
    """
    from slotwise_service.cli.demo import run

    run(port=port, slots=slots, rate=rate, seed=seed)


@app.command(rich_help_panel=_RUNNING)
def serve(
    host: Annotated[
        str, typer.Option(envvar="SLOTWISE_HOST", help="The address to listen on.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="SLOTWISE_PORT", min=0, max=65535, help="0 picks one.")] = 8000,
    data_dir: DataDir = _DATA_DIR,
    redis_url: RedisUrl = None,
    workers: Annotated[int, typer.Option(envvar="SLOTWISE_WORKERS", min=1, help="API processes.")] = 1,
    no_worker: Annotated[
        bool,
        typer.Option("--no-worker", envvar="SLOTWISE_NO_WORKER", help="Leave planning to `slotwise worker`."),
    ] = False,
    fsync_always: Annotated[
        bool,
        typer.Option(
            "--fsync-always",
            envvar="SLOTWISE_FSYNC_ALWAYS",
            help="Sync the embedded store before every reply, so that a power cut loses nothing.",
        ),
    ] = False,
    store_memory: Annotated[
        int | None,
        typer.Option(
            envvar="SLOTWISE_STORE_MEMORY",
            min=16,
            help="The embedded store's limit, in MiB. Default: half of all.",
        ),
    ] = None,
    min_replicas: Annotated[
        int,
        typer.Option(
            envvar="SLOTWISE_MIN_REPLICAS",
            min=0,
            max=1000,
            help="Acknowledge a write only once this many replicas of the outside store have it.",
        ),
    ] = 0,
    allow_no_key: Annotated[
        bool,
        typer.Option(
            "--allow-no-key",
            envvar="SLOTWISE_ALLOW_NO_KEY",
            help="Listen beyond loopback without an API key.",
        ),
    ] = False,
    log_format: LogFormat = "text",
) -> None:
    """Run the API, a worker and the embedded store. Set SLOTWISE_API_KEY to require a key."""
    from slotwise_service.processes.supervisor import supervise
    from slotwise_service.store.embedded import Settings

    os.environ[_LOG_FORMAT] = log_format
    if not (_is_loopback(host) or allow_no_key or os.environ.get("SLOTWISE_API_KEY")):
        raise CommandError(f"{host} is open to other machines; set SLOTWISE_API_KEY, or pass --allow-no-key")
    if min_replicas and not redis_url:
        raise CommandError("--min-replicas needs --redis-url, since the embedded store has no replicas")
    supervise(
        host,
        port,
        data_dir,
        redis_url,
        workers,
        Settings(fsync_always, store_memory),
        worker=not no_worker,
        min_replicas=min_replicas,
    )


@app.command(rich_help_panel=_RUNNING)
def worker(redis_url: RedisUrl = None, data_dir: DataDir = _DATA_DIR, log_format: LogFormat = "text") -> None:
    """Run one more worker, which computes the cells' plans, for a Redis or a running `slotwise serve`."""
    from slotwise_service.processes.roles import run_worker
    from slotwise_service.store import embedded

    os.environ[_LOG_FORMAT] = log_format
    with embedded.address(data_dir) as embedded_url:
        run_worker(redis_url or embedded_url)


@app.command(rich_help_panel=_RUNNING)
def edgeric(
    url: Annotated[
        str | None,
        typer.Option(help="The service, with its key in SLOTWISE_API_KEY. Without it, nothing is stored."),
    ] = None,
    cell: CellName = "default",
    scenario: Annotated[
        Path | None, typer.Option(help="A file with the cell's settings and promises.")
    ] = None,
    units: Annotated[
        int | None,
        typer.Option(min=1, max=275, help="The gNB's resource blocks. Default: the cell's, or 52."),
    ] = None,
    rates: Annotated[Literal["cqi", "cqi-256qam"], typer.Option(help="The gNB's CQI table.")] = "cqi",
    choose_mcs: Annotated[bool, typer.Option("--choose-mcs", help="Also choose each block's MCS.")] = False,
    metrics: Annotated[str, typer.Option(help="Where the gNB publishes.")] = "ipc:///tmp/metrics_data",
    weights: Annotated[str, typer.Option(help="Where the gNB reads weights.")] = "ipc:///tmp/control_weights",
    mcs: Annotated[str, typer.Option(help="Where the gNB reads the MCS.")] = "ipc:///tmp/control_mcs",
) -> None:
    """Schedule the downlink of an srsRAN gNB that has EdgeRIC's hooks."""
    if not (find_spec("zmq") and find_spec("google") and find_spec("google.protobuf")):
        raise CommandError("this needs pyzmq and protobuf: install slotwise with the extra [edgeric]")
    from slotwise_service.cli.edgeric import Options, run

    run(Options(url, cell, scenario, units, rates, choose_mcs, metrics, weights, mcs))


@app.command("compile", rich_help_panel=_RUNNING)
def compile_kernels() -> None:
    """Compile the numerical kernels now, so that no start has to. It takes a minute or two, once."""
    from slotwise_service.processes import kernels

    if not kernels.load():
        typer.echo("compiling the kernels, which takes a minute or two", err=True)
        if not kernels.provide():
            raise CommandError(
                "there is nowhere to keep the kernels; set NUMBA_CACHE_DIR to a writable folder"
            )


@app.command(rich_help_panel=_CELLS)
def apply(
    file: Annotated[Path, typer.Argument(help="A scenario in JSON or YAML: `cell` and `arms`.")],
    cell: CellName = "default",
    url: Url = _URL,
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove the arms that the file does not list.")
    ] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Return once the new plan is live.")] = False,
) -> None:
    """Give a cell the settings and arms of a file, all or nothing."""
    from slotwise_service.cli import remote

    remote.apply(file, url, cell, prune=prune, wait=wait)


@app.command(rich_help_panel=_CELLS)
def export(
    cell: CellName = "default",
    url: Url = _URL,
    learned: Annotated[
        bool, typer.Option("--learned", help="With the models as learned so far, which `compare` needs.")
    ] = False,
) -> None:
    """Print a cell as a scenario file, for `apply` or `compare`."""
    from slotwise_service.cli import remote

    remote.export(url, cell, learned=learned)


@app.command(rich_help_panel=_CELLS)
def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to write. Only an older backup is overwritten.")],
    redis_url: RedisUrl = None,
    data_dir: DataDir = _DATA_DIR,
) -> None:
    """Save every cell, with its record, its log and what it has learned. The service may be running."""
    from slotwise_service.cli.backup import backup

    backup(file, redis_url, data_dir)


@app.command(rich_help_panel=_CELLS)
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `slotwise backup` wrote.")],
    redis_url: RedisUrl = None,
    data_dir: DataDir = _DATA_DIR,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite cells of the same names.")] = False,
) -> None:
    """Put a backup's cells into a store of any kind. Its other cells stay."""
    from slotwise_service.cli.backup import restore

    restore(file, redis_url, data_dir, replace=replace)


app.command(rich_help_panel=_STUDY)(study_commands.compare)
app.command(rich_help_panel=_STUDY)(study_commands.replay)
