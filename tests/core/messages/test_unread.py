"""What makes a chat unread, and what clears it."""

import pytest
from sqlalchemy import select

from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import TranslationContext
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.core.accounts.queries import load_account
from gateway.core.messages.queries import list_chats
from gateway.core.receiving.intake import take_in
from gateway.core.sending.queue import Outgoing, enqueue_all
from gateway.db.pages import PageRequest
from gateway.db.tables.messages import chats, messages
from gateway.model import updates as u
from gateway.model.caller import SYSTEM
from gateway.model.content import Content, Reaction
from tests.core.receiving.test_any_order import ACCOUNT, tx  # noqa: F401

PERSON, HIDDEN = u.Party("15550100001@s.whatsapp.net"), u.Party("7@lid")
TEXT, LIKE = Content(type="text", body="Hi"), Reaction(emoji="👍", wa_message_id="A")
_STATE = select(chats.c.unread_count, messages.c.wa_message_id).outerjoin(
    messages, messages.c.id == chats.c.first_unread_id
)


@pytest.fixture
def db(tx):  # noqa: F811
    with tx.connection.begin_nested() as attempt:
        yield tx
        attempt.rollback()


def seen(key, second=0, chat=PERSON, content=TEXT, **fields):
    sender = None if fields.get("from_me") else chat
    at = 1_750_000_000_000 + second * 1000
    return u.MessageSeen(
        wa_message_id=key, chat=chat, sender=sender, sent_at=at, content=content, **fields
    )


def read_on_the_phone(key, kind="READ"):
    receipt = wire.Receipt(MessageSource={"IsFromMe": True}, MessageIDs=[key], Type=kind)
    return TRANSLATORS[wire.Receipt](receipt, TranslationContext(me=None)).updates[0]


A, B, C = seen("A", 1), seen("B", 2), seen("C", 4)
EDIT = u.MessageEdited(wa_message_id="A", chat=PERSON, sender=PERSON, body="Ho", at=A.sent_at)
CASES = {
    "repeats count once": ([A, B, A], (2, "A")),
    "history is read": ([seen("H", history=True), B], (1, "B")),
    "a reaction": ([A, seen("R", content=Content(type="reaction", reaction=LIKE))], (1, "A")),
    "a placeholder and its content": ([seen("A", placeholder=True), A], (1, "A")),
    "an edit before its message": ([EDIT, A], (1, "A")),
    "read on the phone": ([A, B, read_on_the_phone("B")], (None, None)),
    "with read receipts off": ([A, read_on_the_phone("A", "READ_SELF")], (None, None)),
    "read in part": ([A, B, C, read_on_the_phone("A")], (2, "B")),
    "a late read mark": ([A, read_on_the_phone("A"), B, read_on_the_phone("A")], (1, "B")),
    "an answer on the phone": ([A, B, seen("M", 2, from_me=True)], (None, None)),
    "a late echo": ([A, C, seen("M", 3, from_me=True)], (1, "C")),
    "a message in the answer's second": ([A, seen("M", 2, from_me=True), B], (1, "B")),
    "an answer in history": ([A, seen("M", 3, from_me=True, history=True)], (1, "A")),
    "two chats become one": (
        [seen("L", chat=HIDDEN), B, u.IdentityLearnt(alias=HIDDEN.id, id=PERSON.id)],
        (2, "L"),
    ),
}


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_count_and_the_first_unread_message(db, case, together):
    updates, expected = CASES[case]
    for report in [updates] if together else [[update] for update in updates]:
        take_in(db, ACCOUNT, report)
    assert db.all(_STATE) == [expected]


@pytest.mark.parametrize(
    ("origin", "left"), [("dashboard", None), ("chatwoot", None), ("api", 1), ("ai", 1)]
)
def test_only_a_persons_answer_clears_it(db, origin, left):
    take_in(db, ACCOUNT, [A])
    enqueue_all(db, load_account(db, ACCOUNT), [Outgoing(PERSON.id, TEXT, origin)])
    assert db.scalar(_STATE) == left


@pytest.mark.parametrize(
    ("name", "typed", "is_found"),
    [
        ("José García", "jose", True),
        ("Jose Garcia", "É GARCÍ", True),
        ("Straße", "STRASSE", True),
        ("IŞIK", "işık", True),
        ("ОЛЬГА", "ольга", True),
        ("أَحْمَد", "احمد", True),
        ("José", "%", False),
        ("José", "\u0301", False),
    ],
)
def test_names_are_found_without_case_and_accents(db, name, typed, is_found):
    take_in(db, ACCOUNT, [u.ChatChanged(chat=u.Party(PERSON.id, name=name))])
    assert bool(list_chats(db, SYSTEM, ACCOUNT, PageRequest(), typed).data) == is_found
