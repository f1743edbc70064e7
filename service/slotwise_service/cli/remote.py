"""The commands that call a running service: `slotwise apply` and `export`."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from slotwise_client import Client, Refused, SlotwiseError, Unavailable
from slotwise_service.base.errors import CommandError


@contextmanager
def client_of(url: str, cell: str) -> Iterator[Client]:
    """A client whose failures become CommandErrors. These never quote the URL, which may hold a password."""
    key = os.environ.get("SLOTWISE_API_KEY")
    try:
        if not url.startswith(("http://", "https://")):
            raise httpx.InvalidURL("")
        with Client(url, cell=cell, api_key=key, timeout=300, retries=3) as client:
            yield client
    except httpx.InvalidURL:
        raise CommandError("--url must be like http://HOST:PORT") from None
    except Refused as error:
        raise CommandError(
            "set SLOTWISE_API_KEY to the service's key" if error.status == 401 else str(error)
        ) from None
    except Unavailable:
        raise CommandError(
            "the service at --url does not answer; is `slotwise serve` running, with its store?"
        ) from None
    except SlotwiseError as error:
        raise CommandError(f"the service at --url: {error}") from None


def apply(path: Path, url: str, cell: str, *, prune: bool, wait: bool) -> None:
    from slotwise_service.cli.scenario_file import read_scenario

    scenario = read_scenario(path).model_dump(mode="json", exclude_unset=True)
    with client_of(url, cell) as client:
        done = client.apply(scenario, prune=prune, wait=wait)
        changes = f"{done['created']:,} added, {done['changed']:,} changed, {done['removed']:,} removed"
        print(f"cell '{cell}' is {done['status']} with {done['arm_count']:,} arm(s): {changes}")
        if done["unlisted"]:
            print(f"{done['unlisted']:,} of them are not in the file; --prune removes them")
        for warning in client.cell()["warnings"]:
            print(f"warning: {warning}")


def export(url: str, cell: str, *, learned: bool) -> None:
    """Print the cell as JSON, with one arm on each line."""
    with client_of(url, cell) as client:
        scenario = client.export(learned=learned)
    arms = ",\n".join(f"  {json.dumps(arm)}" for arm in scenario["arms"])
    print(f'{{"cell": {json.dumps(scenario["cell"])},\n "arms": [\n{arms}\n]}}')
