"""A `slotwise serve` that lasts as long as a `with` block."""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwise_service.base.errors import CommandError
from slotwise_service.processes.children import CHILD, Child


@dataclass(frozen=True)
class Running:
    url: str
    pid: int
    data_dir: Path


@contextmanager
def scratch_service(*flags: str, port: int = 0) -> Iterator[Running]:
    """On loopback, with an embedded store that is thrown away, whatever the SLOTWISE_* variables say."""
    with TemporaryDirectory(prefix="slotwise-") as folder, Path(folder, "log").open("w") as log:
        data_dir = Path(folder, "data")
        command = [*CHILD, "serve", "--port", str(port)]
        plain = {name: value for name, value in os.environ.items() if not name.startswith("SLOTWISE_")}
        child = Child("service", [*command, "--data-dir", str(data_dir), *flags], environment=plain, log=log)
        try:
            told = False
            while not (found := re.search(r"listening on (http://[\d.:]+)\s", Path(log.name).read_text())):
                if child.exit_code is not None:
                    last = ["the service ended while starting", *Path(log.name).read_text().splitlines()][-1]
                    raise CommandError(last.removeprefix("slotwise: "))
                if not told and (told := "compiling" in Path(log.name).read_text()):
                    print("compiling the kernels, which takes a minute or two, once", file=sys.stderr)
                time.sleep(0.05)
            yield Running(found[1], child.pid, data_dir)
        finally:
            child.stop()
