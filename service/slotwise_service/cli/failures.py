"""How a command ends when it cannot run."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from slotwise_service.base.errors import CommandError


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except CommandError as error:
        typer.echo(f"slotwise: {error}", err=True)
        raise typer.Exit(1) from None
