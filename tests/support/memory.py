"""Storage functions on a database in memory, with clocks that move only when the test says so."""

import asyncio
import functools
import json
import selectors
from contextlib import contextmanager

from sqlalchemy import create_engine, select

from gateway.base import clock, ids
from gateway.base.keys import Keys
from gateway.base.settings import parse_settings
from gateway.core.accounts.queries import load_account
from gateway.db.database import ENGINE_OPTIONS
from gateway.db.direct import DirectTransaction
from gateway.db.schema import whole_schema
from gateway.db.tables.accounts import accounts
from gateway.db.tables.events import events
from gateway.ops.subscribers import SUBSCRIBERS

# The wall clock is far from the steady time, so that mixing them up shows.
STEADY, SKEW = 1_750_000_000_000, 5 * clock.HOUR
_EVENTS = select(events.c.type, events.c.body).order_by(events.c.id)


@functools.cache
def _connection():
    connection = create_engine(
        "sqlite://", isolation_level="AUTOCOMMIT", **ENGINE_OPTIONS
    ).connect()
    whole_schema().create_all(connection)
    connection.exec_driver_sql("CREATE TABLE message_search (words)")
    return connection


class Memory:
    """`tx` lasts for the whole test. Coroutines given to `run` sleep in no time."""

    def __init__(self, monkeypatch, **settings):
        self.elapsed = 0
        monkeypatch.setattr(clock, "steady", lambda: STEADY + self.elapsed)
        monkeypatch.setattr(clock, "now", lambda: STEADY + SKEW + self.elapsed)
        monkeypatch.setattr(clock, "_skew", SKEW)
        monkeypatch.setattr(ids, "_latest", 0)
        self.tx = DirectTransaction(_connection(), parse_settings(settings), Keys("secret"))
        self.tx.subscribers = SUBSCRIBERS

    @classmethod
    @contextmanager
    def opened(cls, monkeypatch, **settings):
        with _connection().begin_nested() as everything:
            yield cls(monkeypatch, **settings)
            everything.rollback()

    def wait(self, milliseconds):
        self.elapsed += milliseconds
        self.tx.now, self.tx.steady = clock.now(), clock.steady()

    def add_account(self, account_id, **fields):
        row = {"id": account_id, "name": "Shop", "provider": "sandbox", "sealed_config": b""}
        row |= {"status": "connected", "is_set_up": True, "wanted": True, "revision": 0}
        row |= dict.fromkeys(("status_since", "created_at", "updated_at"), 0)
        self.tx.insert(accounts, [row | fields])
        return load_account(self.tx, account_id)

    def refuse(self, action, table, condition):
        """Makes an INSERT or UPDATE fail for some rows."""
        self.tx.connection.exec_driver_sql(
            f"CREATE TRIGGER refuse_{action}_{table} BEFORE {action} ON {table} WHEN {condition} "
            "BEGIN SELECT RAISE(ABORT, 'refused'); END"
        )

    def events(self, prefix=""):
        """The name and data of each, oldest first."""
        logged = self.tx.all(_EVENTS)
        return [
            (name, json.loads(body)["data"]) for name, body in logged if name.startswith(prefix)
        ]

    def run(self, coroutine):
        memory = self

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                assert timeout is not None, "everything waits for ever"
                memory.wait(round(timeout * clock.SECOND))
                return super().select(0)

        class Loop(asyncio.SelectorEventLoop):
            def time(self):
                return memory.elapsed / clock.SECOND

            async def run_in_executor(self, executor, work, *arguments):
                return work(*arguments)

        with asyncio.Runner(loop_factory=lambda: Loop(Selector())) as runner:
            return runner.run(coroutine)
