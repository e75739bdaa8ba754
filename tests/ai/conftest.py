from contextlib import closing

import pytest

from tests.support.fake_model import Ai, FakeModel


@pytest.fixture
def model():
    with closing(FakeModel()) as fake:
        yield fake


@pytest.fixture
def ai(account, model):
    return Ai(account, model)


@pytest.fixture
def events(account, receiver):
    account.webhook(receiver.url, ordered=True)
    return receiver
