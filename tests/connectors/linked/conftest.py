import pytest


@pytest.fixture
def contact(whatsapp):
    return whatsapp.phone(name="Ana")


@pytest.fixture
def bot(linked, receiver):
    """The receiver of all of the linked account's events from here on."""
    linked.webhook(receiver.url)
    return receiver
