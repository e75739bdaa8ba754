"""`python -m gateway.connectors.linked.device.check [STORE...]` tries this neonize, offline.

It loads all that an account loads, reads a message, and opens a new store and a copy of each one
named. It prints a `Report`, or ends with the cause on its last line.
"""

import os
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec

from gateway.connectors.linked.device import dispatcher
from gateway.connectors.linked.device.support import missing_for_gate, new_to_gate
from gateway.connectors.linked.device.undo_log import UndoLog
from gateway.connectors.linked.library import (
    NewClient,
    ProxySettings,
    client,
    exc,
    follow_log,
    wire,
)
from gateway.connectors.linked.library_check import Report
from gateway.connectors.linked.signal_keys import roll_back
from gateway.connectors.linked.translate.context import TranslationContext, jid_of
from gateway.connectors.linked.translate.events import TRANSLATORS

# neonize opens and migrates the store, and then fails on this before it dials.
_NO_WAY_OUT = ProxySettings("none://")


def check(stores: list[Path]) -> Report:
    _read_a_message()
    copies = {f"the credentials of {path.parent.name}": _copy(path) for path in stores}
    missing = missing_for_gate()
    for name, store in ({"a new store": Path("new.db")} | copies).items():
        _open(name, store)
    if not missing:
        UndoLog(Path("new.db")).start()
    source = "".join(path.read_text() for path in Path(dispatcher.__file__).parent.glob("*.py"))
    calls = [name for name in dir(NewClient) if f"client.{name}" in source]
    return Report(str(Path(client.__file__).parents[1]), missing, new_to_gate(), calls)


def _read_a_message() -> None:
    sender = jid_of("15550100001@s.whatsapp.net")
    info = {"ID": "CHECK", "MessageSource": {"Chat": sender, "Sender": sender}}
    event = wire.Message(Info=info, Message={"conversation": "Hello"})
    if not TRANSLATORS[wire.Message](event, TranslationContext()).updates:
        sys.exit("It does not read a text message.")


def _copy(store: Path) -> Path:
    """Without its device, so that it cannot log in whatever happens."""
    copy = Path(f"{store.parent.name}.db")
    with closing(sqlite3.connect(store)) as source, closing(sqlite3.connect(copy)) as target:
        source.backup(target)
        target.executescript("DELETE FROM whatsmeow_device")
    roll_back(copy)
    return copy


def _open(name: str, store: Path) -> None:
    follow_log(lambda entry: None)
    try:
        NewClient(str(store), uuid=store.stem).connect(_NO_WAY_OUT)
    except exc.NeonizeError as error:
        if "proxy" not in str(error):
            sys.exit(f"It cannot open {name}: {error}")


if __name__ == "__main__":
    os.umask(0o077)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        report = check([Path(each) for each in sys.argv[1:]])
    print(f"\n{msgspec.json.encode(report).decode()}", flush=True)
    os._exit(0)
