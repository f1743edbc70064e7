import numpy as np
import pytest

from benchmarks import control_loops
from slotwise_solver import Scheduler
from tests.air import BANDS, Air, User, rayleigh
from tests.arms import CQI_RATES

FLOW = {"kind": "flow"}
CHOOSING = {"lag_ms": 7, "tries": 4, "choose_level": True}


def spread_out(hz):
    return [User(mean, hz) for mean in (12, 10, 8, 7)]


def best_fixed_level(user, n):
    """The Mbit/s of the whole band at the one level that is best in hindsight."""
    true = rayleigh(user.mean, user.hz, 2500, n).mean(axis=1)
    return max((true >= level).mean() * rate for level, rate in enumerate(CQI_RATES)) * 0.12 * 2 * len(BANDS)


@pytest.mark.parametrize(
    ("hz", "more"),
    [
        (30, {"answer": 1}),
        (70, {}),
        (30, {"answer": 60}),
        (30, {"every": 80}),
        (70, {"wideband": True}),
    ],
)
@pytest.mark.slow
def test_it_beats_trusting_the_reports_and_nears_the_best_fixed_level(hz, more):
    users = spread_out(hz)
    rates, blind = (Air(users, link=link, **more).mean_rates() for link in (True, False))
    assert np.log(rates).mean() > np.log(blind).mean() + 0.1
    assert rates.sum() > 0.9 * np.mean([best_fixed_level(user, n) for n, user in enumerate(users)])


@pytest.mark.slow
def test_it_gains_where_the_mac_picks_the_level():
    rates, blind = (Air(spread_out(30), choose=False, link=link).mean_rates() for link in (True, False))
    assert np.log(rates).mean() > np.log(blind).mean() + 0.1


def test_without_acks_it_still_shares_fairly_and_gains():
    air, blind = (Air(spread_out(70), answer=None, link=link) for link in (True, False))
    assert air.airtime() == pytest.approx(0.25, abs=0.04)
    assert air.mean_rates().sum() > blind.mean_rates().sum()
    assert air.view("error_rate") == [None] * 4


def test_trust_falls_with_speed_and_the_error_rate_is_that_of_the_blocks():
    air = Air([User(hz=hz) for hz in (2, 30, 150)])
    walking, driving, racing = air.view("report_trust")
    assert walking > 0.85 > driving > 0.25 > racing
    failed = air.failed[1500:].sum(axis=0) / (air.units[1500:] > 0).sum(axis=0)
    assert air.view("error_rate") == pytest.approx(failed, abs=0.06)


@pytest.mark.parametrize("bias", [-3, 0, 3])
@pytest.mark.slow
def test_the_acks_find_the_level_of_a_steady_channel(bias):
    air = Air([User(9, hz=0, bias=bias)], slots=4000)
    assert air.mean_rates(3000)[0] > 0.93 * CQI_RATES[9] * 0.12 * 12


@pytest.mark.parametrize(("choose", "bias"), [(True, 15), (False, 2)])
@pytest.mark.slow
def test_high_reports_bring_nothing_lasting(choose, bias):
    honest, lying = (
        Air([User(7, bias=own), User(), User(11)], choose=choose, slots=3500) for own in (0, bias)
    )
    assert lying.mean_rates(2000)[0] < 1.05 * honest.mean_rates(2000)[0]
    assert lying.airtime(2000)[0] < 1.15 / 3
    assert (lying.mean_rates(2000)[1:] > 0.9 * honest.mean_rates(2000)[1:]).all()


@pytest.mark.parametrize("terms", [{}, {"min_rate": 0.5}])
@pytest.mark.slow
def test_a_deaf_user_takes_no_more_than_its_part_and_comes_back(terms):
    air = Air([User(deaf=range(500, 3000), terms=terms), User(), User()], slots=6000)
    assert air.units[500:3000, 0].mean() < 12 / 3
    assert air.units[1500:3000, 1:].mean() > 0.85 * 12 / 3  # They wait for their peaks, and it has none.
    rates = air.mean_rates(5000)
    assert rates[0] > 0.8 * rates[1:].mean()


def test_a_gbr_is_kept_in_bytes_that_arrive():
    air = Air([User(7, 70, terms={"min_rate": 0.55}), User(), User(), User()])
    assert air.mean_rates()[0] == pytest.approx(0.55 * 1.03, rel=0.04)
    assert air.view("suspended")[0] == []


def test_a_first_report_is_served_near_its_level_and_a_deep_fade_is_waited_out():
    arms = [{"id": "bulk", "model": FLOW}, {"id": "call", "model": FLOW | {"deadline_ms": 20}}]
    cell = Scheduler({"cell": {"capacity": 9, "link": {"lag_ms": 2, "choose_level": True}}, "arms": arms})
    assert 8 <= cell.report({"bulk": 9}).levels["bulk"] <= 9
    for level in [6] * 300 + [5, 4, 3, 2] + [1] * 20:
        reply = cell.report({"bulk": level, "call": level}, backlogs={"call": 5})
    assert list(reply.grants) == ["call"]


def test_a_users_flows_share_a_level_and_only_the_first_answer_counts():
    arms = [{"ids": ["a", "b"], "user": "ue", "model": FLOW | {"coding": "worst-unit"}}]
    cell = Scheduler({"cell": {"capacity": 20, "link": CHOOSING}, "arms": arms})
    levels = cell.report({"a": 9, "b": 9}, backlogs={"a": 50, "b": 50}).levels
    assert levels["a"] == levels["b"]
    for _ in range(2):
        cell.report({}, feedback={"slot": 0, "acks": {"a": False}})
    cell.report({}, feedback={"slot": 0, "acks": {"a": True, "b": True}})
    assert [arm["error_rate"] for arm in cell.arms()] == [1, 0]


def test_tables_and_resources_may_change_under_what_was_learned():
    cell = Air(spread_out(30), slots=200).cell
    cell.replace_arm("0", {"model": FLOW | {"rates": [0, 1, 2]}})
    for resources in (BANDS[:2], ["x", "y", "z"]):
        cell.configure(resources=dict.fromkeys(resources, 2), link=CHOOSING)
        replies = [cell.report({"0": 2, "1": 9}) for _ in range(300)]
        assert {sum(sum(own.values()) for own in r.grants.values()) for r in replies} == {2 * len(resources)}
        assert max(reply.levels.get("0", 0) for reply in replies) == 2


@pytest.mark.parametrize(
    ("link", "model", "report", "cause"),
    [
        ({"lag_ms": -1}, {}, {}, "lag_ms"),
        ({"lag_ms": 1, "tries": 0}, {}, {}, "tries"),
        ({"lag_ms": 1}, {"rates": [2, 1]}, {}, "must rise"),
        ({"lag_ms": 1}, {"rates": list(range(129))}, {}, "may have 128"),
        ({"lag_ms": 1}, {}, {"level_ages": {"a": -2}}, "level_ages"),
    ],
)
def test_bad_input_names_its_cause(link, model, report, cause):
    with pytest.raises(ValueError, match=cause):
        Scheduler({"cell": {"link": link}, "arms": [{"id": "a", "model": FLOW | model}]}).report(
            {"a": 1}, **report
        )


def test_a_packet_with_no_time_for_another_try_goes_at_a_safer_level():
    def sent(backlog, delay):
        arms = [{"id": "a", "model": {"kind": "flow", "deadline_ms": 10}}]
        cell = Scheduler(
            {"cell": {"capacity": 50, "link": {"lag_ms": 1, "choose_level": True}}, "arms": arms}
        )
        for _ in range(100):
            cell.report({"a": 10}, backlogs={"a": 0})
        reply = cell.report({"a": 10}, backlogs={"a": backlog}, delays={"a": delay})
        level, units = reply.levels["a"], reply.grants["a"]["default"]
        assert units * CQI_RATES[level] * 15 >= backlog
        return level

    assert sent(200, 9) <= sent(200, 5) - 3
    assert sent(200, 11) == sent(200, 5)  # It is late whatever happens.
    assert sent(1500, 9) == sent(1500, 5)  # It needs most of the band as it is.


def test_control_loops_lose_no_packet():
    lost, bulk_mbps = control_loops.run(seed=4, seconds=1.5)
    assert not lost.any()
    assert bulk_mbps > 40
