"""Steps and checks that the tests of the page share."""

import io
import re
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect

from tests.service.servers import TOKEN


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(160):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the keyboard does not reach {target}")


def type_into(page, name, text):
    tab_to(page, page.locator(f"[name='{name}']:visible"))
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type(text)


def press(page, role, name):
    tab_to(page, page.get_by_role(role, name=name, exact=True))
    page.keyboard.press("Enter")


def unfold(page, words):
    tab_to(page, page.locator("summary", has_text=words))
    page.keyboard.press("Enter")


def expect_error(page, name, words):
    control = page.locator(f"[name='{name}']:visible")
    expect(control).to_have_accessible_description(re.compile(re.escape(words)))
    expect(control).to_have_attribute("aria-invalid", "true")
    expect(control).to_be_focused()


def expect_sound(page):
    """Nothing is cut off or must be scrolled to, every control has a label, and no name has become markup."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    too_wide = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.ariaLabel)"
    assert page.locator(".scroll").evaluate_all(too_wide) == []
    assert page.locator("input, select, textarea").evaluate_all("all => all.every(control => control.labels.length)")
    expect(page.locator("main :is(script, img[src=x], dd b)")).to_have_count(0)


def skip_figures(page):
    """Drawing takes most of a test's time. This gathers the arguments of each figure that is asked for instead."""
    asked, picture = {}, io.BytesIO()
    imsave(picture, np.eye(8))

    def answer(route):
        address = urlsplit(route.request.url)
        asked.setdefault(address.path.rpartition("/")[2], []).append(dict(parse_qsl(address.query)))
        route.fulfill(body=picture.getvalue(), content_type="image/png")

    page.route("**/plots/*", answer)
    return asked


def sign_in(page, path="/"):
    page.goto(path)
    expect(page.get_by_label("API token", exact=True)).to_be_focused()
    page.keyboard.type(f"{TOKEN}\n")


def chosen_dataset(page):
    return dict(parse_qsl(page.url.partition("?")[2]))["dataset"]
