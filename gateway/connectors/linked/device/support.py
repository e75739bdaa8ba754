"""Whether this neonize, on this platform, has what the gate relies on."""

import mmap
from pathlib import Path

from gateway.connectors.linked.device.gate import LOG_LINES
from gateway.connectors.linked.device.undo_log import SQLITE_FUNCTIONS, TABLES
from gateway.connectors.linked.library import client

# How the log prints a stanza.
_STANZA_FORMATS = ("<%[1]s%[2]s>%[4]s%[3]s%[4]s</%[1]s>", '%s="%v"', "<!-- %d bytes -->")


def missing_for_gate() -> str | None:
    """Names the first thing that is absent."""
    for name in SQLITE_FUNCTIONS:
        if not hasattr(client.gocode, name):
            return f"the function {name}"
    with (
        Path(client.gocode._name).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as binary,
    ):
        for text in (*LOG_LINES, *_STANZA_FORMATS, *TABLES):
            if binary.find(text.encode()) < 0:
                return f'the text "{text.strip()}"'
    return None
