import pytest

from tests.connectors.meta.driver import drivers
from tests.support.fake_graph import FakeGraph


@pytest.fixture(scope="session")
def graph():
    with FakeGraph() as fake:
        yield fake


@pytest.fixture
def drive(graph):
    with drivers(graph.url) as make:
        yield make
