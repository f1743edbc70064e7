"""Receives each slot's metrics from the gNB, and sends the reply."""

import time
from contextlib import suppress
from threading import Event
from typing import Any

import zmq

from slotwise_service.edgeric import messages
from slotwise_service.edgeric.accounts import DECISION_LAG
from slotwise_service.edgeric.controller import Controller
from slotwise_service.edgeric.messages import Metrics
from slotwise_service.edgeric.status import Status


class Loop:
    def __init__(self, controller: Controller, status: Status, metrics: Any, weights: Any, mcs: Any) -> None:
        self._controller, self._status = controller, status
        self._metrics, self._weights, self._mcs = metrics, weights, mcs
        metrics.rcvtimeo = 200

    def run(self, stopped: Event) -> None:
        shown, newer = time.monotonic(), None
        while not stopped.is_set():
            if metrics := newer or self._receive():
                newer = self._answer(metrics)
            if time.monotonic() >= shown + 1:
                print(self._status.line(), flush=True)
                shown = time.monotonic()

    def _receive(self) -> Metrics | None:
        with suppress(zmq.Again):
            metrics = messages.read_metrics(self._metrics.recv())
            self._status.unreadable += not metrics
            return metrics
        return None

    def _answer(self, metrics: Metrics) -> Metrics | None:
        """Reply to the metrics, and return any newer metrics that arrived meanwhile.

        The gNB drops a reply two slots after its counter, yet a decision that is a slot or two old still does
        far better than the gNB's own scheduler. So a late reply is sent with the newer metrics' counter.
        """
        reply = self._controller.answer(metrics)
        newer = self._receive() if self._metrics.get(zmq.EVENTS) & zmq.POLLIN else None
        slot = newer.slot if newer and 0 < newer.slot - metrics.slot <= 2 * DECISION_LAG else metrics.slot
        if reply and self._controller.admits(reply, metrics, slot):
            if reply.mcses is not None:
                self._mcs.send(messages.mcses(slot, reply.mcses))
            self._weights.send(messages.weights(slot, reply.weights))
        self._status.count(metrics, bool(reply), self._controller.overruled)
        return newer
