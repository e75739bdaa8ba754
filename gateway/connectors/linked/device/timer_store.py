"""Each chat's disappearing timer, kept across restarts."""

from collections.abc import Callable, Iterable
from typing import Any

from gateway.connectors.linked.translate.context import Timer

_SCHEMA = """
CREATE TABLE IF NOT EXISTS timers (
    chat TEXT PRIMARY KEY, seconds INTEGER, told_at INTEGER, set_at INTEGER
)"""


class Timers:
    def __init__(self, run: Callable[..., list[Any]]) -> None:
        self._run = run
        run(_SCHEMA)

    def keep(self, timers: Iterable[Timer]) -> None:
        """The latest word stands, unless it repeats a setting older than the one known."""
        for timer in timers:
            known = self.find(timer.chat_ids)
            if known and (timer.told_at < known.told_at or 0 < timer.set_at < known.set_at):
                continue
            for chat_id in timer.chat_ids:
                row = chat_id, timer.seconds, timer.told_at, timer.set_at
                self._run("INSERT OR REPLACE INTO timers VALUES (?, ?, ?, ?)", *row)

    def find(self, chat_ids: list[str]) -> Timer | None:
        """Under either of a person's ids."""
        rows = self._run(
            "SELECT seconds, told_at, set_at FROM timers WHERE chat IN (?, ?)"
            " ORDER BY told_at DESC, rowid DESC",
            chat_ids[0],
            chat_ids[-1],
        )
        return Timer(chat_ids, *rows[0]) if rows else None
