"""What the flow rule guarantees, in seeded random mixes of all the features."""

from itertools import pairwise

import numpy as np
import pytest

from tests.arms import CQI_RATES
from tests.marks import slow
from tests.mixes import SLOTS, Mix
from tests.oracles import can_be_laid_out

CAPS = ("max_rate", "max_share", "user_max_rate")


def mix_of(seed):
    """Promises that plainly cannot hold together are refused, and the next draw is taken."""
    for draw in range(20):
        try:
            return Mix([seed, draw], keeps_late=seed % 3 == 2)
        except ValueError as error:
            if getattr(error, "code", None) != "overpromised":
                raise
    raise AssertionError("every draw was refused")


@pytest.fixture(scope="module", params=[*range(3), *map(slow, range(3, 60))])
def mix(request):
    return mix_of(request.param)


def members(mix, field, value):
    return [n for n, terms in enumerate(mix.flows.values()) if terms[field] == value]


def by_user(mix):
    """[T, users, H], with the bandit arm last."""
    users = [members(mix, "user", user) for user in mix.users] + [[-1]]
    return np.stack([mix.grants[:, own].sum(axis=1) for own in users], axis=1)


def open_resources(mix, n):
    """[T, H]: where the flow could have used a unit. A cell with a link waits out a deep fade."""
    levels, barred = mix.levels[:, n], np.isin(mix.names, mix.flows[f"{n}"]["barred"])
    heard = (levels.mean(axis=1) > 5) | (mix.settings["link"] is None)
    wanting = (mix.backlogs[:, n] > 0) & (mix.max_units[:, n] > 0) & heard
    return (levels > 0) & ~barred & (mix.capacities > 0) & wanting[:, None]


def is_capped(mix, n):
    terms = mix.flows[f"{n}"]
    siblings = [mix.flows[f"{m}"] for m in members(mix, "user", terms["user"])]
    in_slice = mix.slices.get(terms["slice"], {}).get("max_share")
    return in_slice or any(cap in terms for cap in CAPS) or any("user_max_rate" in own for own in siblings)


def most_in_a_second(amounts):
    return np.convolve(amounts, np.ones(1000), "valid").max() / 1000


def test_no_limit_is_passed(mix):
    units, owned = mix.grants.sum(axis=2), by_user(mix)
    assert (mix.grants.sum(axis=1) <= mix.capacities).all()
    assert (units[:, :-1] <= mix.max_units).all()
    assert owned.any(axis=2).sum(axis=1).max() <= (mix.settings["max_grants"] or np.inf)
    for slot in range(0, SLOTS * mix.settings["contiguous"], 7):
        assert can_be_laid_out([own for own in owned[slot] if own.any()], mix.capacities[slot])
    offered, unit = mix.capacities.sum(axis=1).mean(), 0.12 * CQI_RATES[15] / 1000
    for n, (id, terms) in enumerate(mix.flows.items()):
        assert not mix.grants[:, n][(mix.levels[:, n] <= 0) | np.isin(mix.names, terms["barred"])].any()
        assert not units[mix.backlogs[:, n] == 0, n].any()
        assert most_in_a_second(mix.bearers[id].rates) <= 1.07 * terms.get("max_rate", np.inf) + unit
        assert most_in_a_second(units[:, n]) / offered <= 1.07 * terms.get("max_share", np.inf)
        capped = [m for m in members(mix, "user", terms["user"]) if "min_rate" not in mix.flows[f"{m}"]]
        rates = sum((mix.bearers[f"{m}"].rates for m in capped), np.zeros(SLOTS))
        assert most_in_a_second(rates) <= 1.08 * terms.get("user_max_rate", np.inf) + 30 * unit
    in_a, in_b = (units[:, members(mix, "slice", name)].sum(axis=1) for name in "ab")
    assert most_in_a_second(in_b) / offered <= 1.07 * (mix.slices["b"]["max_share"] or 1)
    assert (units.sum(axis=1) - in_a).mean() / offered <= 1.001 - (mix.slices["a"]["dedicated_share"] or 0)


def test_no_unit_idles_while_a_flow_could_use_it(mix):
    owned, free = by_user(mix), mix.capacities - mix.grants.sum(axis=1)
    dedicated = np.ceil((mix.slices["a"]["dedicated_share"] or 0) * mix.full.sum())
    enough = 0.7 if mix.settings["link"] else 1 - 1e-9  # a link knows only about what a block holds
    spare_grant = owned.any(axis=2).sum(axis=1) < (mix.settings["max_grants"] or np.inf)
    for n, terms in enumerate(mix.flows.values()):
        own, levels = owned[:, list(mix.users).index(terms["user"])], mix.levels[:, n]
        usable = open_resources(mix, n) & (free > 0) & (free.sum(axis=1, keepdims=True) > dedicated)
        # A run cannot always grow, and a poorer unit would lower the level of a whole block.
        lowest = np.where(own > 0, levels, 99).min(axis=1, keepdims=True)
        may_grow = (levels >= lowest) & (not mix.settings["contiguous"] or len(mix.names) == 1)
        usable &= np.where(own.any(axis=1, keepdims=True), may_grow, spare_grant[:, None])
        room = (mix.grants[:, n] * 15 * CQI_RATES[levels]).sum(axis=1)
        wanting = (room < mix.backlogs[:, n] * enough) & (mix.grants[:, n].sum(axis=1) < mix.max_units[:, n])
        assert is_capped(mix, n) or np.flatnonzero(usable.any(axis=1) & wanting).tolist() == [], n


def longest_wait(mix, n):
    """The slots in which the flow could have been served in its longest wait, and that wait's span."""
    could, units = open_resources(mix, n).any(axis=1), mix.grants[:, n].sum(axis=1)
    ends = np.flatnonzero(np.concatenate([[1], (units > 0) | (mix.backlogs[:, n] == 0), [1]])) - 1
    spans = [slice(a + 1, b) for a, b in pairwise(ends) if b > a + 1]
    return max(((could[span].sum(), span) for span in spans), key=lambda each: each[0], default=(0, None))


def test_no_flow_starves_unless_promises_take_its_part_and_it_is_warned_of(mix):
    def promised(terms):
        in_slice = mix.slices.get(terms["slice"], {}).get("min_share")
        return in_slice or terms["model"]["deadline_ms"] or "min_rate" in terms or "min_share" in terms

    privileged = [n for n, terms in enumerate(mix.flows.values()) if promised(terms)]
    for n, (id, terms) in enumerate(mix.flows.items()):
        waited, span = longest_wait(mix, n)
        if waited > 1100 and not is_capped(mix, n):
            others = [m for m in range(len(mix.flows) + 1) if m not in privileged]
            left = mix.grants[span][:, others].sum() / mix.capacities[span].sum()
            assert left < 0.2 or set(members(mix, "user", terms["user"])) - {n} & set(privileged), id
            assert id in mix.starved


def test_a_promise_that_is_shown_as_kept_is_kept(mix):
    offered = mix.capacities.sum(axis=1)
    for n, (id, terms) in enumerate(mix.flows.items()):
        bearer, shown, could = mix.bearers[id], mix.suspended[id], open_resources(mix, n).any(axis=1)
        # A floor may still be owed 300 ms, and one of an arm that is not in the report is owed nothing.
        if bearer.source.packets is None and "min_rate" in terms and "min_rate" not in shown:
            assert bearer.rates.sum() >= terms["min_rate"] * ((mix.levels[:, n, 0] >= 0).sum() - 350), id
        if bearer.source.packets is None and "min_share" in terms and "min_share" not in shown:
            idle = (offered - mix.grants.sum(axis=(1, 2)))[bearer.units > 0].sum() * bool(
                mix.settings["max_grants"]
            )
            assert bearer.units.sum() + idle >= terms["min_share"] * (
                offered[could].sum() - 350 * offered.max()
            ), id
        reachable = mix.levels[:, n].max(axis=1) != 0
        if terms["model"]["deadline_ms"] and "deadline_ms" not in shown and reachable.all():
            assert 125 * bearer.rates.sum() >= 0.8 * bearer.source.packets[:-3, 1].sum(), id
        if terms["max_wait"] and mix.settings["link"] is None:
            assert longest_wait(mix, n)[0] <= terms["max_wait"], id
    filling = [
        n for n in members(mix, "slice", "a") if not is_capped(mix, n) and not mix.flows[f"{n}"]["barred"]
    ]
    always = [
        n
        for n in filling
        if (mix.levels[:, n] > 5).all() and min(mix.backlogs[:, n].min(), mix.max_units[:, n].min()) == np.inf
    ]
    if always and not mix.settings["max_grants"]:
        got = mix.grants[:, members(mix, "slice", "a")].sum() / offered.sum()
        assert got >= 0.88 * (mix.slices["a"]["min_share"] or 0)
