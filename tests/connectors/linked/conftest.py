import pytest

from tests.support.waiting import wait_for


@pytest.fixture
def contact(whatsapp):
    return whatsapp.phone(name="Ana")


@pytest.fixture
def bot(linked, receiver):
    """The receiver of all of the linked account's events from here on."""
    linked.webhook(receiver.url)
    return receiver


@pytest.fixture
def heard(linked, bot, whatsapp):
    """The messages of all events of one name, once everything sent so far has been delivered."""
    last_word = whatsapp.phone()

    def heard(name):
        marker = last_word.send(linked.phone, "That is all")
        bot.wait_event("message.received", wa_message_id=marker)
        wait_for(lambda: not linked.deliveries(status="pending"), "every delivery")
        events = sorted(bot.events(name), key=lambda event: event["id"])
        return [event["data"] for event in events if event["data"]["chat_id"] != last_word.jid]

    return heard
