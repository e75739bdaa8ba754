"""One attempt at a delivery: prepare, call, and an outcome to record."""

import random
import time
from typing import NamedTuple

import structlog
from cryptography.exceptions import InvalidTag
from msgspec import Struct, field

from gateway.base import clock
from gateway.base.keys import Keys
from gateway.base.outbound.client import Answer, Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Guard
from gateway.db.transaction import Record
from gateway.webhooks.formats import FORMAT_OF_EVENT
from gateway.webhooks.formats.base import Signing

log = structlog.get_logger()

ANSWER_BYTES_KEPT = 1024
_UNREADABLE = "Its secret or headers cannot be decrypted. Set them again, or make a new webhook."
_NO_BODY = "Its event is no longer stored."


class Target(Struct, frozen=True):
    """A webhook's settings at the time of an attempt, decrypted."""

    webhook: Record
    # During an overlap, the old secret and then the new one. Empty if they cannot be decrypted.
    secrets: tuple[str, ...]
    headers: dict[str, str]

    @classmethod
    def of(cls, webhook: Record, keys: Keys, now: int) -> "Target":
        sealed = [webhook.sealed_secret]
        if (webhook.previous_secret_expires_at or 0) > now:
            sealed.insert(0, webhook.sealed_previous_secret)
        try:
            return cls(
                webhook,
                tuple(keys.unseal(secret, str) for secret in sealed),
                keys.unseal(webhook.sealed_headers, dict[str, str]),
            )
        except (InvalidTag, ValueError, TypeError):
            return cls(webhook, (), {})


class Lease(NamedTuple):
    delivery_id: str
    token: str


class Leased(Struct, frozen=True):
    """A delivery that this worker holds."""

    target: Target
    token: str
    id: str
    event_id: str
    event_type: str
    body: bytes | None
    attempts: int
    earlier_attempts: int

    @property
    def lease(self) -> Lease:
        return Lease(self.id, self.token)


class Outcome(Struct, kw_only=True):
    delivery: Leased
    attempt_id: str
    started_at: int
    # A steady time. `started_at` is by the wall clock.
    ended: int = field(default_factory=clock.steady)
    duration_ms: int = 0
    # 0 when nothing answered.
    status_code: int = 0
    error: str | None = None
    response_body: str | None = None
    retry_after_seconds: float | None = None


async def attempt(outbound: Outbound, guard: Guard, delivery: Leased) -> Outcome | None:
    """Ends within the webhook's timeout, and never raises. None: it had no socket to try with."""
    outcome = Outcome(
        delivery=delivery,
        attempt_id=f"{delivery.id}_{random.getrandbits(32):08x}",
        started_at=clock.now(),
    )
    began, webhook = time.monotonic(), delivery.target.webhook
    if delivery.body is None or not delivery.target.secrets:
        outcome.error = _NO_BODY if delivery.body is None else _UNREADABLE
        return outcome
    try:
        answer = await outbound.post_bytes(
            webhook.url,
            headers_for(delivery, outcome.attempt_id, outcome.started_at),
            delivery.body,
            guard=guard,
            seconds=webhook.timeout_seconds,
            max_bytes=ANSWER_BYTES_KEPT,
        )
        _read(answer, outcome)
    except NoAnswer as error:
        if error.cause == "shortage":
            return None
        outcome.error = str(error)
    except Exception as error:
        log.exception("attempt failed in the gateway", delivery_id=delivery.id)
        outcome.error = f"The gateway failed with {type(error).__name__}. Its log says more."
    outcome.duration_ms = round((time.monotonic() - began) * clock.SECOND)
    outcome.ended = clock.steady()
    return outcome


def headers_for(delivery: Leased, attempt_id: str, at: int) -> dict[str, str]:
    target, body = delivery.target, delivery.body or b""
    signing = Signing(delivery.event_id, delivery.event_type, attempt_id, at, body, target.secrets)
    return target.headers | FORMAT_OF_EVENT[delivery.event_type].headers(signing)


def is_n8n_starting(answer: Answer) -> bool:
    """While n8n migrates its database, it answers 200 with these words and drops the request."""
    return answer.body.startswith(b"n8n is starting up")


def _read(answer: Answer, outcome: Outcome) -> None:
    status = outcome.status_code = answer.status
    outcome.response_body = answer.body.decode(errors="replace") or None
    if 200 <= status < 300:
        if is_n8n_starting(answer):
            outcome.error = f"n8n answered {status}, but is still starting and did not process it."
        return
    outcome.retry_after_seconds = answer.retry_after_seconds()
    outcome.error = f"The receiver answered {status}."
    if 300 <= status < 400:
        outcome.error += " Redirects are not followed: use the final URL."
