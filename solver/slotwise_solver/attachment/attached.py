"""An attached cell, and the thread that exchanges its batches with the service."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable

from msgspec import msgpack

import slotwise_types
from slotwise_solver import warm_up
from slotwise_solver.attachment.batches import BATCH_SECONDS
from slotwise_solver.attachment.handover import Handover
from slotwise_solver.attachment.holder import Holder
from slotwise_solver.protocol.parsing import Parsed
from slotwise_types import Decision

_IDLE_BATCH_SECONDS = 0.3  # between batches that have no slots
_FLUSH_SECONDS = 30.0
_WARNING_SECONDS = 10.0  # between two warnings that batches fail

log = logging.getLogger("slotwise.attached")


class AttachedCell(Holder):
    """A cell of the service that decides in this process. `Client.attach` makes it.

    `report` takes and returns what the client's does, and waits for nothing. Once the service has refused a
    batch, as after another holder took the cell, every call raises that `Refused`. While batches fail for
    any other cause, it goes on deciding, and warns on the logger `slotwise.attached`.

    It works only in the process that attached it, since a forked child does not inherit its thread.

    Attributes:
        dropped_slots: How many slots never reached the log, because the service was unreachable for too
            long. They still count in the arms' statistics.
    """

    def __init__(
        self, take: Callable[[], bytes], send: Callable[[bytes], bytes], release: Callable[[], None]
    ) -> None:
        """The arguments make the client's three requests: take the cell, send one batch, and release it."""
        warm_up.of_every_slot()  # The settings may change later, so load the kernels for all of them.
        super().__init__(msgpack.decode(take(), type=Handover))
        self._send, self._release, self.dropped_slots = send, release, 0
        # The client of release 4be9fe5 has a decision and errors of its own, which `send` raises and its
        # users catch (test_first_client.py). Later clients export those of `slotwise_types`.
        self._types = sys.modules.get("slotwise_client", slotwise_types)
        if self._types.Refused is not slotwise_types.Refused:
            self._refused = type("RefusedCall", (self._types.Refused, ValueError), {})
        self._fatal_error: BaseException | None = None  # Once it is set, every call raises it.
        self._send_error: Exception | None = None  # the last failure; a probe that succeeds does not clear it
        self._probing, self._next_warning, self._process = False, 0.0, os.getpid()
        self._begun, self._done, self._wanted = 0, 0, 0  # the numbers of exchanges; `flush` sets `_wanted`
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._keep_exchanging, name="slotwise-attached", daemon=True)
        self._closed = False
        self._thread.start()

    def flush(self, timeout: float = _FLUSH_SECONDS) -> None:
        """Return once the service has stored every slot so far, and its changes so far hold here.

        Raises `Unavailable` after `timeout` seconds. The cell then stays attached, and goes on trying.
        """
        self._check_process()
        with self._changed:
            wanted = self._wanted = self._begun + 1
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._done >= wanted or self._fatal_error, timeout)
            if self._done < wanted:
                raise self._fatal_error or self._types.Unavailable(
                    f"the slots are not stored after {timeout:g} s: {self._send_error}"
                )

    def close(self, timeout: float = _FLUSH_SECONDS) -> None:
        """Flush, and release the cell. If the flush raises, the cell is free once its lease runs out.

        In a forked child it does nothing, since the cell is the parent's.
        """
        if os.getpid() != self._process:
            return
        with self._lock:
            if self._closed:
                return
            self._closed = True
        try:
            self.flush(timeout)
        finally:
            self._stop(self._types.SlotwiseError("the attached cell is closed; attach it again"))
        self._thread.join()
        self._release()

    def _report(self, parsed: Parsed, explain: bool) -> Decision:
        self._check_process()
        if self._fatal_error:
            raise self._fatal_error.with_traceback(None)
        answer = super()._report(parsed, explain)
        return answer if self._types.Decision is Decision else self._types.Decision(*answer)

    def _check_process(self) -> None:
        """Call this before taking a lock, which the parent's thread may have held at the fork."""
        if os.getpid() != self._process:
            raise self._types.SlotwiseError(
                f"process {self._process} attached this cell, and the slots of a forked child would never be "
                "stored; call attach() after the fork, in the process that reports"
            )

    def _stop(self, error: BaseException) -> None:
        with self._changed:
            self._fatal_error = self._fatal_error or error
            self._changed.notify_all()

    def _keep_exchanging(self) -> None:
        started = time.monotonic()
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(
                        lambda: self._fatal_error or (self._wanted > self._done and not self._send_error),
                        started + BATCH_SECONDS - time.monotonic(),
                    )
                    if self._fatal_error:
                        return
                    busy = self._new_slots or self._chunks or self._wanted > self._done
                    if not busy and time.monotonic() < started + _IDLE_BATCH_SECONDS:
                        self._changed.wait(BATCH_SECONDS / 4)
                        continue
                    self._begun, started = self._begun + 1, time.monotonic()
                self._exchange()
        except Exception as error:  # The controller's next call raises it.
            self._stop(error)

    def _exchange(self) -> None:
        """Send a batch and apply the reply. After a failure, probe with an empty batch, which is cheap."""
        probing = self._probing
        batch = self.next_batch(empty=probing)
        try:
            handover = msgpack.decode(self._send(msgpack.encode(batch)), type=Handover)
        except self._types.Refused:
            raise
        except self._types.SlotwiseError as error:
            self._note_failure(error)
            return
        self.apply_reply(batch, handover)
        recovered = self._send_error and not probing
        with self._changed:
            self._probing, self.dropped_slots = False, handover.dropped_slots
            if not probing:
                self._send_error, self._done = None, self._begun
            self._changed.notify_all()
        if recovered:
            self._next_warning = 0.0
            log.warning("slots are stored again; %d so far are missing from the log", self.dropped_slots)

    def _note_failure(self, error: Exception) -> None:
        self._send_error, self._probing = error, True
        if (now := time.monotonic()) >= self._next_warning:
            self._next_warning = now + _WARNING_SECONDS
            log.warning("the attached cell goes on deciding, but its slots are not being stored: %s", error)
