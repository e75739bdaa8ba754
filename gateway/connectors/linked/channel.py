"""What `serve` and an account's process say to each other: a line of JSON each.

`serve` writes one Start, then Requests and answers, and closes the pipe to stop the process. A
process whose pipe closes before Start translates what is left in the spool, and never connects.
"""

import os
import threading
from contextlib import suppress
from typing import Literal

import msgspec
from msgspec import Raw, Struct

from gateway.model.content import Failure
from gateway.model.failures import Outcome

# In the process's environment: a copy of neonize's Go library, to load in its place.
LIBRARY_COPY_VARIABLE = "WA_GATEWAY_NEONIZE_LIBRARY"

Reason = Literal[
    "connection_lost",
    "unreachable",
    "crashed",
    "disk_full",
    "read_only",
    "not_paired",
    "qr_expired",
    "pairing_failed",
    "logged_out",
    "phone_gone",
    "banned",
    "temporarily_banned",
    "replaced",
    "client_outdated",
    "refused",
    "store_damaged",
    "store_missing",
]


class Start(Struct):
    proxy: str | None


class Request(Struct, tag=True):
    id: int
    command: Raw
    # On the machine's monotonic clock. Past it, the request must not be committed.
    deadline: float


class Stored(Struct, tag=True):
    """The answer to Updates."""

    id: int
    succeeded: bool


class Notice(Struct, tag=True):
    pass


class QrShown(Notice):
    code: str


class Online(Notice):
    phone_number: str


class Dropped(Notice):
    """The library is dialling again by itself."""


class Ended(Notice):
    """This process will not connect again."""

    reason: Reason
    # Words for an admin.
    detail: str = ""
    # The library's own error, for the log.
    error: str = ""


class Updates(Notice):
    """Their events stay in the spool until the answer says that they are stored."""

    id: int
    updates: Raw


class Spooled(Notice):
    """Updates wait in the spool."""


class Alive(Notice):
    """Said each second. A process that falls silent is replaced."""


class Noticed(Notice):
    """Something that an admin should read in the gateway's log."""

    what: str


class Committed(Notice):
    """The request is about to take effect. Until this is said, repeating it is safe."""

    id: int


class Answered(Notice):
    id: int
    result: Raw


class Failed(Notice):
    id: int
    outcome: Outcome
    failure: Failure


ConnectionNotice = QrShown | Online | Dropped | Ended
AnyNotice = ConnectionNotice | Updates | Spooled | Alive | Noticed | Committed | Answered | Failed

notices: msgspec.json.Decoder[AnyNotice] = msgspec.json.Decoder(AnyNotice)


def line(message: Struct) -> bytes:
    return msgspec.json.encode(message) + b"\n"


class Pipe:
    """The way to `serve`. It takes standard output for itself, since neonize prints there."""

    def __init__(self) -> None:
        self._pipe, self._lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def tell(self, notice: AnyNotice) -> None:
        """With `serve` gone, the process still has its spool to finish."""
        with self._lock, suppress(BrokenPipeError):
            self._pipe.write(line(notice))
            self._pipe.flush()
