"""A controller that does everything at once, while the API is killed under it. It keeps its own books."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slotwise_client import Client

RATES, MODULUS, EXPIRY, CAPACITY, SLOTS = [1.0, 2.0, 5.0], 200, 6, 2, 330


@pytest.mark.slow
def test_the_record_is_the_controllers_own(victim):
    random, books, silent, due, sent = np.random.default_rng(1), {}, {}, {}, []
    users, number, epoch = ["0", "1", "2"], MODULUS - 20, 0
    template = {"model": {"kind": "throughput", "rates": RATES}, "min_share": 0.05}
    with Client(victim.url, cell="unruly", retries=40) as client, ThreadPoolExecutor(1) as pool:
        client.configure(
            capacity=CAPACITY,
            template=template,
            expire_after=EXPIRY,
            slot_modulus=MODULUS,
            bad_entries="skip",
        )
        for step in range(SLOTS):
            if step == 160:
                killing = pool.submit(lambda: victim.children("api")[0].kill())
            if step in (130, 170):  # a restart forgets what it had yet to send
                number, epoch, due = int(random.integers(MODULUS)), epoch + 1, {}
            if random.random() < 0.08:
                users = [*users[:2], *users[2:][-3:], f"user-{step}"]
            levels = {user: int(random.integers(3)) for user in users if random.random() < 0.9}
            garbage = {user: [1835, "n/a", -2][step % 3] for user in levels if random.random() < 0.05}
            told = due.pop(step, [])
            report = {
                "slot": number,
                "epoch": epoch,
                "feedback": [{"slot": n, "rewards": {u: r}} for n, u, r, _ in told],
            }
            decision = client.report(levels | garbage, **report)
            sent.append((levels | garbage, report, decision))

            sound = levels.keys() - garbage.keys()
            assert decision.slot == number
            assert decision.assignments.keys() <= sound
            assert len(decision.assignments) == min(CAPACITY, len(sound))
            assert decision.skipped.keys() & levels.keys() == garbage.keys()
            for _, _, reward, entry in told:
                entry[1] = reward
            for user in sound:
                entry = [user in decision.assignments, RATES[levels[user]] * (user in decision.assignments)]
                books.setdefault(user, []).append(entry)
                for delay in random.integers(1, 65, random.integers(3) * entry[0]):
                    due.setdefault(step + delay, []).append((number, user, random.random(), entry))
            silent = {user: 0 if user in levels else silent.get(user, 0) + 1 for user in books}
            books = {user: entries for user, entries in books.items() if silent[user] < EXPIRY}

            if random.random() < 0.2:
                states, again, first = sent[-int(random.integers(1, min(len(sent), 60) + 1))]
                assert client.report(states, **again) == first
            number = (number + 1) % MODULUS
        killing.result()
        records = {arm["id"]: [arm["share"], arm["mean_reward"]] for arm in client.arms()}
    assert records == {user: pytest.approx(np.mean(entries, axis=0)) for user, entries in books.items()}
