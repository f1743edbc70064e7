"""The dashboard and /docs in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.arms import CHANNEL, CQI
from tests.processes import Served

KEY = "k3y"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    served = Served(tmp_path_factory.mktemp("locked"), SLOTWISE_API_KEY=KEY)
    served.http.headers["Authorization"] = f"Bearer {KEY}"
    yield served
    served.close()


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("they need a browser; on Debian, `apt install chromium`")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser, locked):
    """It fails the test if a script throws, or asks for anything but a GET from the service."""
    page, faults = browser.new_page(base_url=locked.url), []

    def screen(route):
        if route.request.url.startswith(locked.url) and route.request.method == "GET":
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    page.route("**/*", screen)
    page.on("pageerror", lambda error: faults.append(error))
    yield page
    page.unroute_all(behavior="ignoreErrors")
    page.close()
    assert faults == []


def log_in(page, key=KEY):
    page.locator("#key").fill(key)
    page.locator("#key").press("Enter")


def test_a_cell_with_its_trend_shares_indices_and_warnings(page, locked, new_cell):
    cell = new_cell(on=locked, policy="myopic")
    cell.add(["strong", "weak"], CQI, min_share=0.25)
    cell.add(["hidden"], CHANNEL)
    cell.add(["barred"], CHANNEL, barred=["default"])
    for _ in range(100):
        cell.served({"strong": 15, "weak": 1})
    cell.send("POST", "/retrain", wait=True)
    page.goto(f"/#cell={cell.name}")
    log_in(page, "wrong")
    expect(page.get_by_role("alert")).to_have_text("That is not the key.")
    expect(page.locator("#page")).to_be_hidden()
    log_in(page)

    expect(page.locator("#figures dd").first).to_have_text("5.555")
    expect(page.locator("#warnings")).to_contain_text("arm 'barred' is never served")
    expect(page.locator("#learning")).to_contain_text("learned from 100 slots")
    expect(page.locator("#arms tr").nth(1).locator("td")).to_have_text(
        ["weak", "", "0.0%", "≥ 25.0%", "25.0%", "0", "100"]
    )
    bar, fill = (page.locator(part).first.bounding_box() for part in (".bar", ".bar i"))
    assert fill == bar  # the strong arm has every slot
    for _ in range(50):
        cell.served({"strong": 15, "weak": 1})
    expect(page.locator("#trend polyline")).to_have_count(2)  # the reward, and the bound that was learned

    page.get_by_role("link", name="hidden").click()
    expect(page.locator("#arm-facts")).to_contain_text("Belief: 0.333")
    assert len(page.locator("#indices polyline").first.get_attribute("points").split()) == 1 + 101
    page.locator("#arm-id").fill("<img src=x>")
    page.locator("#arm-id").press("Enter")
    expect(page.locator("#indices")).to_have_text("This cell has no arm “<img src=x>”.")
    cell.ok("DELETE")
    expect(page.get_by_role("alert")).to_contain_text("there is no cell")


def test_flows_with_their_promises_slices_and_objective(page, locked, new_cell):
    cell = new_cell(on=locked, capacity=4, slices={"gold": {"min_share": 0.6}}, bad_entries="skip")
    flow = {"kind": "flow", "rates": [1], "symbols": 1000}
    cell.add(["a"], flow, slice="gold", min_rate=1.5, max_wait=3)
    cell.add(["b"], flow, priority=2)
    for _ in range(110):
        cell.served({"a": 0, "b": 0, "<i>": 1})
    page.goto(f"/#cell={cell.name}")
    log_in(page)
    expect(page.locator("#arms tr").first.locator("td").nth(3).locator("div")).to_have_text(
        ["GBR 1.5 Mbit/s", "wait ≤ 3"]
    )
    share = cell.ok("GET")["slice_shares"]["gold"]
    expect(page.locator("#slice-rows td")).to_have_text(["gold", "", f"{share:.1%}", "≥ 60.0%"])
    expect(page.locator("#measure")).to_have_text("Objective")
    expect(page.locator("#trend polyline")).to_have_count(2)
    expect(page.locator("#arm-facts")).to_contain_text("Slice: gold.")
    expect(page.locator("#figures")).to_contain_text("Entries skipped110")
    expect(page.locator("#warnings")).to_contain_text("no arm '<i>'")


def test_flows_show_their_blocks_rates_deadlines_and_suspensions(page, locked, new_cell):
    cell = new_cell(on=locked, capacity=10, slot_ms=10)
    flow = {"kind": "flow", "rates": [0.1, 1], "symbols": 1000}
    cell.add(["call"], flow | {"deadline_ms": 50})
    cell.add(["far"], flow, min_rate=0.5)
    cell.add(["near"], flow)
    for slot in range(300):
        report = {
            "states": {"call": 1, "far": 0, "near": 1},
            "backlogs": {"call": 125},
            "delays": {"call": 20},
        }
        cell.ok("POST", "/slots", report | {"slot": slot})
    page.goto(f"/#cell={cell.name}")
    log_in(page)
    call, far = (page.locator("#arms tr").nth(n).locator("td") for n in range(2))
    expect(call).to_have_text(
        ["call", "", "10.0%", "\N{EN DASH}", "0.10 Mbit/s", "50 ms", "100.0%", "20.0 ms", "\N{EN DASH}", ""]
    )
    expect(far.last).to_have_text("GBR suspended")
    parts = page.locator("#arms td:nth-child(3)").all_text_contents()
    assert sum(float(part.rstrip("%")) for part in parts) == pytest.approx(100, abs=0.2)
    expect(page.locator("#figures")).to_contain_text("Blocks used100.0%Suspended1")
    expect(page.locator("#warnings")).to_contain_text("arm 'far' has its min_rate suspended")
    assert f'slotwise_cell_arms_suspended{{cell="{cell.name}"}} 1.0' in locked.http.get("/metrics").text


def test_a_flow_shows_its_user_and_its_link(page, locked, new_cell):
    slices = {"s": {"dedicated_share": 0.25}}
    cell = new_cell(on=locked, capacity=4, max_grants=3, link={"lag_ms": 4}, slices=slices)
    cell.add(["a"], {"kind": "flow"}, user="ue-7")
    for slot in range(5):
        cell.served({"a": 9}, feedback={"acks": {"a": slot > 1}} if slot else None)
    page.goto(f"/#cell={cell.name}")
    log_in(page)
    expect(page.locator("#arm-facts")).to_contain_text(
        "User: ue-7. First tries that fail: 25.0%. Trust in its"
    )
    expect(page.locator("#slice-rows td").last).to_have_text("≥ 25.0%, 25.0% dedicated")
    expect(page.locator("#figures")).to_contain_text("Grants a slot3")


def test_ten_thousand_arms_come_a_page_at_a_time(page, locked, new_cell):
    cell = new_cell(on=locked, policy="myopic")
    cell.add(range(9_999), CQI)
    cell.add(["last"], CQI, min_share=0.5)
    cell.served({"0": 9, "last": 1})
    page.goto(f"/#cell={cell.name}")
    log_in(page)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#range")).to_have_text("13 to 24 of 10,000")
    page.locator("#order").select_option("violation")
    expect(page.locator("#arms a").first).to_have_text("last")
    page.locator("#arm-id").fill("7777")
    page.locator("#arm-id").press("Enter")
    expect(page.locator("#arm-name")).to_have_text("Index of 7777")
    assert page.locator("*").count() < 500


def test_the_api_reference_needs_no_other_host(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/slots")).to_be_visible()
    expect(page.get_by_role("button", name="Authorize")).to_be_visible()
