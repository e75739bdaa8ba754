import pytest

from tests.connectors.meta.driver import drivers
from tests.connectors.meta.events import Events
from tests.support.meta_accounts import MetaAccount


@pytest.fixture
def drive(graph):
    with drivers(graph.url) as make:
        yield make


@pytest.fixture
def cloud(gateway, graph):
    return MetaAccount(gateway, graph.add_number()).connected()


@pytest.fixture
def instagram(gateway, graph):
    return MetaAccount(gateway, graph.add_instagram()).connected()


@pytest.fixture
def events(cloud, receiver):
    return Events(cloud, receiver)
