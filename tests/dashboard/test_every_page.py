"""axe-core on every page. Between them, its two looks cover both widths and both themes."""

import pytest

from tests.dashboard.browser import NARROW, WIDE
from tests.dashboard.shop import open_shop

pytestmark = pytest.mark.slow


def faults_on(tab, paths, looks=((WIDE, "light"), (NARROW, "dark"))):
    faults = []
    for path in paths:
        tab.open(path)
        faults += [(path, look, fault) for look in looks for fault in tab.restyle(*look).faults()]
    return faults


def test_empty_pages(gateway, new_tab):
    tab = new_tab(gateway.url)
    assert faults_on(tab, ["/", "/nothing"]) == []
    tab.forgive(404)
    empty = ("/accounts", "/inbox", "/webhooks", "/deliveries", "/ai")
    assert faults_on(tab.log_in(), empty, [(NARROW, "light")]) == []


@pytest.mark.timeout(400)
def test_full_pages(gateway, graph, tab):
    with open_shop(gateway, graph) as pages:
        assert faults_on(tab, pages.values()) == []
