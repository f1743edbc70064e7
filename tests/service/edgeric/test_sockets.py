"""The command says when the rights on a socket's file keep it or the gNB from connecting."""

import os
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import zmq

from slotwise_service.base.errors import CommandError
from slotwise_service.edgeric import sockets
from slotwise_service.edgeric.status import Status

NOBODY = 65534
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a file for another user")


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def folder():
    """Like /tmp, it lets every user make files, and remove only their own."""
    with TemporaryDirectory() as name:
        Path(name).chmod(0o1777)
        yield Path(name)


@contextmanager
def not_as_root():
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


def test_a_metrics_socket_that_we_may_not_write_to_is_named_until_that_is_mended(context, folder):
    status = Status(1, partial(sockets.lockout, address := f"ipc://{folder}/metrics"))
    assert "is the gNB running" in status.line()
    with sockets.publish(context, "--metrics", address):
        (folder / "metrics").chmod(0o555)
        with not_as_root():
            assert f"sudo chmod a+w {folder}/metrics" in status.line()
        (folder / "metrics").chmod(0o777)
        with not_as_root():
            assert "chmod" not in status.line()


@needs_root
def test_a_socket_of_ours_that_the_gnb_may_not_write_to_is_named(context, folder):
    metrics, weights = f"ipc://{folder}/metrics", f"ipc://{folder}/weights"
    with sockets.publish(context, "--metrics", metrics), sockets.publish(context, "--weights", weights):
        (folder / "weights").chmod(0o755)
        assert sockets.lockout(metrics, weights) is None
        os.chown(folder / "metrics", NOBODY, NOBODY)
        assert f"chmod a+w {folder}/weights" in sockets.lockout(metrics, weights)


@needs_root
def test_a_socket_that_another_user_left_is_named(context, folder):
    (folder / "weights").touch()
    with not_as_root(), pytest.raises(CommandError, match=f"--weights: .* replace {folder}/weights"):
        sockets.publish(context, "--weights", f"ipc://{folder}/weights")
