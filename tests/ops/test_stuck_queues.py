from sqlalchemy import update

from gateway.db.tables.messages import outbox
from gateway.ops.stuck_queues import _QUEUES
from tests.core.sending.test_order_and_schedules import shop  # noqa: F401 (a fixture)


def test_a_chat_that_has_only_a_scheduled_send_is_not_stuck(shop):  # noqa: F811
    (_, stuck, _), *_ = _QUEUES
    shop.schedule("later", 3600)
    assert shop.tx.all(stuck) == []
    shop.queue("now")
    shop.tx.execute(update(outbox).values(due_at=None))
    assert len(shop.tx.all(stuck)) == 1
