"""In a real browser: finding a cell or a device, addresses, the API key, and a service that is gone."""

import re

import pytest
from playwright.sync_api import expect

from tests.conftest import CellHandle
from tests.pages import KEY, column, figure, is_grey, log_in, visit

FLOW = {"kind": "flow"}
ONE_FLOW = [{"id": "a", "model": FLOW}]


def test_cells_in_trouble_are_listed_first(page, cell_of):
    well = cell_of("a-well", ONE_FLOW, capacity=25, slot_ms=60_000)  # With such slots neither is silent.
    late = cell_of("z-late", [{"id": "a", "model": FLOW | {"deadline_ms": 5}}], capacity=1, slot_ms=60_000)
    for slot in range(50):
        well.report({"a": 10})
        late.report({"a": 1}, backlogs={"a": 1000 * (slot + 1)})
    visit(page)
    expect(column(page, "#cells", "Cell")).to_have_text(["z-late", "a-well", "default"])
    expect(column(page, "#cells", "Trouble").first).to_contain_text("1 arm missing a promise")
    expect(figure(page, "In trouble").first).to_have_text("1")
    assert not is_grey(column(page, "#cells", "Throughput").locator("span"))


def test_a_device_among_500_is_found_by_a_part_of_its_id_user_or_slice(page, cell_of):
    ids = [f"imsi-26201{n:05}" for n in range(498)]
    named = [{"id": "cam", "user": "Gate-North"}, {"id": "arm", "slice": "robots"}]
    arms = [{"ids": ids, "model": FLOW}, *({"model": FLOW} | each for each in named)]
    client = cell_of("stadium", arms, capacity=273, slices={"robots": {}})
    cell_of("street", [{"id": "imsi-999417", "model": FLOW}], capacity=25)
    client.report(dict.fromkeys([*ids, "cam", "arm"], 10))
    visit(page, cell="stadium")
    expect(page.locator("#range")).to_have_text("1 to 25 of 500")
    for text, found in (("e-nor", "cam"), ("ROBO", "arm")):
        page.get_by_label("Search by id, user or slice").fill(text)
        expect(column(page, "#arms", "Flow")).to_have_text([found])
    page.reload()  # The address holds the search.
    expect(page.get_by_label("Search by id, user or slice")).to_have_value("ROBO")
    expect(column(page, "#arms", "Flow")).to_have_text(["arm"])

    page.get_by_label("Search all cells").fill("417")
    page.keyboard.press("Enter")
    expect(column(page, ".result", "Flow")).to_have_text([ids[417], "imsi-999417"])
    page.get_by_role("link", name=ids[417]).click()
    expect(figure(page, "Rate").first).to_contain_text("Mbit/s")
    assert page.url.endswith(f"/#cell=stadium&arm={ids[417]}")
    page.go_back()
    expect(page.locator("#summary")).to_contain_text("2 arms in 2 cells")


def test_a_shared_address_opens_with_the_key_and_turns_grey_when_nothing_answers(open_tab, locked, cell_of):
    cell_of("shared", ONE_FLOW, capacity=25, slot_ms=60_000).report({"a": 10})
    visit(page := open_tab(locked.url), cell="shared", arm="a")
    log_in(page, "wrong")
    expect(page.get_by_role("alert")).to_have_text("That is not the key.")
    expect(page.locator("#page")).to_be_empty()
    log_in(page)
    expect(page.locator("h1")).to_have_text("a")
    assert (KEY in page.url, is_grey(figure(page, "Rate"))) == (False, False)
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_have_text(re.compile("The service is gone.* was read at .* ago"))
    assert is_grey(figure(page, "Rate"))


def test_what_users_wrote_stays_text(page, cell_of):
    markup = "<img src=x onerror=alert(1)>"
    cell_of("texts", ONE_FLOW, capacity=1, bad_entries="skip").report({"a": 10, markup: 1})
    for address, place in (
        ({"cell": "texts"}, "#settings"),
        ({"cell": "texts", "search": markup}, "#arms"),
        ({"search": markup}, "h1"),
        ({"cell": "texts", "arm": markup}, "#alert"),
    ):
        visit(page, **address)
        expect(page.locator(place)).to_contain_text("<img src=x")
        expect(page.locator("img")).to_have_count(1)  # the logo


@pytest.mark.slow
def test_a_device_that_has_left_keeps_its_events_and_a_deleted_cell_is_said_to_be_gone(page, cell_of, locked):
    client = cell_of("fleeting", ONE_FLOW, capacity=1, template={"model": FLOW})
    visit(page, cell="fleeting", arm="a")
    expect(figure(page, "Rate").first).to_be_visible()
    client.remove_arm("a")
    expect(page.locator("#absence")).to_have_text("This cell has no arm “a” any more.")
    expect(column(page, "#events", "Event")).to_have_text(["left", "joined"])
    page.get_by_role("link", name="fleeting").click()
    expect(page.locator("#throughput")).to_be_visible()  # It is still shown as a cell of flows.
    page.go_back()
    locked.http.delete("/cells/fleeting")
    expect(page.get_by_role("alert")).to_contain_text("there is no cell")
    cell_of("fleeting", ONE_FLOW, capacity=1)
    expect(column(page, "#events", "Event")).to_have_text(["joined"])


@pytest.mark.slow
def test_a_service_that_is_killed_is_said_to_be_gone_until_it_is_back(open_tab, serve, outside):
    served = serve("--redis-url", outside, "--no-worker")
    cell = CellHandle(served.http, "outliving")
    cell.ok("PUT", "/scenario", {"cell": {"capacity": 25, "slot_ms": 600_000}, "arms": ONE_FLOW}, timeout=0)
    cell.served({"a": 10})
    visit(page := open_tab(served.url), cell=cell.name)
    expect(page.locator("#state")).to_contain_text("Reporting")
    served.kill()
    expect(page.get_by_role("alert")).to_contain_text("The service is gone")
    expect(page.get_by_text("Reporting", exact=True)).to_be_hidden()
    assert is_grey(figure(page, "Throughput"))
    serve("--redis-url", outside, "--no-worker", port=served.port)
    expect(page.get_by_role("alert")).to_be_hidden()
    assert not is_grey(figure(page, "Throughput"))


@pytest.mark.slow
def test_the_api_reference_needs_no_other_host(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/slots")).to_be_visible()
    expect(page.get_by_role("button", name="Authorize")).to_be_visible()
