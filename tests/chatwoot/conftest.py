from contextlib import closing

import pytest

from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.waiting import wait_for


@pytest.fixture
def unlinked():
    with closing(FakeChatwoot()) as fake:
        fake.drops_underscores = True
        yield fake


@pytest.fixture
def chatwoot(account, unlinked):
    unlinked.link(account)
    return unlinked


@pytest.fixture
def settle(account, unlinked):
    """Waits until neither side has anything left to tell the other."""

    def is_quiet():
        unlinked.flush()
        is_sending = any(each["status"] == "queued" for each in account.messages())
        backlog = account.api.get(f"{account.path}/chatwoot")["backlog"]
        return not (is_sending or backlog or unlinked.webhooks)

    return lambda: wait_for(is_quiet, "an empty backlog")
