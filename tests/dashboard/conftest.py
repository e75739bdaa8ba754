from contextlib import closing

import pytest

from tests.dashboard.browser import Tab, chromium
from tests.support.fake_model import FakeModel
from tests.support.slow import runs_slow_tests


# Not for the session: while Playwright runs, its event loop keeps other tests from starting one.
@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def new_tab(request, browser):
    """A test fails if any of its tabs had an error in its console. axe-core counts as slow."""
    made = []

    def make(url, **options):
        made.append(Tab(browser, url, runs_slow_tests(request.config), **options))
        return made[-1]

    yield make
    complaints = [complaint for tab in made for complaint in tab.complaints]
    for tab in made:
        tab.context.close()
    assert complaints == []


@pytest.fixture
def tab(gateway, new_tab):
    """Logged in to the shared server."""
    return new_tab(gateway.url).log_in()


@pytest.fixture
def model():
    with closing(FakeModel()) as fake:
        yield fake
