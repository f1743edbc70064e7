"""Writes the two generated modules of the Python client. `make client` runs it."""

import subprocess
import sys
import tempfile
from pathlib import Path

import unasync

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "clients" / "python" / "slotwise_client"

_BLOCKING_NAMES = {
    "AsyncBaseTransport": "BaseTransport",
    "AsyncClient": "Client",
    "AsyncHTTPTransport": "HTTPTransport",
    "aclose": "close",
    "asyncio": "time",  # for `sleep`
}


def generated() -> dict[Path, str]:
    """Return the text that each generated module should have."""
    common, asynchronous = ROOT / "solver" / "slotwise_types" / "__init__.py", PACKAGE / "_asynchronous.py"
    copy, synchronous = PACKAGE / "_common_copy.py", PACKAGE / "_synchronous.py"
    return {
        copy: _header(common) + common.read_text(),
        synchronous: _header(asynchronous) + _tidied(_blocking(asynchronous), synchronous),
    }


def _header(source: Path) -> str:
    return f"# Generated from {source.relative_to(ROOT).as_posix()}. Edit that file, and run `make client`.\n"


def _blocking(source: Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        unasync.unasync_files([str(source)], [unasync.Rule(str(source.parent), folder, _BLOCKING_NAMES)])
        return Path(folder, source.name).read_text()


def _tidied(code: str, path: Path) -> str:
    """Sort the imports and wrap the lines again, so that `make lint` accepts the code."""
    for arguments in (["check", "--select=I", "--fix"], ["format"]):
        command = [sys.executable, "-m", "ruff", *arguments, "--quiet", f"--stdin-filename={path}"]
        code = subprocess.check_output(command, input=code, text=True, cwd=ROOT)
    return code


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
