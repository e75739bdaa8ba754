"""What a payload format is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

RetryOn = Literal["any", "transient"]


class Signing(NamedTuple):
    event_id: str
    event_type: str
    attempt_id: str
    at: int
    body: bytes
    # During an overlap, the old secret and then the new one.
    secrets: tuple[str, ...]


@dataclass(frozen=True)
class Format:
    headers: Callable[[Signing], dict[str, str]]
    retry_count: int
    timeout_seconds: int
    retry_on: RetryOn
    # Milliseconds; GATEWAY_RETRY_SCHEDULE replaces it.
    retry_schedule: tuple[int, ...]
