"""One person makes every kind of content, others react in every way, and the person is erased."""

from contextlib import ExitStack, closing

import pytest
from PIL import Image
from sqlalchemy import select

from gateway.core.messages.tombstones import remove_old_messages
from gateway.db.personal_data import NOT_PERSONAL, personal_data_in
from gateway.db.schema import whole_schema
from gateway.db.tables.events import events
from gateway.db.tables.messages import messages
from gateway.db.tables.webhooks import deliveries
from gateway.model.addresses import spellings
from tests.ops.test_erasure import BYSTANDER, GROUP, erase, tables_holding
from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.fake_model import Ai, FakeModel
from tests.support.fake_whisper import FakeWhisper, outcome, speak
from tests.support.media_files import encoded, saved
from tests.support.storage import write_beside
from tests.support.waiting import wait_for

MARK = "zebrafish"
# Columns that hold a person's id or words wherever they appear.
TELLING = {"chat_id", "from_id", "message_id", "payload", "body", "raw", "text"}


@pytest.mark.parametrize("table", whole_schema().tables.values(), ids=str)
def test_each_table_says_what_it_holds_about_a_person(table):
    about = personal_data_in(table)
    columns = {*about.id_in, *about.message_in, *about.named_in}
    assert about.note or columns
    assert columns | ({about.ages_by} - {None}) <= set(table.c.keys())
    assert table.info != NOT_PERSONAL or not TELLING & set(table.c.keys())


@pytest.mark.parametrize(
    ("written", "typed"),
    [
        ("5215512345678", "+52 55 1234 5678"),
        ("525512345679", "+52 1 55 1234 5679"),
        ("553188887777", "+55 31 98888-7777"),
        ("5531988887778", "+55 31 8888-7778"),
        ("5491123456789", "+54 11 2345-6789"),
    ],
)
def test_either_spelling_of_a_mobile_number_is_erased(gateway, account, written, typed):
    account.receive(MARK, f"{written}@s.whatsapp.net")
    assert erase(gateway, typed)["messages"] == 1
    assert tables_holding(gateway, written) == set()


def test_a_brazilian_landline_has_one_spelling():
    assert len(spellings("553133334444@s.whatsapp.net")) == 1


@pytest.mark.parametrize("retention_came_first", [False, True])
def test_no_mark_is_left_in_the_database_or_the_media_folder(
    gateway, account, new_receiver, retention_came_first
):
    number = "15550177011"
    account.webhook(new_receiver(lambda request: (200, request.body)).url)
    with ExitStack() as stack:
        model, whisper, chatwoot = (
            stack.enter_context(closing(fake())) for fake in (FakeModel, FakeWhisper, FakeChatwoot)
        )
        whisper.use_for(account)
        whisper.script = [MARK]
        outcome(account, speak(account, sender=number))
        Ai(account, model, mode="draft").ask(MARK, number, status="draft", from_name=MARK)
        chatwoot.link(account, groups=True)
        account.receive("bread", BYSTANDER)
        chatwoot.wait_messages(1)
    gateway.patch(f"{account.path}/ai", {"enabled": False})

    kinds = [
        {"type": "document", "media": encoded(MARK.encode(), filename=f"{MARK}.txt"), "body": MARK},
        {"type": "location", "location": {"latitude": 1, "longitude": 2, "name": MARK}},
        {"type": "contacts", "contacts": [{"name": MARK}]},
        {"type": "poll", "poll": {"question": MARK, "options": [f"{MARK} pie", "No"]}},
        {"body": MARK, "referral": {"headline": MARK}},
    ]
    for place in ({}, {"chat_id": GROUP}):
        for kind in kinds:
            theirs = account.receive(**{"body": None, "sender": number} | kind | place)
            target = {"reply_to": theirs["message_id"]}
            account.send("Ours", theirs["chat_id"], **target)
            if "poll" in kind:
                vote = {"type": "poll", "poll": {"selected": [f"{MARK} pie"]}} | target
                key = {"Idempotency-Key": theirs["message_id"]}
                ours = vote | {"to": theirs["chat_id"]}
                gateway.post(f"{account.path}/messages", ours, headers=key)
                account.receive(None, BYSTANDER if place else number, **vote, **place)
            if place:
                account.receive("Theirs", BYSTANDER, **target, **place)
                like = {"emoji": "👍", "message_id": theirs["message_id"]}
                account.receive(None, BYSTANDER, type="reaction", reaction=like, **place)
    rye = account.receive("rye", BYSTANDER, chat_id=GROUP)
    account.receive("Which?", "15550177012", chat_id=GROUP, reply_to=rye["message_id"])
    bitmap = {"file": (f"{MARK}.bmp", saved(Image.new("RGB", (40, 30)), "BMP"))}
    upload = gateway.ok("POST", f"{account.path}/media", files=bitmap)
    account.wait_message(
        account.send(None, number, type="image", media={"id": upload["id"]}), "read"
    )
    wait_for(lambda: not account.deliveries(status="pending"))

    def expire(tx):
        ours = select(messages.c.id).filter_by(account_id=account.id)
        remove_old_messages(tx, tx.scalars(ours.where(messages.c.chat_id == GROUP)))
        received = events.delete().filter_by(account_id=account.id, chat_id=GROUP)
        theirs = [e.id for e in tx.all(select(events)) if f'"from":"{number}"'.encode() in e.body]
        tx.execute(deliveries.delete().where(deliveries.c.event_id.in_(theirs)))
        tx.execute(received.where(events.c.id.in_(theirs)))

    assert account.messages(q="pie")
    if retention_came_first:
        write_beside(gateway, expire)
    erase(gateway, number)
    files = list((gateway.data / "media" / account.id).iterdir())
    assert (tables_holding(gateway, MARK, number), files) == (set(), [])
    assert account.messages(q=MARK) == []
    feed = gateway.get("/v1/events", account_id=account.id, limit=200)["data"]
    assert "rye" in [each["data"].get("quoted", {}).get("body") for each in feed]
