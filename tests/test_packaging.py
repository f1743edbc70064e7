"""The project's version, and what `make` installs."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.commands import invoke

ROOT = Path(__file__).parents[1]


def test_the_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert invoke("--version").output == f"slotwise {project['version']}\n"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the default torch is small")
@pytest.mark.parametrize(
    ("failing", "tried"),
    [("none", ["+cpu"]), ("+cpu", ["+cpu", "uv==", "backend"]), ("cpu", ["+cpu", "uv==", "backend"])],
)
def test_make_tries_a_cpu_torch_first_and_goes_on_without(tmp_path, failing, tried):
    for name in ("Makefile", "Dockerfile", "constraints.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (programs := tmp_path / ".venv" / "bin").mkdir(parents=True)
    for name in ("python", "pip", "uv"):
        (programs / name).write_text(
            f'#!/bin/sh\necho "$*" >> calls\ncase "$*" in *{failing}*) exit 1; esac\n'
        )
        (programs / name).chmod(0o700)
    said = subprocess.check_output(["make", ".venv/.run"], cwd=tmp_path, text=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert all(word in call for word, call in zip([*tried, "--editable"], calls, strict=True))
    assert ("no CPU build" in said) == (failing == "cpu")
