"""Whether this neonize, on this platform, has what the gate relies on."""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.connectors.linked.device.gate import LOG_LINES, MINOR_LOG_LINES
from gateway.connectors.linked.device.undo_log import SQLITE_FUNCTIONS, TABLES
from gateway.connectors.linked.library import client

# How the log prints a stanza.
_STANZA_FORMATS = ("<%[1]s%[2]s>%[4]s%[3]s%[4]s</%[1]s>", '%s="%v"', "<!-- %d bytes -->")
# Go names each function in the library, and adds "-fm" for a method that is used as a value, as
# those in whatsmeow's table of stanza handlers are.
_STANZA_FUNCTION = re.compile(rb"whatsmeow\.\(\*Client\)\.(handle\w+(?=-fm\0)|decrypt\w+(?=\0))")
_KNOWN_FUNCTIONS = {
    "decryptBotMessage",
    "decryptDM",
    "decryptGroupMsg",
    "decryptMessages",
    "decryptMsgSecret",
    "handleCallEvent",
    "handleChatState",
    "handleConnectFailure",
    "handleConnectSuccess",
    "handleEncryptedMessage",
    "handleIB",
    "handleIQ",
    "handleNotification",
    "handlePresence",
    "handleReceipt",
    "handleStreamError",
    "handleUnencryptedMessage",
}


def missing_for_gate() -> str | None:
    """Names the first thing that is absent."""
    for name in SQLITE_FUNCTIONS:
        if not hasattr(client.gocode, name):
            return f"the function {name}"
    with _library() as binary:
        for text in (*LOG_LINES, *_STANZA_FORMATS, *TABLES):
            if binary.find(text.encode()) < 0:
                return f'the text "{text.strip()}"'
    return None


def new_to_gate() -> list[str]:
    """Signs that it handles stanzas in another way than the whatsmeow that the gate was tested on.

    A change inside a function that keeps its name does not show.
    """
    with _library() as binary:
        found = {name.decode() for name in _STANZA_FUNCTION.findall(binary)}
        lines = [text.strip() for text in MINOR_LOG_LINES if binary.find(text.encode()) < 0]
    return [
        *(f"{name} is new" for name in sorted(found - _KNOWN_FUNCTIONS)),
        *(f"{name} is gone" for name in sorted(_KNOWN_FUNCTIONS - found)),
        *(f'the log line "{text}" is gone' for text in lines),
    ]


@contextmanager
def _library() -> Iterator[mmap.mmap]:
    with (
        Path(client.gocode._name).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as binary,
    ):
        yield binary
