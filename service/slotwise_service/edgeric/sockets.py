"""The three ZeroMQ sockets, and the rights on their files, which ZeroMQ never complains of.

A process can connect to an `ipc://` socket only if it may write to its file. The gNB makes the file of the
metrics, and we make those of the replies, so either side can be locked out if the two run as different users.
"""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path
from shlex import quote
from typing import Any

import zmq

from slotwise_service.base.errors import CommandError

_LONGEST_MESSAGE = 2**20


def subscribe(context: zmq.Context[Any], flag: str, address: str) -> Any:
    socket = _newest_only(context, zmq.SUB)
    socket.subscribe(b"")
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise _unusable(flag, error) from None
    return socket


def publish(context: zmq.Context[Any], flag: str, address: str) -> Any:
    socket = _newest_only(context, zmq.PUB)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        socket.close()
        if error.errno in (errno.EADDRINUSE, errno.EACCES) and (file := _file(address)):
            raise CommandError(
                f"{flag}: this user may not make or replace {file}. If another user's run left it, remove it"
            ) from None
        raise _unusable(flag, error) from None
    return socket


def _newest_only(context: zmq.Context[Any], kind: int) -> Any:
    socket = context.socket(kind)
    socket.conflate, socket.maxmsgsize = 1, _LONGEST_MESSAGE
    return socket


def _unusable(flag: str, error: zmq.ZMQError) -> CommandError:
    return CommandError(f"{flag}: {error.strerror}; give one like ipc:///PATH or tcp://HOST:PORT")


def _file(address: str) -> Path | None:
    return Path(address.removeprefix("ipc://")) if address.startswith("ipc://") else None


def lockout(metrics: str, *replies: str) -> str | None:
    """Given the sockets' addresses, say which side may not connect to the other, and how to mend that."""
    if not (theirs := _file(metrics)):
        return None
    with suppress(FileNotFoundError):  # The gNB has not started yet.
        try:
            owner = theirs.stat().st_uid
        except PermissionError:
            return f"this user may not look into {theirs.parent}, where the gNB's socket is"
        if not os.access(theirs, os.W_OK, effective_ids=True):
            return _advice("this user", theirs, "sudo chmod", "the gNB")
        for ours in filter(None, map(_file, replies)):
            status = ours.stat()
            if owner not in (0, status.st_uid) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                return _advice("the gNB's user", ours, "chmod", "this command")
    return None


def _advice(who: str, file: Path, chmod: str, maker: str) -> str:
    return (
        f"{who} may not write to the socket {file}. Run this command as the gNB's user, "
        f"or run `{chmod} a+w {quote(str(file))}` after each start of {maker}"
    )
