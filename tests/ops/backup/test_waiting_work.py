"""What waited in a backup may have been sent since, so it goes out only when asked."""

from contextlib import closing

from sqlalchemy import select

from gateway.db.tables.ai import ai_replies
from gateway.db.tables.messages import messages, outbox
from gateway.ops.backup import exporter, importer
from tests.support.fake_model import Ai, FakeModel
from tests.support.storage import settings_of, write_beside


def waiting_work(tx):
    sends = select(messages.c.status).filter_by(origin="api")
    queue = tx.all(select(outbox))
    return tx.scalars(sends), len(queue), tx.scalars(select(ai_replies.c.status))


def test_queued_sends_and_ai_replies_need_send_queued(new_gateway, tmp_path):
    old = new_gateway(GATEWAY_WORKERS="0").start("/healthz")
    account, backup = old.account(), tmp_path / "backup"
    with closing(FakeModel()) as model:
        Ai(account, model)
        account.receive()
    old.post(f"{account.path}/disconnect")
    for _ in range(2):
        account.send(to="15550100002")
    exporter.back_up(settings_of(old), exporter.backup_file(backup), None, lambda *_: None)

    for send_queued, expected in (
        (False, (["unknown"] * 2, 0, ["skipped"])),
        (True, (["queued"] * 2, 2, ["waiting"])),
    ):
        new = new_gateway()
        with backup.open("rb") as file:
            importer.restore(settings_of(new), file, None, lambda *_: None, send_queued=send_queued)
        assert write_beside(new, waiting_work) == [expected]
