import pytest

from tests.support.meta_accounts import MetaAccount


@pytest.fixture
def cloud(gateway, graph):
    return MetaAccount(gateway, graph.add_number()).connected()
