"""The solver as a package of its own."""

import doctest
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

from slotwise_solver import Scheduler

ROOT = Path(__file__).parents[2]

ALONE = """
from slotwise_solver import Scheduler

scheduler = Scheduler({"arms": [{"ids": ["a", "b"], "model": {"kind": "throughput", "rates": "cqi"}}]})
print(scheduler.report({"a": 3, "b": 9}).assignments)
try:
    scheduler.configure(policy="dip")
except ValueError as error:
    print(error.status, error.code, error.detail.split("; ")[1])
"""
ALONE_PRINTS = ["{'b': 'default'}", "422 unsuitable_policy run `pip install torch`"]


def test_it_schedules_without_the_services_packages():
    absent = ["torch", "fastapi", "redis", "httpx", "cachetools", "slotwise_client"]
    script = f"import sys; sys.modules.update(dict.fromkeys({absent}))\n{ALONE}"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).splitlines() == ALONE_PRINTS


def test_the_three_packages_agree_on_versions():
    whole, *parts = (
        tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
        for folder in (".", "solver", "clients/python")
    )
    for part in parts:
        needs = {*part["dependencies"], *part.get("optional-dependencies", {}).get("deep", [])}
        assert needs <= set(whole["dependencies"])
        assert part["version"] == whole["version"]


def test_the_docstrings_example():
    assert doctest.testmod(inspect.getmodule(Scheduler)) == (0, 3)
