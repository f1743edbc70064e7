"""A real browser, and a service that has an API key."""

import re
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import sync_playwright

from slotwise_client import Client
from tests.pages import KEY
from tests.processes import Served

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("they need a browser; on Debian, `apt install chromium`")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="session")
def locked(tmp_path_factory):
    served = Served(tmp_path_factory.mktemp("locked"), SLOTWISE_API_KEY=KEY)
    served.http.headers["Authorization"] = f"Bearer {KEY}"
    yield served
    served.close()
    assert "Traceback" not in served.log.read_text()


@pytest.fixture
def open_tab(browser):
    """A tab fails the test if a script throws, breaks the page's policy, or asks for more than to read."""
    tabs, faults = [], []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    def open_on(url):
        tabs.append(tab := browser.new_page(base_url=url))
        tab.route(re.compile(f"^(?!{re.escape(url)}/)"), refuse)
        tab.on("request", lambda request: request.method == "GET" or faults.append(request))
        tab.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        tab.on("pageerror", lambda error: faults.append(error))
        return tab

    yield open_on
    for tab in tabs:
        tab.close()
    assert faults == []


@pytest.fixture
def page(open_tab, locked):
    """A tab in which the key has been entered."""
    tab = open_tab(locked.url)
    tab.add_init_script(f"sessionStorage.setItem('key', '{KEY}')")
    return tab


@pytest.fixture
def cell_of(locked):
    """Makes a cell, and gives its client. The cell is deleted after the test."""
    with ExitStack() as stack:

        def make(name, arms, **settings):
            client = stack.enter_context(Client(locked.url, cell=name, api_key=KEY, timeout=120))
            stack.callback(locked.http.delete, f"/cells/{name}")
            client.apply({"cell": settings, "arms": arms})
            return client

        yield make
