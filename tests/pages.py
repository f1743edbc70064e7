"""Reading the dashboard as an operator does: by the names of its figures and columns, and by pointing."""

from urllib.parse import urlencode

from playwright.sync_api import expect

KEY = "k3y"
expect.set_options(timeout=30_000)


def visit(page, **address):
    page.goto(f"/#{urlencode(address)}")


def log_in(page, key=KEY):
    page.locator("#key").fill(key)
    page.locator("#key").press("Enter")


def figure(page, name):
    """A figure's value and the note under it."""
    return page.locator(f"#figures > div:has(dt:text-is('{name}')) dd")


def column(page, card, name):
    return page.locator(f"{card} td[data-name='{name}']")


def amount(shown):
    """The number with which an element's text begins."""
    return float(shown.first.inner_text().split()[0].replace(",", "").rstrip("%"))


def point_at(page, card, part):
    """The values that a chart shows, by label, when the pointer is at this part of its width."""
    plot, tip = page.locator(f"{card} .u-over"), page.locator(f"{card} .tip")
    box = plot.bounding_box()
    plot.hover(position={"x": 1 + part * (box["width"] - 3), "y": box["height"] / 2})
    expect(tip).to_be_visible()
    return dict(line.split(": ") for line in tip.inner_text().splitlines()[1:])


def is_grey(shown):
    """Whether the element, or one that it lies in, is drawn without colour."""
    return shown.first.evaluate(
        """function isGrey(node) {
            if (node === null) return false;
            return getComputedStyle(node).filter.includes("gray") || isGrey(node.parentElement);
        }"""
    )
