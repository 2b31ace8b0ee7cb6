import os
import shutil

import pytest

from glucast.core.units import SECOND_MS
from glucast.engine.times import system_clock
from tests.support.instances import serve
from tests.support.ntfy import ntfy
from tests.support.service import ADMIN_TOKEN

__all__ = ["ntfy", "serve"]

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
_QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 20_000


def _cannot_run(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="module")
def playwright_api():
    try:
        from playwright import sync_api
    except ImportError:
        _cannot_run("playwright is not installed")
    return sync_api


@pytest.fixture(scope="module")
def expect(playwright_api):
    playwright_api.expect.set_options(timeout=_PATIENCE_MS)
    return playwright_api.expect


# Not for the session: while Playwright runs, asyncio.run fails in this thread.
@pytest.fixture(scope="module")
def browser(playwright_api):
    if not (program := next(filter(None, map(shutil.which, _PROGRAMS)), None)):
        _cannot_run("there is no Chromium on the PATH")
    with playwright_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET_FLAGS)


@pytest.fixture
def service(service):
    """Its clock stands at the present, which the page reads from the Date header."""
    service.clock.now_ms = system_clock() // SECOND_MS * SECOND_MS
    return service


@pytest.fixture
def provoked():
    """Chromium logs each failed request. A test lists here those that it means to cause."""
    return []


@pytest.fixture
def locale():
    return "en-GB"


@pytest.fixture
def own_addresses(service):
    """Where the page may send requests. A test that starts another service adds it here."""
    return [service.url, "data:"]


@pytest.fixture
def page(browser, provoked, locale, own_addresses):
    """Fails the test on any console error, and on any request that leaves the service."""
    context = browser.new_context(timezone_id="Europe/Berlin", locale=locale, has_touch=True)
    context.set_default_timeout(_PATIENCE_MS)
    page = context.new_page()
    errors, urls = [], []
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    context.close()
    assert [error for error in errors if not any(each in error for each in provoked)] == []
    assert [url for url in urls if not url.startswith(tuple(own_addresses))] == []
    assert [url for url in urls if ADMIN_TOKEN in url.partition("#")[0]] == []


@pytest.fixture
def visit(page, service):
    """Opens the dashboard signed in, as the demo's link does."""

    def open_link(token=ADMIN_TOKEN, tab=None):
        page.goto(f"{service.url}/#token={token}" + (f"&patient=p&tab={tab}" if tab else ""))

    return open_link


@pytest.fixture
def current(page):
    return page.get_by_role("group", name="Current glucose")
