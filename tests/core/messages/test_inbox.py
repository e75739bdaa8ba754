"""The inbox's reads: its list of chats, a stretch of a chat, and the 24-hour window."""

import secrets

import pytest

from gateway.base.clock import DAY, HOUR
from gateway.base.errors import Invalid
from gateway.core.accounts.queries import load_account
from gateway.core.messages import inbox
from gateway.core.receiving.intake import take_in
from gateway.core.sending.queue import Outgoing, enqueue_all
from gateway.db.pages import PageRequest
from gateway.model.caller import SYSTEM
from gateway.model.content import Content
from gateway.model.updates import MessageSeen, Party
from tests.support.memory import Memory

SHOP, CAFE = "acc_1", "acc_2"


@pytest.fixture
def memory(monkeypatch):
    with Memory.opened(monkeypatch) as opened:
        opened.add_account(SHOP)
        opened.add_account(CAFE)
        yield opened


def chat(number=0):
    return f"1555010000{number}@s.whatsapp.net"


def hear(memory, body="Hi", number=0, account=SHOP, ago=0, kind="text", from_me=False):
    message = MessageSeen(
        wa_message_id=secrets.token_hex(8),
        chat=Party(chat(number)),
        sender=None if from_me else Party(chat(number)),
        from_me=from_me,
        sent_at=memory.tx.now - ago,
        content=Content(type=kind, body=body),
    )
    take_in(memory.tx, account, [message])


def window(memory):
    return inbox.window_closes_at(memory.tx, SHOP, chat())


def test_the_window_lasts_a_day_from_the_customers_last_message(memory):
    hear(memory)
    memory.wait(HOUR)
    hear(memory)
    hear(memory, "Delayed on its way", ago=2 * HOUR)
    closes_at = memory.tx.now + DAY
    memory.wait(DAY - 1)
    assert window(memory) == closes_at
    memory.wait(1)
    assert window(memory) is None


def test_a_message_from_the_future_opens_the_window_for_a_day_at_most(memory):
    hear(memory, ago=-HOUR)
    assert window(memory) == memory.tx.now + DAY


def answer(memory):
    message = Outgoing(chat(), Content(type="text", body="Hello"), "api")
    enqueue_all(memory.tx, load_account(memory.tx, SHOP), [message])


NOT_THE_CUSTOMERS = {
    "our send": answer,
    "the owner's phone": lambda memory: hear(memory, from_me=True),
    "a notice": lambda memory: hear(memory, kind="system"),
    "another customer": lambda memory: hear(memory, number=1),
    "another account": lambda memory: hear(memory, account=CAFE),
}


@pytest.mark.parametrize("other", NOT_THE_CUSTOMERS.values(), ids=NOT_THE_CUSTOMERS)
def test_no_other_message_extends_or_reopens_the_window(memory, other):
    hear(memory)
    closes_at = window(memory)
    memory.wait(HOUR)
    other(memory)
    assert window(memory) == closes_at
    memory.wait(DAY - HOUR)
    other(memory)
    assert window(memory) is None


def page_of_chats(memory, limit, cursor=None, account=None):
    page = inbox.list_chats(memory.tx, SYSTEM, account, PageRequest(limit, cursor))
    return [each.chat.last_message.body for each in page.data], page.next_cursor


@pytest.mark.parametrize("limit", [1, 2, 4, 6])
def test_the_pages_of_chats_go_from_the_latest_to_the_oldest(memory, limit):
    """Chats that were active at the same moment keep one order too."""
    for account, number, ago in [(SHOP, 4, 9), (SHOP, 1, 5), (SHOP, 2, 5), (CAFE, 1, 5)]:
        hear(memory, f"{account} {number}", number, account, ago)
    hear(memory, "oldest", 5, CAFE, 20)
    hear(memory, "latest", 3)
    expected, cursor = ["latest", "acc_2 1", "acc_1 2", "acc_1 1", "acc_1 4", "oldest"], None
    for start in range(0, 6, limit):
        shown, cursor = page_of_chats(memory, limit, cursor)
        assert shown == expected[start : start + limit]
    assert cursor is None
    assert page_of_chats(memory, 9, account=CAFE) == (["acc_2 1", "oldest"], None)


def test_a_new_message_does_not_move_the_next_page(memory):
    for number in range(4):
        hear(memory, str(number), number, ago=10 + number)
    _, cursor = page_of_chats(memory, 2)
    hear(memory, "again", 1)
    assert page_of_chats(memory, 2, cursor) == (["2", "3"], None)


@pytest.mark.parametrize("cursor", ["5", "5~acc_1", "x~acc_1~chat", "9" * 30 + "~acc_1~chat"])
def test_a_cursor_that_no_page_gave_is_refused(memory, cursor):
    with pytest.raises(Invalid):
        page_of_chats(memory, 2, cursor)


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ({}, ("6789", True, False)),
        ({"before": 6}, ("2345", True, True)),
        ({"before": 4}, ("0123", False, True)),
        ({"before": 2}, ("01", False, True)),
        ({"around": 5}, ("3456", True, True)),
        ({"around": 1}, ("012", False, True)),
        ({"around": 8}, ("6789", True, False)),
    ],
)
def test_a_stretch_of_a_chat_and_whether_there_is_more(memory, place, expected):
    for body in "0123456789":
        hear(memory, body)
        hear(memory, "Elsewhere", number=1)
    rows = inbox.read_stretch(memory.tx, SHOP, chat(), 10).rows
    ids = {name: rows[index].id for name, index in place.items()}
    rows, *more = inbox.read_stretch(memory.tx, SHOP, chat(), 4, **ids)
    assert ("".join(row.body for row in rows), *more) == expected
