"""A new subscriber needs no change to the core."""

import pytest
from sqlalchemy import select

from gateway.core.receiving.intake import take_in
from gateway.core.subscribers import Subscriber
from gateway.db.tables.events import events
from gateway.db.tables.messages import messages
from gateway.model.content import Content
from gateway.model.updates import MessageSeen, Party
from gateway.ops.subscribers import SUBSCRIBERS
from tests.support.storage import on_database

CHAT = Party("15550100001@s.whatsapp.net")


def test_a_third_subscriber_shares_the_transaction_of_a_message(gateway, account):
    bodies = select(messages.c.body).filter_by(account_id=account.id).order_by(messages.c.id)
    received = select(events.c.id).filter_by(account_id=account.id, type="message.received")
    heard = []

    class Third(Subscriber):
        def messages_stored(self, tx, account, stored):
            ((_, row),) = stored
            heard.append((row["body"], tx.scalars(bodies)))
            if row["body"] == "refused":
                raise RuntimeError("The subscriber failed.")

    async def receive_two(db):
        async def receive(body):
            content = Content(type="text", body=body)
            seen = MessageSeen(
                wa_message_id=body, sent_at=1, chat=CHAT, sender=CHAT, content=content
            )
            await db.write(take_in, account.id, [seen])

        db.subscribers = (*SUBSCRIBERS, Third())
        await receive("kept")
        with pytest.raises(RuntimeError, match="The subscriber failed"):
            await receive("refused")
        return await db.read(lambda tx: (tx.scalars(bodies), len(tx.all(received))))

    assert on_database(gateway, receive_two) == (["kept"], 1)
    assert heard == [("kept", ["kept"]), ("refused", ["kept", "refused"])]
