from contextlib import ExitStack

import pytest

from tests import needs
from tests.browser.support import SIZES, Script, monitored, new_page


@pytest.fixture(scope="package")
def browser():
    chromium = needs.program("chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        needs.missing("playwright")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens an address. Any script error, or breach of the content security policy, fails the test."""
    faults = []

    def visit(url, size="desktop"):
        page = held.enter_context(new_page(browser, size, faults))
        page.goto(url)
        return page

    with ExitStack() as held:
        yield visit
    assert not faults


@pytest.fixture(params=SIZES)
def size(request):
    return request.param


@pytest.fixture
def script(browser):
    with Script() as script, monitored(script.path) as script.monitor:
        yield script
