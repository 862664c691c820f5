import shutil
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.servers import PATIENCE

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
NARROW = {"width": 340, "height": 700}

expect.set_options(timeout=1000 * PATIENCE / 4)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])


@pytest.fixture
def questions():
    """What the page has asked. Each is answered with yes, unless a test clears `agree`."""
    return SimpleNamespace(asked=[], agree=True)


def answer(box, questions):
    questions.asked.append(box.message)
    box.accept() if questions.agree else box.dismiss()


@pytest.fixture
def page(browser, server, questions):
    """In a narrow window. A test fails if a script fails, the policy is broken, or anything comes from elsewhere."""
    faults = []
    with browser.new_context(base_url=server.url, viewport=NARROW) as context:
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE / 4)
        ours = (server.url, f"blob:{server.url}")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "responded with a status of 4" in line.text or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(ours) or faults.append(request.url))
        page.on(
            "dialog",
            lambda box: answer(box, questions) if box.type == "confirm" else faults.append(box.dismiss() or box),
        )
        yield page
    assert faults == []
