"""What a payload format is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.db.transaction import Transaction, Values
from gateway.model.events import EventType, Patterns

FormatName = Literal["gateway", "keebai"]
RetryOn = Literal["any", "transient"]


class Signing(NamedTuple):
    event_id: str
    event_type: str
    attempt_id: str
    at: int
    body: bytes
    # During an overlap, the old secret and then the new one.
    secrets: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Format:
    catalogue: Mapping[str, EventType]
    patterns: Patterns
    # Gives rows of the event log this format's `type` and `body`, and drops those it cannot tell.
    # None: they are sent as they are logged.
    translate: Callable[[Transaction, Sequence[Values]], list[Values]] | None
    # The body of a test event, from its id, its name and its account's id.
    test_body: Callable[[Transaction, str, str, str], bytes]
    headers: Callable[[Signing], dict[str, str]]
    retry_count: int
    timeout_seconds: int
    retry_on: RetryOn
    # Milliseconds; GATEWAY_RETRY_SCHEDULE replaces it.
    retry_schedule: tuple[int, ...]
    # Whether a failing webhook gets GATEWAY_DISABLE_AFTER to recover before it is disabled.
    has_grace: bool
