"""The `slotwise` command, run in the test's own process."""

from typer.testing import CliRunner

from slotwise_service.base.errors import CommandError as CommandError
from slotwise_service.cli import app


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))
