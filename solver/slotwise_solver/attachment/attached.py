"""An attached cell, and the thread that keeps it in touch with the service."""

import threading
import time
from collections.abc import Callable

from slotwise_client import Refused, SlotwiseError, Unavailable
from slotwise_solver import warm_up
from slotwise_solver.attachment.handover import Handover
from slotwise_solver.attachment.holder import Holder
from slotwise_solver.protocol.client_types import Answer
from slotwise_solver.protocol.parsing import Parsed

_EVERY, _WHEN_IDLE = 0.08, 0.3  # seconds between batches
_PATIENCE = 30.0


class AttachedCell(Holder):
    """A cell of the service that decides in this process. `Client.attach` makes it.

    `report` takes and returns what the client's does, and waits for nothing. Once the service has refused a
    batch, as after another holder took the cell, every call raises that `Refused`.

    Attributes:
        dropped_slots: How many never reached the log, as the service was away for too long. They still
            count in the arms' records.
    """

    def __init__(
        self, take: Callable[[], bytes], send: Callable[[bytes], bytes], release: Callable[[], None]
    ) -> None:
        """The functions are the three requests. `send` makes one attempt."""
        warm_up.of_every_slot()  # any setting may come later
        super().__init__(Handover.unpacked(take()))
        self._send, self._release, self.dropped_slots = send, release, 0
        self._end: BaseException | None = None  # why it decides no more
        self._trouble: SlotwiseError | None = None  # why the last exchange failed
        self._begun, self._done, self._wanted = 0, 0, 0  # exchanges, by their numbers
        self._news = threading.Condition()
        self._thread = threading.Thread(target=self._keep_in_touch, name="slotwise-attached", daemon=True)
        self._closed = False
        self._thread.start()

    def flush(self, timeout: float = _PATIENCE) -> None:
        """Return once the service has stored every slot so far, and its changes so far hold here.

        Raises `Unavailable` after `timeout` seconds. The cell then stays attached, and goes on trying.
        """
        with self._news:
            wanted = self._wanted = self._begun + 1
            self._news.notify_all()
            self._news.wait_for(lambda: self._done >= wanted or self._end, timeout)
            if self._done < wanted:
                raise self._end or Unavailable(
                    f"the slots are not stored after {timeout:g} s: {self._trouble}"
                )

    def close(self, timeout: float = _PATIENCE) -> None:
        """Flush, and let the cell go. If that raises, the cell is let go all the same, by its lease."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
        try:
            self.flush(timeout)
        finally:
            self._stop(SlotwiseError("the attached cell is closed; attach it again"))
        self._thread.join()
        self._release()

    def _report(self, parsed: Parsed, explain: bool) -> Answer:
        if self._end:
            raise self._end.with_traceback(None)
        return super()._report(parsed, explain)

    def _stop(self, why: BaseException) -> None:
        with self._news:
            self._end = self._end or why
            self._news.notify_all()

    def _keep_in_touch(self) -> None:
        started = time.monotonic()
        try:
            while True:
                with self._news:
                    left = started + _EVERY - time.monotonic()
                    self._news.wait_for(
                        lambda: self._end or (self._wanted > self._done and not self._trouble), left
                    )
                    if self._end:
                        return
                    busy = self._fresh or self._chunks or self._wanted > self._done
                    if not busy and time.monotonic() < started + _WHEN_IDLE:
                        self._news.wait(_EVERY / 4)
                        continue
                    self._begun, started = self._begun + 1, time.monotonic()
                self._exchange()
        except Exception as error:  # the controller hears of it in its next call
            self._stop(error)

    def _exchange(self) -> None:
        """After a failure it first asks with an empty batch, which is little work."""
        asking = self._trouble is not None
        batch = self._batch(empty=asking)
        try:
            news = Handover.unpacked(self._send(batch.packed()))
        except Refused:
            raise
        except SlotwiseError as error:
            self._trouble = error
            return
        self._take_in(batch, news)
        with self._news:
            self._trouble, self.dropped_slots = None, news.dropped_slots
            self._done = self._done if asking else self._begun
            self._news.notify_all()
