import asyncio
import inspect
import json
import time

import httpx
import numpy as np
import pytest

import slotwise_client
from slotwise_client import (
    Arm,
    AsyncClient,
    Cell,
    Client,
    Late,
    Refused,
    Registered,
    SlotwiseError,
    Unavailable,
)
from tests.arms import CQI, PAPER
from tests.stores import keys


class Lossy(httpx.HTTPTransport):
    """Delivers every request, and loses the next `losses` replies."""

    losses = 0

    def handle_request(self, request):
        response = super().handle_request(request)
        if self.losses:
            self.losses -= 1
            response.close()
            raise httpx.ReadError("lost")
        return response


@pytest.fixture
def transport():
    return Lossy()


@pytest.fixture
def client(service, new_cell, transport):
    with Client(service.url, cell=new_cell().name, retries=2, transport=transport) as client:
        client.configure(policy="round-robin")
        client.register({"ids": ["a", "b", 3], "model": CQI}, wait=True)
        yield client


def test_public_names():
    assert slotwise_client.__all__ == [
        *("Applied", "Arm", "ArmSummary", "AsyncClient", "Cell", "Client"),
        *("Decision", "Late", "Refused", "Registered", "SlotwiseError", "Unavailable"),
    ]


def test_the_two_clients_have_the_same_methods():
    def methods(kind):
        public = {name: member for name, member in inspect.getmembers(kind) if not name.startswith("_")}
        return {name.replace("aclose", "close"): inspect.signature(member) for name, member in public.items()}

    assert {n: own for n, own in methods(Client).items() if n != "attach"} == methods(AsyncClient)


def test_the_types_name_the_fields_that_the_service_sends(client):
    assert client.cell().keys() == Cell.__annotations__.keys()
    assert client.arm(3).keys() == Arm.__annotations__.keys()
    assert client.register([]).keys() == Registered.__annotations__.keys()
    assert client.apply(client.export()).keys() == slotwise_client.Applied.__annotations__.keys()


def test_a_retraining_that_is_sent_again_is_asked_for_once(client, transport, store):
    transport.losses = 2
    client.retrain(7, wait=True)
    assert store.hget(keys.of_cell(client.cell()["name"]).head, "updates_asked") == b"7"


def test_arms_are_managed_and_numpy_is_taken(client):
    model = {**PAPER, "transitions": np.array(PAPER["transitions"])}
    assert client.replace_arm("b", {"model": model}, wait=True)["model"]["rewards"] == PAPER["rewards"]
    client.remove_arm("a")
    assert (
        [arm["id"] for arm in client.arms()] == [arm["id"] for arm in client.export()["arms"]] == ["b", "3"]
    )
    assert client.report({np.int64(3): np.int64(4)}).assignments == {"3": "default"}
    decision = client.report(
        np.array([1, 2]), roster=client.cell()["roster"], unavailable={"b"}, rewards={3: 8}
    )
    assert decision.assignments == {"3": "default"}
    assert client.arm(3)["mean_reward"] == pytest.approx((8 + 0.2344) / 2)


def test_slots_are_numbered_from_where_the_cell_stands(client, service):
    assert [client.report({"a": 1}).slot, client.report({"a": 1}, slot=10).slot] == [0, 10]
    with Client(service.url, cell=client.cell()["name"]) as successor:
        assert successor.report({"a": 2}).slot == 11
    with pytest.raises(Refused, match="slot_conflict"):
        client.report({"a": 1})
    assert client.report({"a": 1}).slot == 12


def test_a_refusal_spends_no_slot(client):
    with pytest.raises(Refused, match="no state 99") as refusal:
        client.report({"a": 99})
    assert (refusal.value.status, refusal.value.code) == (422, "invalid_state")
    assert client.report({"a": 1}).slot == 0


def test_a_lost_reply_is_retried_and_applied_once(client, transport):
    states, served = {"a": 1, "b": 1, 3: 1}, []
    for _ in range(3):
        transport.losses = 2
        served += client.report(states).assignments
    assert sorted(served) == ["3", "a", "b"]
    assert client.cell()["last_slot"] == 2
    transport.losses = 1
    client.remove_arm("a")
    assert len(client.arms()) == 2


def test_a_slot_of_unknown_fate_is_not_reused(client, transport):
    client.report({"a": 1})
    transport.losses = 3
    with pytest.raises(Unavailable, match="ReadError"):
        client.report({"a": 1})
    assert client.report({"a": 2}).slot == 2


@pytest.mark.parametrize("name", ["..", "a/../../cells", "a?cell=other"])
def test_an_id_cannot_reach_another_route(client, name):
    with pytest.raises(Refused):
        client.remove_arm(name)
    assert len(client.arms()) == 3


def test_a_proxys_answers():
    answers = [httpx.Response(503), httpx.Response(403, text="<html>")]
    with Client(api_key="k", transport=httpx.MockTransport(lambda _: answers.pop(0))) as client:
        with pytest.raises(SlotwiseError, match="status 403"):
            client.cell()
        assert answers == []


def test_the_async_client(service):
    async def drive():
        async with AsyncClient(service.url, cell="async") as client:
            await client.configure(capacity=1, policy="whittle")
            await client.register([{"id": "a", "model": CQI}, {"id": "b", "model": CQI}], wait=True)
            decisions = [await client.report({"a": cqi, "b": 8}, explain=True) for cqi in (3, 12)]
            await client.delete_cell()
            with pytest.raises(Refused, match="unknown_cell"):
                await client.cell()
            return decisions

    first, second = asyncio.run(drive())
    assert (first.slot, list(first.assignments), second.slot, list(second.assignments)) == (
        0,
        ["b"],
        1,
        ["a"],
    )
    assert second.explain["a"]["score"] == {"default": 3.9023}


def test_a_slot_past_its_deadline_is_late_and_the_next_goes_on():
    numbers = []

    def answer(request):
        numbers.append(json.loads(request.content)["slot"])
        if len(numbers) == 1:
            time.sleep(request.extensions["timeout"]["read"])
            raise httpx.ReadTimeout("no answer")
        return httpx.Response(
            200, json={"slot": numbers[-1], "assignments": {}, "policy": "auto", "plan_version": 1}
        )

    with Client(transport=httpx.MockTransport(answer)) as client:
        with pytest.raises(Late):
            client.report(slot=7, deadline=0.02)
        assert client.report(deadline=60).slot == 8
    assert numbers == [7, 8]
