"""Installs in new environments outside the checkout. They take minutes, so only `make installs` runs them."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.arms import CQI
from tests.solver.test_package import ALONE, ALONE_PRINTS
from tests.test_docker import ROOT, instructions


def call(*command, **options):
    return subprocess.check_output(list(map(str, command)), text=True, **options)


@pytest.fixture
def venv(tmp_path):
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    yield tmp_path / "venv"
    shutil.rmtree(tmp_path / "venv")


def check_service(serve, venv):
    call(venv / "bin" / "slotwise", "compile")
    served = serve(program=venv / "bin" / "slotwise")
    http = served.http
    assert http.post("/arms?wait=true", json={"ids": ["a", "b"], "model": CQI}).json()["status"] == "ready"
    assert http.post("/slots", json={"states": {"a": 1, "b": 9}}).json()["assignments"] == {"b": "default"}
    for path in (
        "/",
        "/dashboard/app.js",
        "/dashboard/style.css",
        "/dashboard/uPlot.iife.js",
        "/dashboard/uPlot.min.css",
        "/docs",
        "/static-offline-docs/swagger-ui.css",
    ):
        assert http.get(path).status_code == 200
    served.close()  # before its environment is removed


def test_a_wheel(serve, venv, tmp_path):
    call(venv / "bin" / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    call(venv / "bin" / "pip", "install", *tmp_path.glob("*.whl"))
    check_service(serve, venv)


def test_a_git_url(serve, venv):
    call(venv / "bin" / "pip", "install", f"git+file://{ROOT}")
    check_service(serve, venv)


def test_the_images_build_stage(serve, venv, tmp_path):
    """With torch in place beforehand, so its CPU download is the one step that is not tried."""
    (source := tmp_path / "src").mkdir()
    for *names, target in (copy.split() for copy in instructions("COPY") if not copy.startswith("--from")):
        for name in names:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / target)
    call(venv / "bin" / "pip", "install", "--constraint", ROOT / "constraints.txt", "torch")
    call(sys.executable, "-m", "venv", tmp_path / "base")
    variables = os.environ | {"PATH": f"{tmp_path / 'base' / 'bin'}:{os.environ['PATH']}", "UV_OFFLINE": "1"}
    for step in instructions("RUN"):
        if "/opt/slotwise" in step:
            call("sh", "-c", step.replace("/opt/slotwise", str(venv)), cwd=source, env=variables)
    check_service(serve, venv)


def test_the_client_alone(service, venv):
    call(venv / "bin" / "pip", "install", ROOT / "clients" / "python")
    assert not {"numpy", "torch", "fastapi"} & set(call(venv / "bin" / "pip", "list").split())
    assert "ue-6: share" in call(venv / "bin" / "python", ROOT / "examples" / "cqi_shares.py", service.url)


def test_the_solver_alone(venv, tmp_path):
    call(venv / "bin" / "pip", "install", ROOT / "solver")
    installed = set(call(venv / "bin" / "pip", "list").split())
    assert not {"torch", "fastapi", "redis", "httpx"} & installed
    assert call(venv / "bin" / "python", "-c", ALONE, cwd=tmp_path).splitlines() == ALONE_PRINTS
