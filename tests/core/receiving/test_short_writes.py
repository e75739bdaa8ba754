"""Work on very many messages is spread over several writes, and all of it gets done."""

from sqlalchemy import func, select

from gateway.core.accounts.queries import load_account
from gateway.core.receiving.intake import Intake
from gateway.core.sending import queue
from gateway.db.tables.messages import messages
from gateway.model.content import Content
from gateway.model.updates import MessageSeen, Party
from tests.support.storage import on_database, write_beside

CHAT = Party("15550100001@s.whatsapp.net")


def test_a_large_report_is_stored_in_several_writes(gateway, account):
    about = {"chat": CHAT, "sender": CHAT, "content": Content(type="text"), "history": True}
    past = [MessageSeen(wa_message_id=str(n), sent_at=n + 1, **about) for n in range(1100)]
    stored, counts = select(func.count()).where(messages.c.account_id == account.id), []

    async def report(db):
        db.before_commit.append(lambda tx: counts.append(tx.scalar(stored)))
        await Intake(db).report(account.id, past)

    on_database(gateway, report)
    assert counts[0] < 600
    assert counts[-1] == 1100


def test_of_many_cancelled_sends_none_goes(gateway, account):
    def queue_and_cancel(tx):
        batch = [queue.Outgoing(CHAT.id, Content(type="text", body="Hi"), "api")] * 120
        queued = queue.enqueue_all(tx, load_account(tx, account.id), batch)
        queue.cancel(tx, account.id, [each.message_id for each in queued], "Switched off.")

    write_beside(gateway, queue_and_cancel)
    account.wait_message(account.send(), "read")
    errors = [each["error"] for each in account.messages(limit=200)[1:]]
    assert [(error["code"], error["details"]) for error in errors] == [
        ("cancelled", "Switched off.")
    ] * 120
