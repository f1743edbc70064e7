"""Record the batches that a real holder sends, for `attached_load.py` to replay.

It reads a service's URL, a scenario and reports from its input, and writes the batches, both as msgpack.
It uses only released names, so it runs with any checkout on the PYTHONPATH.
"""

import sys
from typing import Any

import httpx
from msgspec import msgpack

from slotwise_client import Client
from slotwise_solver.attachment import batches

BATCH_SECONDS = getattr(batches, "BATCH_SECONDS", 0.08)  # Release 4be9fe5 has no public name for it.


class Recorder(httpx.HTTPTransport):
    """Decides the slots of the next batch while the holder waits for a reply, so none is split in two."""

    def __init__(self, reports: list[list[dict[str, Any]]]) -> None:
        super().__init__()
        self.waiting, self.batches = reports, list[Any]()
        self.cell: Any = None
        self._parts = b""  # A large batch comes in parts, and then its POST has no body.

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if request.url.path.endswith("/parts"):
            self._parts = self._parts[: int(request.url.params["offset"])] + request.content
        elif self.cell and request.method == "POST":
            if (batch := msgpack.decode(request.content or self._parts))["chunks"]:
                self.batches.append(batch)
            for report in self.waiting.pop(0) if self.waiting else ():
                self.cell.report(**report)
        return super().handle_request(request)


def main() -> None:
    url, scenario, reports = msgpack.decode(sys.stdin.buffer.read())
    length = round(1000 * BATCH_SECONDS / scenario["cell"]["slot_ms"])
    recorder = Recorder([reports[start : start + length] for start in range(0, len(reports), length)])
    with Client(url, cell="recorded", transport=recorder) as client:
        client.apply(scenario, wait=True)
        with client.attach() as recorder.cell:
            while recorder.waiting:
                recorder.cell.flush()
        client.delete_cell()
    sys.stdout.buffer.write(msgpack.encode(recorder.batches))


if __name__ == "__main__":
    main()
