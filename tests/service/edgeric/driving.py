"""Runs the controller against the stand-in in one process, without sockets."""

from slotwise_service.edgeric import messages
from slotwise_service.edgeric.controller import SYMBOLS, Controller, Radio
from slotwise_solver import Scheduler
from tests.gnb import FIRST_RNTI, UNITS, Ue

FLOW = {"kind": "flow", "symbols": SYMBOLS}


def fading(count, **traffic):
    return [Ue((12, 10, 8, 5)[n % 4], swing=2, **traffic) for n in range(count)]


def arm(place, deadline_ms=None, **promises):
    return {"id": str(FIRST_RNTI + place), "model": FLOW | {"deadline_ms": deadline_ms}, **promises}


def driven(gnb, slots=2000, seen=lambda slot: True, arms=(), link=None, rates="cqi", slot_ms=1):
    """The cell, and the controller's warnings."""
    template = {"model": FLOW | {"rates": rates}}
    settings = {"capacity": UNITS, "template": template, "bad_entries": "skip", "slot_ms": slot_ms}
    cell, warnings = (
        Scheduler({"cell": settings | {"link": link, "max_grants": gnb.max_pdschs}, "arms": arms}),
        [],
    )
    controller = Controller(cell, Radio(UNITS, rates, gnb.max_pdschs, bool(link), slot_ms), warnings.append)
    for _ in range(slots):
        metrics = messages.read_metrics(gnb.step())
        reply = seen(metrics.slot) and controller.answer(metrics)
        if reply and controller.admits(reply, metrics, metrics.slot):
            mcses = reply.mcses and messages.mcses(metrics.slot, reply.mcses)
            gnb.hear(messages.weights(metrics.slot, reply.weights), mcses)
    return cell, warnings


def stock(gnb, slots=2000):
    """Let the gNB schedule its users by itself."""
    for _ in range(slots):
        gnb.step()
    return gnb
