"""In a real browser: the figures are those of the present, and a promise's story can be read."""

import re
import time

import numpy as np
import pytest
import redis
from playwright.sync_api import expect

from tests.arms import CHANNEL, CQI, CQI_RATES, rates
from tests.flows import whole
from tests.learning import World, payouts, unknown
from tests.pages import amount, column, figure, is_grey, point_at, visit
from tests.stores import keys

FLOW = {"kind": "flow"}
NONE, TIME = "\N{EN DASH}", r"\d\d:\d\d:\d\d"


def flows(*ids, **terms):
    return {"ids": list(ids), "model": FLOW, **terms}


def run(client, slots, levels, **fields):
    with client.attach() as cell:
        return [cell.report(levels, **fields).grants for _ in range(slots)]


def post(client, slots, levels, **fields):
    """Over HTTP, where every 50th slot makes a point of the trend."""
    for _ in range(slots):
        client.report(levels, **fields)


def test_a_full_cell_shows_all_its_blocks_and_no_more_after_flows_join(page, cell_of):
    client = cell_of("full", [flows("a")], capacity=52)
    run(client, 3000, {"a": 10})
    client.register(flows("b", "c"))
    run(client, 100, dict.fromkeys("abc", 10))
    visit(page, cell="full")
    expect(figure(page, "Throughput")).to_have_text(["17 Mbit/s", re.compile("over about (the last )?1 s")])
    expect(figure(page, "Blocks in use").first).to_have_text("100.0%")
    assert point_at(page, "#throughput", 0.5) == {"Throughput": f"{whole(10, 52):.3g} Mbit/s"}
    expect(page.locator("#load .tip")).to_contain_text("All flows: 100.0%")  # The charts share the pointer.


@pytest.mark.slow
def test_an_open_page_follows_a_slices_new_floor(page, cell_of):
    arms, levels = [flows("a", "b", slice="gold"), flows("c", "d", "e")], dict.fromkeys("abcde", 10)
    client = cell_of("sliced", arms, capacity=25, slices={"gold": {"min_share": 0.2}})
    run(client, 2000, levels)
    visit(page, cell="sliced")
    assert amount(column(page, "#slices", "Recently")) == pytest.approx(40, abs=1)
    client.configure(capacity=25, slices={"gold": {"min_share": 0.6}})
    run(client, 2010, levels)
    expect(column(page, "#slices", "Recently")).to_have_text(re.compile(r"^(59|60)\.\d%$"))
    assert amount(column(page, "#slices", "Over all slots")) == pytest.approx(50, abs=1)
    expect(column(page, "#events", "What happened")).to_contain_text(["min_share from 0.2 to 0.6"])


def test_a_cell_whose_controller_stopped_says_how_old_its_figures_are(page, cell_of, locked):
    client = cell_of("stopped", [flows("a")], capacity=25)
    post(client, 50, {"a": 10})
    with redis.Redis.from_url(locked.store_url) as store:
        older = {"reported_at": time.time() - 8 * 60, "revision": "older"}
        store.hset(keys.of_cell("stopped").head, mapping=older)
    visit(page)
    expect(column(page, "#cells", "Controller").first).to_have_text("Silent for 8 min")
    assert is_grey(column(page, "#cells", "Throughput").locator("span"))
    for link, name in (("stopped", "Throughput"), ("a", "Rate")):
        page.get_by_role("link", name=link, exact=True).first.click()
        expect(figure(page, name)).to_have_text([f"{whole(10):.3g} Mbit/s", "over about 1 s, 8 min ago"])
        expect(page.locator("#silence")).to_contain_text("no report for 8 min")
        assert is_grey(figure(page, name))


def test_a_device_shows_what_it_gets_and_when_and_why_its_gbr_was_suspended(page, cell_of):
    client = cell_of("road", [flows("car", "home")], capacity=25, slot_ms=5)
    run(client, 400, {"car": 2, "home": 10})  # These slots are before the promise.
    client.replace_arm("car", {"model": FLOW, "min_rate": 1})
    run(client, 400, {"car": 15, "home": 10})
    visit(page, cell="road", arm="car")
    state = column(page, "#promises", "State")
    expect(state).to_have_text("Kept")
    assert amount(column(page, "#promises", "Since it was promised")) > 1

    grants = run(client, 1001, {"car": 1, "home": 10})
    part = np.mean([sum(grant.get("car", {}).values()) for grant in grants[-200:]]) / 25
    page.reload()
    expect(state).to_have_text(
        re.compile(f"SuspendedSince {TIME}, for [0-9.]+ s .* On its present channel it needs")
    )
    expect(page.locator("#state")).to_contain_text("GBR suspended for")
    got = pytest.approx(part * whole(1) / 5, rel=0.1)
    assert (amount(figure(page, "Rate")), amount(column(page, "#promises", "Recently"))) == (got, got)
    assert amount(figure(page, "Part of the blocks")) == pytest.approx(100 * part, abs=3)
    assert float(point_at(page, "#rate", 1)["Rate"].split()[0]) == got
    assert (point_at(page, "#level", 0), point_at(page, "#level", 1)) == ({"Level": "2"}, {"Level": "1"})

    run(client, 800, {"car": 15, "home": 10})
    expect(state).to_have_text(re.compile(f"KeptIt was last suspended from {TIME} until {TIME}"))
    expect(column(page, "#events", "Event")).to_have_text(["resumed", "suspended", "changed", "joined"])
    expect(page.locator("#rate .mark")).to_have_count(3)
    assert point_at(page, "#level", 1) == {"Level": "15"}  # The open page's charts have grown.


@pytest.mark.slow
def test_frames_that_are_late_show_beside_the_bytes_and_count_as_a_missed_promise(page, cell_of):
    client = cell_of("xr", [{"id": "xr", "model": FLOW | {"deadline_ms": 9}}], capacity=25)
    slot_bytes, backlog = CQI_RATES[10] * 120 / 8 * 25, 0
    with client.attach() as cell:  # Every fourth frame is 2% more than can leave in time.
        for slot in range(2400):
            age = slot % 20
            backlog = 10 * slot_bytes * (0.9 if slot % 80 else 1.02) if age == 0 else backlog * (age < 10)
            grants = cell.report(
                {"xr": 10}, backlogs={"xr": backlog}, delays={"xr": age if backlog else None}
            ).grants
            backlog = max(backlog - sum(grants.get("xr", {}).values()) * slot_bytes / 25, 0)
    visit(page, cell="xr")
    expect(figure(page, "Promises missed").first).to_have_text("1")
    expect(column(page, "#arms", "Trouble")).to_contain_text("Deadline")
    assert point_at(page, "#promises-chart", 1)["Missing a promise"] == "1 arm"
    column(page, "#arms", "Flow").get_by_role("link").click()
    assert amount(figure(page, "Frames in time")) == pytest.approx(75, abs=2)
    assert amount(figure(page, "Bytes in time")) > 99
    assert amount(column(page, "#promises", "Recently")) == pytest.approx(75, abs=2)
    assert amount(figure(page, "Mean delay")) == pytest.approx(4.2, abs=0.3)
    assert point_at(page, "#delay", 1)["Deadline now"] == "9 ms"
    assert re.fullmatch(r"[\d,]+ bytes", point_at(page, "#backlog", 1)["Backlog"])


@pytest.mark.slow
def test_a_slice_under_its_floor_is_trouble_in_the_list_of_cells(page, cell_of):
    arms, slices = [flows("a", slice="gold"), flows("b", "c")], {"gold": {"min_share": 0.7}}
    client = cell_of("unguarded", arms, capacity=25, slices=slices, policy="proportional-fair")
    for _ in range(101):
        client.report(dict.fromkeys("abc", 10))
    visit(page)
    expect(page.get_by_role("row").filter(has_text="unguarded")).to_contain_text("under the floor: gold")


@pytest.mark.slow
def test_a_mixed_cell_with_a_modest_slice_and_a_long_id_reads_well_on_a_phone_too(page, cell_of):
    long = "urn:" + "x" * 124
    arms = [flows(long), flows("meter", slice="iot"), {"id": "age", "model": {"kind": "age", "success": 0.5}}]
    client = cell_of("mixed", arms, capacity=10, slices={"iot": {"min_share": 0.5}}, slot_ms=5)
    grants = run(client, 450, {long: 10, "meter": 10, "age": 20}, backlogs={"meter": 30})
    carried = np.mean([sum(each[long].values()) for each in grants]) * whole(10, 1) / 5 + 30 * 8 / 5000
    visit(page, cell="mixed")
    assert amount(figure(page, "Throughput")) == pytest.approx(carried, rel=0.02)
    expect(column(page, "#arms", "Reward a slot")).to_have_text("-20")
    expect(column(page, "#slices", "State")).to_have_text("Wants less than its floor")
    expect(page.locator("#slices .bad")).to_have_count(0)
    name = page.get_by_role("link", name=long)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert name.evaluate("link => link.scrollWidth <= link.clientWidth")
        assert name.bounding_box()["x"] + name.bounding_box()["width"] < width
    name.click()
    expect(page.locator("h1")).to_have_text(long)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.slow
def test_the_objective_is_not_drawn_above_its_bound(page, cell_of, locked):
    client = cell_of("bounded", [{"id": "a", "model": FLOW | {"rates": [1]}}], capacity=30)
    post(client, 100, {"a": 0})
    client.register({"ids": ["b", "c"], "model": FLOW | {"rates": [1]}}, wait=True)
    post(client, 150, dict.fromkeys("abc", 0))
    visit(page, cell="bounded")
    for part, count in ((0, 1), (1, 3)):
        best = count * np.log(30 * 0.12 / count)
        shown = {label: float(value) for label, value in point_at(page, "#objective", part).items()}
        assert shown == pytest.approx({"Objective": best, "Bound": best}, abs=0.01)
    expect(page.locator("#passed")).to_have_count(0)

    post(client, 50, dict.fromkeys("abc", 0), layers=dict.fromkeys("abc", 2))  # The bound counts one layer.
    page.reload()
    assert point_at(page, "#objective", 1)["Bound"] == NONE
    expect(page.locator("#passed")).to_contain_text("did not hold at 1 of 6 points")


def test_plans_are_shown_predicted_beside_observed_with_the_one_that_is_pinned(page, cell_of):
    client = cell_of("learner", [{"id": n, "model": unknown(1)} for n in range(2)], capacity=1)
    world = World(client, 2)
    world.run(payouts([0.2, 0.9]), 40)
    client.retrain(wait=True)
    client.pin(version := client.cell()["plan_version"])
    world.run(payouts([0.2, 0.9]), 40)
    client.retrain(wait=True)
    (plan,) = (each for each in client.plans() if each["version"] == version)
    visit(page, cell="learner", view="learning")
    expect(figure(page, "Live plan")).to_have_text([str(version), re.compile("^pinned")])
    expect(column(page, "#plans .chosen", "State")).to_have_text("live, pinned")
    expect(column(page, "#plans", "State").first).to_have_text(re.compile("newer than the pin|rejected"))
    shown = [amount(column(page, "#plans .chosen", name)) for name in ("Predicted", "Observed")]
    assert shown == pytest.approx([plan["predicted_reward"], plan["observed_reward"]], rel=1e-3)
    assert {"Predicted", "Observed"} <= point_at(page, "#predictions", 1).keys()


@pytest.mark.slow
def test_bandit_arms_show_their_reward_shares_indices_and_warnings(page, cell_of):
    arms = [
        {"id": "strong", "model": rates(5)},
        {"id": "weak", "model": rates(1), "min_share": 0.25},
        {"id": "hidden", "model": CHANNEL},
        {"id": "barred", "model": CHANNEL, "barred": ["default"]},
    ]
    post(cell_of("bandits", arms, policy="myopic"), 50, {"strong": 0, "weak": 0})
    visit(page, cell="bandits")
    expect(figure(page, "Mean reward")).to_have_text(["5", "a slot, over all slots"])
    expect(page.locator("#warnings")).to_contain_text("Arm 'barred' is never served")
    expect(page.locator("#arms tbody tr").first.locator("td")).to_have_text(
        ["weak", "Least share missed", "Least share 25.0%", "25.0%", "0.0%", "0", "50 slots"]
    )
    page.get_by_role("link", name="hidden").click()
    expect(figure(page, "Belief").first).to_have_text("0.333")
    assert point_at(page, "#indices", 0) != point_at(page, "#indices", 1)


@pytest.mark.slow
def test_a_flow_shows_its_users_other_flows_and_its_link(page, cell_of):
    client = cell_of("linked", [flows("a", "b", user="ue-7")], capacity=4, link={"lag_ms": 4})
    for slot in range(5):
        client.report({"a": 9}, acks={"a": slot > 1} if slot else None)
    visit(page, cell="linked", arm="a")
    expect(page.locator("#facts")).to_contain_text("Blocks that fail25.0%")
    expect(column(page, "#siblings", "Flow")).to_have_text("b")


@pytest.mark.slow
def test_a_zoom_outlives_new_points_and_a_double_click_ends_it(page, cell_of):
    client = cell_of("zoomed", [flows("a")], capacity=25, slot_ms=1000)

    def rise(levels):
        for level in levels:
            client.report({"a": level})
            time.sleep(0.05)

    rise(range(1, 11))
    visit(page, cell="zoomed", arm="a")
    point_at(page, "#level", 0.1)
    page.mouse.down()
    point_at(page, "#level", 0.6)
    page.mouse.up()
    rise(range(11, 16))
    client.replace_arm("a", {"model": FLOW, "priority": 2})
    rise([15, 15])
    expect(page.locator("#facts")).to_contain_text("Priority2")  # The page has the new points by now.
    assert int(point_at(page, "#level", 1)["Level"]) < 10
    page.locator("#level .u-over").dblclick()
    assert point_at(page, "#level", 1) == {"Level": "15"}


@pytest.mark.slow
def test_ten_thousand_arms_come_a_page_at_a_time(page, cell_of):
    arms = [{"ids": list(range(9_999)), "model": CQI}, {"id": "last", "model": CQI, "min_share": 0.5}]
    cell_of("huge", arms, policy="myopic").report({"0": 9, "last": 1})
    visit(page, cell="huge")
    expect(column(page, "#arms", "Arm").first).to_have_text("last")
    page.get_by_role("link", name="Next").click()
    expect(page.locator("#range")).to_have_text("26 to 50 of 10,000")
    assert page.locator("*").count() < 1000
