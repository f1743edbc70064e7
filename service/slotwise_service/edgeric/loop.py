"""Answering each slot's metrics as they come."""

import time
from contextlib import suppress
from threading import Event
from typing import Any

import zmq

from slotwise_service.edgeric import messages
from slotwise_service.edgeric.accounts import AHEAD
from slotwise_service.edgeric.controller import Controller
from slotwise_service.edgeric.messages import Metrics
from slotwise_service.edgeric.status import Status


class Loop:
    def __init__(self, controller: Controller, status: Status, metrics: Any, weights: Any, mcs: Any) -> None:
        self._controller, self._status = controller, status
        self._metrics, self._weights, self._mcs = metrics, weights, mcs
        metrics.rcvtimeo = 200

    def run(self, stopped: Event) -> None:
        shown, waiting = time.monotonic(), None
        while not stopped.is_set():
            if seen := waiting or self._receive():
                waiting = self._answer(seen)
            if time.monotonic() >= shown + 1:
                print(self._status.line(), flush=True)
                shown = time.monotonic()

    def _receive(self) -> Metrics | None:
        with suppress(zmq.Again):
            seen = messages.read_metrics(self._metrics.recv())
            self._status.garbage += not seen
            return seen
        return None

    def _answer(self, seen: Metrics) -> Metrics | None:
        """Returns the metrics that came meanwhile.

        The gNB drops a reply two slots after its counter, and a decision that is a slot or two older does
        far better than its stock scheduler. So such a one goes out under the newer counter.
        """
        reply = self._controller.answer(seen)
        waiting = self._receive() if self._metrics.get(zmq.EVENTS) & zmq.POLLIN else None
        slot = waiting.slot if waiting and 0 < waiting.slot - seen.slot <= 2 * AHEAD else seen.slot
        if reply and self._controller.admits(reply, seen, slot):
            if reply.mcses is not None:
                self._mcs.send(messages.mcses(slot, reply.mcses))
            self._weights.send(messages.weights(slot, reply.weights))
        self._status.count(seen, bool(reply), self._controller.overruled)
        return waiting
