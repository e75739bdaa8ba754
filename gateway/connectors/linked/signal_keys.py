"""Repairs the Signal keys in a store that neonize does not have open."""

import base64
import hmac
import json
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

UNDO_LOG = "gateway_undo"
UNDO_OBJECTS = (
    f"SELECT type, name FROM sqlite_master WHERE name GLOB '{UNDO_LOG}*' ORDER BY type DESC"
)
# Signal's libraries follow a sender up to 2,000 messages ahead.
_SKIPPED_KEYS = 1000
_DEVICE_JID = re.compile(r"(\d+)(?:\.\d+)?:(\d+)@")


def roll_back(store: Path) -> None:
    """Replays the undo log. Leaves no trigger to meet a migration of whatsmeow's."""
    if not store.exists():
        return
    with _open(store) as database:
        if not (ours := database.execute(UNDO_OBJECTS).fetchall()):
            return
        database.execute("BEGIN IMMEDIATE")
        steps = database.execute(f"SELECT step FROM {UNDO_LOG} ORDER BY rowid DESC").fetchall()
        for (step,) in steps:
            database.execute(step)
        for kind, name in ours:
            database.execute(f"DROP {kind} {name}")
        database.execute("COMMIT")


def skip_sending_keys(store: Path) -> None:
    """For a store from a backup, whose next keys the old gateway may have used since.

    A phone drops a message under a used key as a repeat, and does not ask for it again.
    """
    # A damaged store, or one that was never paired, sends nothing.
    with suppress(sqlite3.DatabaseError):
        roll_back(store)
        with _open(store) as database:
            database.execute("BEGIN IMMEDIATE")
            _forget_group_keys(database)
            _advance_sessions(database)
            database.execute("COMMIT")


def _forget_group_keys(database: sqlite3.Connection) -> None:
    """whatsmeow makes new ones, and hands the key out with every message to a group."""
    for jid, lid in database.execute("SELECT jid, lid FROM whatsmeow_device").fetchall():
        if own := _DEVICE_JID.match(jid):
            hidden = re.split("[:@]", lid or "")[0]
            database.execute(
                "DELETE FROM whatsmeow_sender_keys WHERE sender_id IN (?, ?)",
                (f"{own[1]}:{own[2]}", f"{hidden}_1:{own[2]}"),
            )


def _advance_sessions(database: sqlite3.Connection) -> None:
    """Sessions are kept where they can be, since waiting messages are encrypted for them."""
    for (row,) in database.execute("SELECT rowid FROM whatsmeow_sessions").fetchall():
        (session,) = database.execute(
            "SELECT session FROM whatsmeow_sessions WHERE rowid = ?", (row,)
        ).fetchone()
        try:
            advanced = _advanced(session)
        except (ValueError, LookupError, TypeError):
            # Another format. The next send starts a new session.
            database.execute("DELETE FROM whatsmeow_sessions WHERE rowid = ?", (row,))
        else:
            database.execute(
                "UPDATE whatsmeow_sessions SET session = ? WHERE rowid = ?", (advanced, row)
            )


def _advanced(session: bytes) -> bytes:
    record = json.loads(session)
    # A message that arrives can make an earlier state the current one again.
    for state in (record["SessionState"], *(record["PreviousStates"] or ())):
        if chain := state["SenderChain"] and state["SenderChain"]["ChainKey"]:
            key = base64.b64decode(chain["Key"])
            for _ in range(_SKIPPED_KEYS):
                key = hmac.digest(key, b"\2", "sha256")
            chain.update(Key=base64.b64encode(key).decode(), Index=chain["Index"] + _SKIPPED_KEYS)
    return json.dumps(record).encode()


def _open(store: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(store, isolation_level=None, timeout=30))
