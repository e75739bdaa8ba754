"""The placeholders that release 0.1.0 stored had no mark. The upgrade finds them."""

from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, insert, select

import migrations
from gateway.base.ids import id_at
from gateway.db.tables.messages import messages

SENT, STORED = 1_750_000_000_000, 1_750_000_000_400
# The time in the id, what else differs from an incoming text, and the mark that it gets.
ROWS = [
    (SENT, {"edited_at": SENT}, "change"),
    (SENT, {"type": "unsupported", "deleted_at": SENT}, "change"),
    (STORED, {"sent_at": STORED + 600, "edited_at": STORED + 600}, "change"),
    (SENT, {}, "history"),
    (STORED, {"type": "unsupported", "direction": "outgoing"}, "receipt"),
    (STORED, {}, None),
    (STORED, {"sent_at": STORED}, None),
    (STORED, {"edited_at": SENT}, None),
    (STORED, {"deleted_at": SENT + 1000}, None),
    (STORED, {"direction": "outgoing", "origin": "api"}, None),
]


def test_placeholders_are_marked_and_messages_are_not():
    with create_engine("sqlite://").begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", migrations.__path__[0])
        command.upgrade(config, "0002")
        for moment, differences, _ in ROWS:
            row = {"id": id_at("msg", moment), "account_id": "acc_1", "chat_id": "1@lid"}
            row |= {"direction": "incoming", "type": "text", "status": "delivered"}
            row |= {"sent_at": SENT, "created_at": STORED}
            connection.execute(insert(messages).values(row | differences))
        command.upgrade(config, "head")
        marks = connection.scalars(select(messages.c.placeholder).order_by(messages.c.position))
        assert list(marks) == [mark for _, _, mark in ROWS]
